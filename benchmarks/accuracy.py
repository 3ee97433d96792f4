"""Whether the intervals of `bayes` are calibrated on CPTs from its own prior, and cautious after no events.

How good its tables are is measured by the sweeps in configs/studies and benchmarks/studies.
"""

from collections.abc import Iterator

import numpy as np

import pipeline as bn
from benchmarks.common import print_listing, run_parts
from pipeline.estimators.methods import get_method
from pipeline.estimators.problem import Problem
from pipeline.formats import builtin_network
from pipeline.model import Dataset, Network
from pipeline.model.draw import hide, random_tables, sample_rows, stream
from tests.prior_draws import draw_from_hierarchy


def covered_share(structure: Network, number: int, prior: str | None) -> float:
    """Draw CPTs from `count:1` or the learned prior, and data from them: the share of entries inside their interval."""
    rng = stream("coverage", number)
    truth = random_tables(structure, rng, 1.0) if prior else structure.with_theta(draw_from_hierarchy(structure, rng))
    data = Dataset(structure, hide(sample_rows(truth, 100, rng), 0.3, rng))
    problem = Problem(structure, data, seed=(number,))
    posterior = get_method("bayes").configured({"prior": prior}).run(problem).posterior
    assert posterior
    # The learned prior puts some entries within rounding of 0 or 1, where an interval cannot miss.
    can_miss = (posterior.summaries["lower"] > 1e-29) & (posterior.summaries["upper"] < 1)
    if not can_miss.any():
        return np.nan
    covered = (posterior.summaries["lower"] <= truth.theta) & (truth.theta <= posterior.summaries["upper"])
    return float(covered[can_miss].mean())


def coverage() -> None:
    """Asia's structure, 100 rows, 30% missing: the share of entries whose 90% interval holds the truth."""
    asia = builtin_network("asia")

    def rows() -> Iterator[list[str]]:
        for prior in ("count:1", None):
            shares = np.array([covered_share(asia, number, prior) for number in range(150)])
            standard_error = np.nanstd(shares) / np.sqrt(len(shares))
            yield [prior or "learned", f"{np.nanmean(shares):.1%}", f"{standard_error:.1%}"]

    print_listing(["CPTs drawn from", "covered", "standard error"], rows())


def no_events() -> None:
    """The upper end of the 90% interval after 0 events in 30 rows, as a range over the nodes and five seeds."""

    def rows() -> Iterator[list[str]]:
        for n_nodes in (1, 6):
            names = [f"x{node}" for node in range(n_nodes)]
            network = Network(dict.fromkeys(names, ("no", "yes")))
            fits = [bn.fit(network, {name: ["no"] * 30 for name in names}, seed=seed) for seed in range(5)]
            tables = ([fit.intervals for fit in fits], [bn.query(fit, names) for fit in fits])
            ends = (np.array([table["upper"][table["state"] == "yes"] for table in own]) for own in tables)
            yield [str(n_nodes), *(f"{own.min():.3f} to {own.max():.3f}" for own in ends)]

    print_listing(["nodes", "in `intervals`", "in `query`"], rows())


if __name__ == "__main__":
    run_parts(__doc__, coverage, no_events)
