"""How right and how quick the answers are: the tables of docs/evidence/answers.md, but for those on real data.

python -m benchmarks.answers [agreement] [coverage] [rubin] [structure] [speed]
"""

import functools
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import pipeline as bn
from benchmarks.common import print_listing, run_parts
from pipeline.analysis.page.suggestions import suggestions_for
from pipeline.model import MISSING, Dataset, TooLargeError
from pipeline.model.arrays import Floats, Ints
from pipeline.model.draw import random_tables, stream
from pipeline.model.graphs import arcs_of, with_parents, without_arcs
from tests.oracle import with_gaps
from tests.peer_inference import peer_engine, peer_posterior
from tests.prior_draws import draw_from_hierarchy
from tests.standard_networks import STANDARD_NETWORKS, standard_network_file

IMPUTATIONS = 20
QUERIES = 10  # of each fit


@functools.cache
def standard(name: str) -> bn.Network:
    """With its published CPTs."""
    return bn.read_network(standard_network_file(name))


def quiet_fit(network: bn.Network, data: Dataset, **options: Any) -> bn.FitResult:
    """A fit that shows no progress."""
    return bn.fit(network, data, keep_zeros=False, progress=lambda *_: None, **options)


def with_error(by_experiment: list[float]) -> str:
    """A share, and its standard error over the experiments."""
    return f"{np.mean(by_experiment):.1%} ± {100 * stats.sem(by_experiment):.1f}"


def agreement() -> None:
    """The largest difference from pyAgrum, over 5 targets in each of 20 rows that have 30% to 90% missing."""

    def rows() -> Iterator[list[object]]:
        for name in STANDARD_NETWORKS:
            network = standard(name)
            values = np.vstack(
                [with_gaps(network, seed, 5, share).values for seed, share in enumerate([0.3, 0.5, 0.7, 0.9])]
            )
            targets = stream(name).choice(network.names, 5, replace=False).tolist()
            differences = [_differences(network, target, row) for target in targets for row in values]
            answered = [own for own in differences if own is not None]
            yield [
                name,
                f"{len(answered)} of {len(differences)}",
                *(f"{worst:.0e}" for worst in np.max(answered, axis=0)),
            ]

    print_listing(["network", "answered", "`query`", "`predict`"], rows())


def _differences(network: bn.Network, target: str, row: Ints) -> tuple[float, float] | None:
    evidence = {
        name: states[own] for name, states, own in zip(network.names, network.states, row, strict=True) if own >= 0
    }
    evidence.pop(target, None)
    try:
        queried = bn.query(network, target, evidence)["probability"].to_numpy()
        predicted = bn.predict(network, Dataset(network, row[None]), target).iloc[0, 1:].to_numpy(float)
    except TooLargeError:
        return None
    expected = peer_posterior(peer_engine(network), network, target, row)
    return np.abs(queried - expected).max(), np.abs(predicted - expected).max()


def coverage() -> None:
    """How often 90% intervals hold the truth: random queries of each fit, on 200 rows with 30% missing."""

    def rows() -> Iterator[list[object]]:
        for name, experiments in [("asia", 400), ("child", 200), ("alarm", 100)]:
            for prior in ("count:1", None):
                yield coverage_row(name, prior, [covered(name, prior, number) for number in range(experiments)])

    print_listing(["structure", "prior", "fits", "covered", "of those that reach neither 0 nor 1"], rows())


def coverage_row(name: str, prior: str | None, counts: list[list[int]]) -> list[object]:
    """From what `covered` gives for each fit."""
    hits, inner_hits, inner = np.transpose(counts)
    share = inner_hits.sum() / inner.sum()
    error = stats.sem(inner_hits - share * inner) / inner.mean()
    words = f"`{prior}`" if prior else "learned"
    return [name, words, len(counts), with_error(hits / QUERIES), f"{share:.1%} ± {100 * error:.1f}"]


def covered(name: str, prior: str | None, number: int) -> list[int]:
    """How many intervals hold the truth; how many do and reach neither 0 nor 1; and how many reach neither.

    Each query has up to three findings, which are chosen without regard to the tables.
    """
    rng = stream("coverage", name, number)
    structure = standard(name)
    if prior:
        truth = random_tables(structure, rng, concentration=1.0)
    else:  # No entry is 0 by the prior, though one may be too small for a double.
        truth = structure.with_theta(np.maximum(draw_from_hierarchy(structure, rng), 1e-300))
    result = quiet_fit(structure.without_tables(), with_gaps(truth, number, 200, 0.3), prior=prior)
    counts = np.zeros(3, int)
    for _ in range(QUERIES):
        target, *seen = rng.choice(len(truth.names), 1 + rng.integers(4), replace=False)
        evidence = {truth.names[node]: str(rng.choice(truth.states[node])) for node in seen}
        state = rng.integers(truth.cards[target])
        answer = bn.query(result, truth.names[target], evidence).iloc[state]
        true = bn.query(truth, truth.names[target], evidence)["probability"][state]
        is_hit = answer["lower"] <= true <= answer["upper"]
        is_inner = answer["lower"] > 0 and answer["upper"] < 1
        counts += [is_hit, is_hit and is_inner, is_inner]
    return counts.tolist()


def rubin() -> None:
    """How often Rubin's 95% intervals hold the truth, on 500 rows whose CPTs are drawn from `count:1`."""

    def rows() -> Iterator[list[object]]:
        for name, missing, experiments in [("asia", 0.3, 500), ("asia", 0.6, 500), ("child", 0.3, 200)]:
            found = np.array([_pooled_hits(name, missing, number) for number in range(experiments)])
            for place, estimand in enumerate(["a state's share", "a difference of two shares"]):
                yield [name, f"{missing:.0%}", experiments, estimand, *map(with_error, found[:, :, place].T)]

    print_listing(["structure", "missing", "fits", "of", "drawn CPTs", "the same CPTs", "complete data"], rows())


def _pooled_hits(name: str, missing: float, number: int) -> list[list[float]]:
    """[way of filling, kind of estimand]. The fit is a default one."""
    truth = random_tables(standard(name), stream("rubin", name, number), concentration=1.0)
    data = with_gaps(truth, number, 500, missing)
    result = quiet_fit(truth.without_tables(), data)
    filled = [
        bn.read_data(bn.impute(own, data, draws=IMPUTATIONS).drop(columns="draw"), truth)
        for own in (result, result.network)
    ]
    copies = [own.values.reshape(IMPUTATIONS, 500, -1) for own in filled]
    copies.append(np.repeat(with_gaps(truth, number, 500, 0.0).values[None], IMPUTATIONS, axis=0))
    return [[np.mean(list(hits(truth, own))) for hits in (_hits_of_shares, _hits_of_differences)] for own in copies]


def _hits_of_shares(truth: bn.Network, copies: Ints) -> Iterator[bool]:
    """Of each node's first state. `copies` is [imputation, row, node]."""
    for node, name in enumerate(truth.names):
        yield _holds(
            bn.query(truth, name)["probability"][0], *_share(copies[:, :, node] == 0, copies[:, :, node] != MISSING)
        )


def _hits_of_differences(truth: bn.Network, copies: Ints) -> Iterator[bool]:
    """In each node's first state, between its first parent's first two. Each group must expect 30 rows."""
    for node, name in enumerate(truth.names):
        for parent in truth.parents[node][:1]:
            if bn.query(truth, truth.names[parent])["probability"][:2].min() * copies.shape[1] < 30:
                continue
            true = [
                bn.query(truth, name, {truth.names[parent]: state})["probability"][0]
                for state in truth.states[parent][:2]
            ]
            first, second = (_share(copies[:, :, node] == 0, copies[:, :, parent] == state) for state in (0, 1))
            yield _holds(true[0] - true[1], first[0] - second[0], first[1] + second[1])


def _share(is_counted: np.ndarray, is_among: np.ndarray) -> tuple[Floats, Floats]:
    """In each imputation: the estimate, and its variance."""
    size = is_among.sum(axis=1)
    share = (is_counted & is_among).sum(axis=1) / size
    return share, share * (1 - share) / size


def _holds(true: float, estimates: Floats, variances: Floats) -> bool:
    """By Rubin's rules."""
    between = (1 + 1 / len(estimates)) * estimates.var(ddof=1)
    total = variances.mean() + between
    freedom = (len(estimates) - 1) * (total / between) ** 2 if between > 0 else np.inf
    return bool(abs(estimates.mean() - true) <= stats.t.ppf(0.975, min(freedom, 1e9)) * np.sqrt(total))


def structure() -> None:
    """What the report suggests, in 40 fits by `map` with 30% missing: of the true arcs, and with one left out."""

    def suggested(truth: bn.Network, n: int, number: int, *, drops_arc: bool) -> tuple[bool, bool]:
        """Whether any arc is to be added, and whether the first joins the ends of the one that was left out."""
        arcs = arcs_of(truth.parents)
        dropped = arcs[stream("structure", number).integers(len(arcs))]
        model = with_parents(truth, without_arcs(truth.parents, [dropped] if drops_arc else []))
        data = with_gaps(truth, number, n, 0.3)
        additions = suggestions_for(quiet_fit(model, data, method="map", restarts=4).network, data, {}).additions
        return bool(additions), bool(additions) and set(additions[0][:2]) == set(dropped)

    def rows() -> Iterator[list[object]]:
        for name in ("asia", "child", "insurance", "alarm"):
            alarms, found = (
                [
                    np.sum([suggested(standard(name), n, number, drops_arc=drops) for number in range(40)], axis=0)
                    for n in (200, 5000)
                ]
                for drops in (False, True)
            )
            yield [name, *(own[0] for own in alarms), *(f"{own[0]}, {own[1]}" for own in found)]

    print_listing(["network", "true arcs, n = 200", "n = 5,000", "one arc left out, n = 200", "n = 5,000"], rows())


def _seconds(function: Callable[[], object], repeats: int, clock: Callable[[], float] = time.perf_counter) -> float:
    """The median time."""
    times = []
    for _ in range(repeats):
        start = clock()
        function()
        times.append(clock() - start)
    return float(np.median(times))


def speed() -> None:
    """On Alarm, beside pyAgrum, whose engine is built once and is told of the one target."""
    alarm = bn.read_network("alarm")
    frame = bn.sample(alarm, 100_000, missing=0.3)
    values = bn.read_data(frame, alarm).values
    engine = peer_engine(alarm)

    def predictions(target: str) -> list[object]:
        bn.predict(alarm, frame[:100], target)
        ours = _seconds(lambda: bn.predict(alarm, frame, target), 5)
        cpu = _seconds(lambda: bn.predict(alarm, frame, target), 5, time.process_time)
        theirs = _seconds(lambda: [peer_posterior(engine, alarm, target, row) for row in values], 1)
        ratios = f"{theirs / ours:.0f} ({theirs / cpu:.0f} by our CPU time)"
        return [f"`predict` of {target}", f"{ours:.2f} s", f"{theirs:.0f} s", ratios]

    def queries() -> Iterator[list[object]]:
        result = quiet_fit(alarm, bn.read_data(frame[:1000], alarm))
        evidence = {"BP": "LOW", "CVP": "HIGH", "HRBP": "HIGH", "SAO2": "LOW", "EXPCO2": "LOW"}
        row = bn.read_data({node: [state] for node, state in evidence.items()}, alarm).values[0]
        engines = [peer_engine(network) for network in result.draws()]
        theirs = _seconds(lambda: [peer_posterior(own, alarm, "HYPOVOLEMIA", row) for own in engines], 1)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "draws.parquet"
            result.write_posterior(path)
            for words, posterior in [("", None), (", reading their file too", path)]:
                ours = _seconds(lambda own=posterior: bn.query(result, "HYPOVOLEMIA", evidence, posterior=own), 21)
                yield [
                    f"`query` with {len(engines)} draws{words}",
                    f"{ours:.3f} s",
                    f"{theirs:.2f} s",
                    f"{theirs / ours:.0f}",
                ]

    rows = [*map(predictions, ["HYPOVOLEMIA", "INTUBATION", "VENTLUNG", "BP"]), *queries()]
    print_listing(["", "bnsweep", "a loop over pyAgrum", "ratio"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, agreement, coverage, rubin, structure, speed)
