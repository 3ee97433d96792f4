"""How good the tables of `bayes` are: beside fixed priors, on real data, and in the coverage of its intervals."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import design, experiment, peer_tables, print_table, run_parts, shared
from pipeline import read_data
from pipeline.engine import row_log_likelihoods
from pipeline.estimators.em import run_em
from pipeline.estimators.options import EMOptions
from pipeline.estimators.problem import Problem
from pipeline.formats import builtin_network
from pipeline.metrics import kl_joint
from pipeline.model import Dataset, Network
from pipeline.model.arrays import Floats
from pipeline.model.draw import random_tables, sample_rows, stream
from pipeline.simulate import hide
from pipeline.study.registry import get_method
from tests.prior_draws import draw_from_hierarchy

PRIORS = ("bdeu:1", "bdeu:10", "count:0.1", "count:0.3", "count:1")
# Experiments at each n. A small network's KL varies far more from one sample to the next.
EXPERIMENTS = {
    "asia": (60, 40, 30),
    "sachs": (15, 9, 5),
    "child": (9, 5, 3),
    "insurance": (7, 3, 3),
    "alarm": (7, 5, 3),
    "hepar2": (5, 3, 3),
}
REAL_DATA = ("vote", "soybean", "mushroom", "breast-cancer", "primary-tumor")
FOLDS = 5


def fixed_prior_estimates(problem: Problem, prior: str) -> list[Floats]:
    """`map` and `bma`, both where the paper stops EM and at convergence, so that a prior is seen at its best."""
    small = len(problem.data) < 10_000
    loose = EMOptions(prior=prior, restarts=30 if small else 4)
    tight = EMOptions(prior=prior, restarts=4, tol=1e-7, accelerate=True)
    runs = [(em, run_em(problem, em)) for em in (loose, tight)]
    return [get_method(name).run(problem, candidates, em).theta for em, candidates in runs for name in ("map", "bma")]


def published() -> None:
    ratios = []

    def rows() -> Iterator[list[object]]:
        for name in os.environ.get("BNSWEEP_NETWORKS", "").split() or EXPERIMENTS:
            for n, count in zip((100, 1000, 10_000), EXPERIMENTS[name], strict=True):
                for missing in (0.3, 0.6):
                    divergences = []
                    for number in range(count):
                        reference, problem = experiment(design(name, n, missing, given=True), number)
                        theta = [get_method("bayes").run(problem).theta]
                        theta += [estimate for prior in PRIORS for estimate in fixed_prior_estimates(problem, prior)]
                        divergences.append(kl_joint(reference, np.array(theta)).value)
                    ours, *fixed = np.median(divergences, axis=0)
                    ratios.append(ours / min(fixed))
                    best = PRIORS[int(np.argmin(fixed)) // 4]
                    yield [name, n, missing, count, f"{ours:.4g}", f"{min(fixed):.4g}", best, f"{ratios[-1]:.3f}"]

    print_table(["network", "n", "missing", "experiments", "bayes", "best fixed", "its prior", "ratio"], rows())
    print(f"\nlargest ratio {max(ratios):.3f}; geometric mean {np.exp(np.log(ratios).mean()):.3f}")


def coverage() -> None:
    """Asia's structure, 100 rows, 30% missing: the share of cells whose 90% interval holds the truth."""
    asia = builtin_network("asia")

    def share(number: int, prior: str | None) -> float:
        rng = stream("coverage", number)
        truth = random_tables(asia, rng, 1.0) if prior else asia.with_theta(draw_from_hierarchy(asia, rng))
        data = Dataset(asia, hide(sample_rows(truth, 100, rng), 0.3, rng))
        posterior = get_method("bayes").run(Problem(asia, data, seed=(number,)), options={"prior": prior}).posterior
        assert posterior
        # The learned prior puts some cells within rounding of 0 or 1, where an interval cannot miss.
        clear = (posterior.lower > 1e-29) & (posterior.upper < 1)
        return (
            float(((posterior.lower <= truth.theta) & (truth.theta <= posterior.upper))[clear].mean())
            if clear.any()
            else np.nan
        )

    def rows() -> Iterator[list[str]]:
        for prior in ("count:1", None):
            shares = np.array([share(number, prior) for number in range(150)])
            yield [prior or "learned", f"{np.nanmean(shares):.1%}", f"{np.nanstd(shares) / np.sqrt(len(shares)):.1%}"]

    print_table(["tables drawn from", "covered", "standard error"], rows())


def pyagrum_em(network: Network, data: Dataset) -> Floats:
    """pyAgrum's own EM with the prior bdeu:1, on names that it is sure to read back."""
    import pyagrum as gum

    bn = gum.BayesNet()
    for node, card in enumerate(network.cards):
        bn.add(gum.LabelizedVariable(f"x{node}", "", [f"s{state}" for state in range(card)]))
    for node, parents in enumerate(network.parents):
        for parent in reversed(parents):
            bn.addArc(parent, node)
    gum.initRandom(1)
    bn.generateCPTs()
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            [f"x{node}" for node in range(bn.size())],
            *([f"s{s}" if s >= 0 else "?" for s in r] for r in data.values),
        ]
        Path(folder, "data.csv").write_text("".join(",".join(line) + "\n" for line in lines))
        learner = gum.BNLearner(f"{folder}/data.csv", bn, ["?"])
        learner.setNumberOfThreads(1)
        learner.useBDeuPrior(1.0)
        learner.useEM(1e-4)
        fitted = learner.learnParameters(bn, False)
    return peer_tables(fitted, network, lines[0])


def held_out(network: Network, values: Floats, fold: int) -> Floats:
    """The summed log-likelihood of one fold under bayes, map, bma and pyAgrum, each fitted on the others."""
    test = stream("folds").permutation(len(values)) % FOLDS == fold
    problem, em = Problem(network, Dataset(network, values[~test])), EMOptions(tol=1e-8, accelerate=True)
    candidates = run_em(problem, em)
    theta = [get_method(name).run(problem, candidates, em).theta for name in ("bayes", "map", "bma")]
    theta.append(pyagrum_em(network, problem.data))
    return row_log_likelihoods(network, Dataset(network, values[test]), np.array(theta)).sum(axis=1)


def real_data() -> None:
    """The class is the last column. In the chained structure each attribute also depends on the one before it."""

    def rows() -> Iterator[list[str]]:
        for name in REAL_DATA:
            data = read_data(shared("data") / f"{name}.arff")
            states, (*attributes, label) = dict(zip(data.names, data.states, strict=True)), data.names
            for structure, reach in (("naive Bayes", 0), ("chained", 1)):
                parents = {node: [label, *attributes[max(i - reach, 0) : i]] for i, node in enumerate(attributes)}
                totals = sum(held_out(Network(states, parents), data.values, fold) for fold in range(FOLDS))
                yield [name, structure, *(f"{total / len(data):.3f}" for total in totals)]

    print_table(["data", "structure", "bayes", "map", "bma", "pyAgrum"], rows())


if __name__ == "__main__":
    run_parts(__doc__, published, coverage, real_data)
