"""How good the tables of `bayes` are: beside fixed priors, on real data, and in the coverage of its intervals."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import design, experiment, peer_tables, print_listing, run_parts, shared
from pipeline import read_data
from pipeline.engine import row_log_likelihoods
from pipeline.estimators.em import run_em
from pipeline.estimators.options import EMOptions
from pipeline.estimators.problem import Problem
from pipeline.formats import builtin_network
from pipeline.metrics import kl_joint
from pipeline.model import Dataset, Network
from pipeline.model.arrays import Floats, Ints
from pipeline.model.draw import random_tables, sample_rows, stream
from pipeline.simulate import hide
from pipeline.study.registry import get_method
from tests.prior_draws import draw_from_hierarchy

PRIORS = ("bdeu:1", "bdeu:10", "count:0.1", "count:0.3", "count:1")
ESTIMATES_A_PRIOR = 4  # `map` and `bma`, each from two runs of EM
SIZES = (100, 1000, 10_000)
# Experiments at each of those sizes. A small network's KL varies far more from one sample to the next.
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
    estimates = []
    for em in (loose, tight):
        candidates = run_em(problem, em)
        for method in ("map", "bma"):
            estimates.append(get_method(method).run(problem, candidates, em).theta)
    return estimates


def median_divergences(name: str, n: int, missing: float, experiments: int) -> Floats:
    """The median joint KL of `bayes`, then that of each estimate of each fixed prior."""
    divergences = []  # [experiment, estimate]
    for number in range(experiments):
        reference, problem = experiment(design(name, n, missing, given=True), number)
        estimates = [get_method("bayes").run(problem).theta]
        for prior in PRIORS:
            estimates += fixed_prior_estimates(problem, prior)
        divergences.append(kl_joint(reference, np.array(estimates)).value)
    return np.median(divergences, axis=0)


def published() -> None:
    """On networks with published tables: the KL of `bayes` over that of the best fixed prior, chosen in hindsight."""
    names = os.environ.get("BNSWEEP_NETWORKS", "").split() or list(EXPERIMENTS)
    ratios = []

    def rows() -> Iterator[list[object]]:
        for name in names:
            for n, count in zip(SIZES, EXPERIMENTS[name], strict=True):
                for missing in (0.3, 0.6):
                    ours, *fixed = median_divergences(name, n, missing, count)
                    ratio = ours / min(fixed)
                    ratios.append(ratio)
                    best_prior = PRIORS[int(np.argmin(fixed)) // ESTIMATES_A_PRIOR]
                    yield [name, n, missing, count, f"{ours:.4g}", f"{min(fixed):.4g}", best_prior, f"{ratio:.3f}"]

    print_listing(["network", "n", "missing", "experiments", "bayes", "best fixed", "its prior", "ratio"], rows())
    print(f"\nlargest ratio {max(ratios):.3f}; geometric mean {np.exp(np.log(ratios).mean()):.3f}")


def covered_share(structure: Network, number: int, prior: str | None) -> float:
    """Draw tables from `count:1` or the learned prior, and data from them: the share of cells inside their interval."""
    rng = stream("coverage", number)
    truth = random_tables(structure, rng, 1.0) if prior else structure.with_theta(draw_from_hierarchy(structure, rng))
    data = Dataset(structure, hide(sample_rows(truth, 100, rng), 0.3, rng))
    problem = Problem(structure, data, seed=(number,))
    posterior = get_method("bayes").run(problem, options={"prior": prior}).posterior
    assert posterior
    # The learned prior puts some cells within rounding of 0 or 1, where an interval cannot miss.
    can_miss = (posterior.lower > 1e-29) & (posterior.upper < 1)
    if not can_miss.any():
        return np.nan
    covered = (posterior.lower <= truth.theta) & (truth.theta <= posterior.upper)
    return float(covered[can_miss].mean())


def coverage() -> None:
    """Asia's structure, 100 rows, 30% missing: the share of cells whose 90% interval holds the truth."""
    asia = builtin_network("asia")

    def rows() -> Iterator[list[str]]:
        for prior in ("count:1", None):
            shares = np.array([covered_share(asia, number, prior) for number in range(150)])
            standard_error = np.nanstd(shares) / np.sqrt(len(shares))
            yield [prior or "learned", f"{np.nanmean(shares):.1%}", f"{standard_error:.1%}"]

    print_listing(["tables drawn from", "covered", "standard error"], rows())


def pyagrum_em(network: Network, data: Dataset) -> Floats:
    """pyAgrum's own EM with the prior bdeu:1, on names that it is sure to read back."""
    import pyagrum as gum

    names = [f"x{node}" for node in range(len(network.names))]
    model = gum.BayesNet()
    for name, states in zip(names, network.cards, strict=True):
        model.add(gum.LabelizedVariable(name, "", [f"s{state}" for state in range(states)]))
    for node, parents in enumerate(network.parents):
        for parent in reversed(parents):
            model.addArc(parent, node)
    gum.initRandom(1)
    model.generateCPTs()
    lines = [names]
    for row in data.values:
        lines.append([f"s{state}" if state >= 0 else "?" for state in row])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        path.write_text("".join(",".join(line) + "\n" for line in lines))
        learner = gum.BNLearner(str(path), model, ["?"])
        learner.setNumberOfThreads(1)
        learner.useBDeuPrior(1.0)
        learner.useEM(1e-4)
        fitted = learner.learnParameters(model, False)
    return peer_tables(fitted, network, names)


def held_out(network: Network, values: Ints, fold: int) -> Floats:
    """The summed log-likelihood of one fold under bayes, map, bma and pyAgrum, each fitted on the others."""
    in_fold = stream("folds").permutation(len(values)) % FOLDS == fold  # [row]
    problem = Problem(network, Dataset(network, values[~in_fold]))
    em = EMOptions(tol=1e-8, accelerate=True)
    candidates = run_em(problem, em)
    estimates = [get_method(name).run(problem, candidates, em).theta for name in ("bayes", "map", "bma")]
    estimates.append(pyagrum_em(network, problem.data))
    return row_log_likelihoods(network, Dataset(network, values[in_fold]), np.array(estimates)).sum(axis=1)


def classifier(data: Dataset, reach: int) -> Network:
    """A structure in which each attribute depends on the class, which is the last column, and on `reach` before it."""
    *attributes, class_node = data.names
    parents = {}
    for position, node in enumerate(attributes):
        earlier = attributes[max(position - reach, 0) : position]
        parents[node] = [class_node, *earlier]
    return Network(dict(zip(data.names, data.states, strict=True)), parents)


def real_data() -> None:
    """The mean log-likelihood of a held-out row of public data, under naive Bayes and under a chain of attributes."""
    what = "a public data set of the UCI Machine Learning Repository"
    paths = {name: shared(f"data/{name}.arff", what) for name in REAL_DATA}

    def rows() -> Iterator[list[str]]:
        for name, path in paths.items():
            data = read_data(path)
            for structure, reach in (("naive Bayes", 0), ("chained", 1)):
                totals = sum(held_out(classifier(data, reach), data.values, fold) for fold in range(FOLDS))
                yield [name, structure, *(f"{total / len(data):.3f}" for total in totals)]

    print_listing(["data", "structure", "bayes", "map", "bma", "pyAgrum"], rows())


if __name__ == "__main__":
    run_parts(__doc__, published, coverage, real_data)
