"""The priors that `bayes` learns, on the `test` half of the published networks in ../shared/published.

Nothing was tuned on that half. Each figure is a geometric mean, over the networks, of a ratio of joint KLs.
"""

import csv
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

import pipeline as bn
from benchmarks.common import SHARED, measured, print_listing, run_parts
from pipeline.metrics.kl import kl_joint
from pipeline.model import Network
from pipeline.model.draw import random_tables, stream

FIXED_PRIORS = ("bdeu:1", "bdeu:10", "count:0.1", "count:0.3", "count:1")
EXPERIMENTS = 3
MISSING = 0.3
EXPERT_WORTH = 50
LEAST_ENTRY = 1e-12  # of an expert's, where the truth is not 0


def test_half() -> list[str]:
    """The networks' names."""
    with (SHARED / "published" / "index.csv").open() as index:
        return [row["name"] for row in csv.DictReader(index) if row["half"] == "test"]


@cache
def published(name: str) -> Network:
    """One of the networks."""
    return bn.read_network(SHARED / "published" / f"{name}.bif.gz")


def error(name: str, n_rows: int, experiment: int, file: Network | None = None, **options: Any) -> dict[str, Any]:
    """Of a fit that is handed the `file`, or else only the structure."""
    truth = published(name)
    data = bn.sample(truth, n_rows, missing=MISSING, seed=int(stream(name, experiment).integers(2**31)))
    fit = bn.fit(file or truth.without_tables(), data, threads=1, **options)
    return {"kl": float(kl_joint(truth, fit.network.theta[None]).value[0]), "converged": fit.converged}


def by_default(name: str, n_rows: int, experiment: int) -> dict[str, Any]:
    """Given no zeros."""
    return error(name, n_rows, experiment)


def by_fixed_priors(name: str, n_rows: int, experiment: int) -> list[float]:
    """The KL of `map` under each."""
    return [error(name, n_rows, experiment, method="map", prior=prior, tol=1e-6)["kl"] for prior in FIXED_PRIORS]


def with_file(name: str, n_rows: int, kind: str, prior: str | None) -> dict[str, Any]:
    """The file's rows are Dirichlet draws around the truth, which have its zeros; or else are unrelated to it."""
    truth = published(name)
    rng = stream("file", name)
    if kind == "unrelated":
        return error(name, n_rows, 0, random_tables(truth, rng, 1.0), prior=prior)
    weights = rng.standard_gamma(EXPERT_WORTH * truth.theta) + LEAST_ENTRY * (truth.theta > 0)
    return error(name, n_rows, 0, truth.with_theta(truth.normalise(weights)), prior=prior)


def geometric_mean(ratios: Any) -> str:
    """Of [network] or [network, experiment], with a 95% interval over the networks."""
    logs = np.log(ratios).reshape(len(ratios), -1).mean(axis=1)
    low, middle, high = np.exp(logs.mean() + np.array([-1.96, 0, 1.96]) * logs.std(ddof=1) / np.sqrt(len(logs)))
    return f"{middle:.3f} [{low:.3f}, {high:.3f}]"


def learned() -> None:
    """The default against `map` under each fixed prior, on 200 rows."""
    cases = [(name, 200, experiment) for name in test_half() for experiment in range(EXPERIMENTS)]
    fits = measured(by_default, cases).values()
    fixed = np.array(list(measured(by_fixed_priors, cases).values()))
    ratios = (np.array([fit["kl"] for fit in fits]) / fixed.T).reshape(len(FIXED_PRIORS), -1, EXPERIMENTS)
    print_listing(["prior of map", "KL of bayes over it"], zip(FIXED_PRIORS, map(geometric_mean, ratios), strict=True))
    print(f"\nbayes converged in {sum(fit['converged'] for fit in fits)} of {len(fits)} fits.")


def given() -> None:
    """The prior `given` against the default, which is handed the same file and keeps its zeros."""
    names = test_half()

    def rows() -> Iterator[list[object]]:
        for kind in ("expert", "unrelated"):
            for n_rows in (50, 200):
                ours = measured(with_file, [(name, n_rows, kind, "given") for name in names]).values()
                with_zeros = [name for name in names if kind == "expert" and not published(name).theta.all()]
                default = measured(by_default, [(name, n_rows, 0) for name in names if name not in with_zeros])
                default |= measured(with_file, [(name, n_rows, kind, None) for name in with_zeros])
                by_name = {case[0]: fit["kl"] for case, fit in default.items()}
                ratios = [fit["kl"] / by_name[name] for name, fit in zip(names, ours, strict=True)]
                yield [kind, n_rows, geometric_mean(ratios), f"{sum(fit['converged'] for fit in ours)} of {len(ours)}"]

    print_listing(["the file", "rows", "KL over the default's", "converged"], rows())


if __name__ == "__main__":
    run_parts(__doc__, learned, given)
