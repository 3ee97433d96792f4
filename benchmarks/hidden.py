"""`bayes` with hidden nodes: what it predicts, what it costs, and whether the number of classes is found."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import pipeline as bn
from benchmarks.common import SHARED, measured, print_listing, run_parts, timed
from benchmarks.priors import FIXED_PRIORS
from benchmarks.sampler import standard
from pipeline.model import Network
from pipeline.model.draw import stream

SETTINGS = list(itertools.product(("alarm", "child", "insurance"), (0.25, 0.5)))
EXPERIMENTS = 5
HELD_OUT_ROWS = 4000
CLASSES = (2, 3, 4, 5)
DATA_SETS = 10
ITEMS = 12
LEAST_DIFFERENT_ITEMS = 4  # between any two classes
SURE = 0.85  # the chance of a class's usual answer to an item


def hidden_fit(name: str, share: float, experiment: int) -> dict[str, Any]:
    """1,000 rows that lack a random share of the nodes. A loss is in nats for each row, over that of the truth."""
    truth = standard(name)
    rng = stream("hidden", name, str(share), experiment)
    hidden = rng.choice(truth.names, int(share * len(truth.names)), replace=False).tolist()
    rows = bn.sample(truth, 1000 + HELD_OUT_ROWS, seed=int(rng.integers(2**31))).drop(columns=hidden)
    train, test = rows[:1000], rows[1000:]
    best = bn.score(truth, test)

    def fitted(**options: Any) -> bn.FitResult:
        return bn.fit(truth, train, hidden=hidden, keep_zeros=False, threads=1, **options)

    def loss(fit: bn.FitResult) -> float:
        return (best - bn.score(fit, test)) / len(test)

    cpu, fit = timed(fitted)
    by_map = [loss(fitted(method="map", prior=prior, tol=1e-6)) for prior in FIXED_PRIORS]
    return {"loss": loss(fit), "map": by_map, "cpu": cpu, "converged": fit.converged, "r_hat": fit.details["max_r_hat"]}


def held_out() -> None:
    """The default fit, against `map` under the fixed prior that is best on average in each setting."""
    found = measured(hidden_fit, [(*setting, number) for number in range(EXPERIMENTS) for setting in SETTINGS])

    def rows() -> Iterator[list[object]]:
        for name, share in SETTINGS:
            fits = [found[name, share, number] for number in range(EXPERIMENTS)]
            by_map = np.mean([fit["map"] for fit in fits], axis=0)
            seconds = [fit["cpu"] for fit in fits]
            yield [
                name,
                f"{share:.0%}",
                f"{np.mean([fit['loss'] for fit in fits]):.3f}",
                f"{by_map.min():.3f}, {FIXED_PRIORS[by_map.argmin()]}",
                f"{sum(fit['converged'] for fit in fits)} of {len(fits)}",
                f"{np.median(seconds):.0f}, {max(seconds):.0f}",
            ]

    print_listing(["network", "hidden", "bayes", "best map", "converged", "CPU s: median, most"], rows())


def class_fit(n_classes: int, seed: int) -> dict[str, Any]:
    """A latent class model of the 16 votes, in the first 300 rows of the voting data."""
    data = bn.read_data(SHARED / "data" / "vote.arff")
    votes = {
        name: [states[value] if value >= 0 else None for value in values[:300]]
        for name, states, values in zip(data.names[:16], data.states, data.values.T, strict=False)
    }
    arcs = [("class", name) for name in votes]
    cpu, fit = timed(lambda: bn.fit(arcs, votes, hidden={"class": n_classes}, seed=seed, threads=1))
    return {"cpu": cpu, "converged": fit.converged}


def latent_classes() -> None:
    """What those fits cost, over five seeds."""

    def rows() -> Iterator[list[object]]:
        for n_classes in (3, 6):
            fits = measured(class_fit, [(n_classes, seed) for seed in range(5)]).values()
            seconds = [fit["cpu"] for fit in fits]
            converged = f"{sum(fit['converged'] for fit in fits)} of {len(fits)}"
            yield [n_classes, f"{np.median(seconds):.1f}", f"{max(seconds):.1f}", converged]

    print_listing(["classes", "median CPU s", "most CPU s", "converged"], rows())


def chosen_number(n_classes: int, number: int) -> int:
    """What "auto" makes of 1,000 rows of binary items. The choice is the same under any method, so `map` fits."""
    rng = stream("classes", n_classes, number)
    while True:
        usual = rng.integers(2, size=(n_classes, ITEMS))
        if all((one != other).sum() >= LEAST_DIFFERENT_ITEMS for one, other in itertools.combinations(usual, 2)):
            break
    items = {f"x{item}": np.where(np.eye(2)[usual[:, item]], SURE, 1 - SURE) for item in range(ITEMS)}
    states = {"class": [f"c{own}" for own in range(n_classes)]} | {item: ["no", "yes"] for item in items}
    tables = items | {"class": rng.dirichlet([10] * n_classes)}
    truth = Network(states, {item: ["class"] for item in items}, tables)
    rows = bn.sample(truth, 1000, seed=number).drop(columns="class")
    fit = bn.fit([("class", item) for item in items], rows, hidden={"class": "auto"}, method="map", threads=1)
    return len(fit.table("class").columns)


def number_of_states() -> None:
    """How often the true number of well-separated classes is chosen."""
    found = measured(chosen_number, list(itertools.product(CLASSES, range(DATA_SETS))))
    right = {own: sum(found[own, number] == own for number in range(DATA_SETS)) for own in CLASSES}
    print_listing(["classes", "found"], ([own, f"{count} of {DATA_SETS}"] for own, count in right.items()))


if __name__ == "__main__":
    run_parts(__doc__, held_out, latent_classes, number_of_states)
