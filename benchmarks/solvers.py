"""`c_entropy` beside SLSQP and beside EM's cost, and what `global_map` can prove."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import design, experiment, print_table, run_parts, timed
from pipeline.estimators.em import run_em
from pipeline.estimators.options import EMOptions
from pipeline.simulate.paper import BN1
from pipeline.study.design import Design
from pipeline.study.registry import get_method
from tests.slsqp import slsqp_entropy

EM = EMOptions()
BN3 = {"bn3-535": 300, "bn3-848": 500}


def slsqp() -> None:
    """SLSQP starts from the two best restarts, and keeps its better feasible end."""

    def rows() -> Iterator[list[object]]:
        for name, n in BN3.items():
            leads = []
            for number in range(100):
                network, problem = experiment(design(name, n, 0.85), number)
                candidates = run_em(problem, EM)
                ours = get_method("c_entropy").run(problem, candidates, EM).details
                starts = candidates.theta[np.argsort(-candidates.score)[:2]]
                theirs = np.fmax(*(slsqp_entropy(network, problem.data, s, ours["least_score"]) for s in starts))
                leads.append(ours["entropy"] - theirs)
            yield [name, (np.array(leads) >= -1e-4).sum(), np.isnan(leads).sum(), f"{np.nanmin(leads):.1e}"]

    print_table(["network", "of 100, within 1e-4 or better", "SLSQP infeasible", "worst lead in H"], rows())


def cost() -> None:
    def measure(number: int) -> tuple[float, float]:
        _, problem = experiment(design("alarm", 200, 0.3), number)
        seconds, candidates = timed(run_em, problem, EM)
        return seconds, timed(get_method("c_entropy").run, problem, candidates, EM)[0]

    measure(0)
    em, ours = np.array([measure(number) for number in range(30)]).T
    row = [
        f"{1000 * em.mean():.1f}",
        f"{1000 * ours.mean():.1f}",
        f"{ours.sum() / em.sum():.1f}",
        f"{max(ours / em):.1f}",
    ]
    print_table(["30 restarts, ms", "c_entropy, ms", "ratio", "largest ratio"], [row])


def bn1() -> None:
    """The 900 experiments of configs/bn1.toml, each against 30 other restarts run to convergence."""
    converged = EMOptions(tol=1e-13, accelerate=True)

    def rows() -> Iterator[list[object]]:
        for n in (100, 200, 300):
            found = []
            for number in range(300):
                _, problem = experiment(Design("bn1", n, BN1.own_gaps), number, fixed=BN1.fixed)
                seconds, result = timed(get_method("global_map").run, problem, run_em(problem, EM), EM)
                found.append(
                    [result.gap, run_em(problem, converged, range(30, 60)).score.max() - result.bound, seconds]
                )
            gaps, excess, seconds = np.array(found).T
            yield [n, (gaps <= 1e-4).sum(), f"{gaps.max():.1e}", (excess > 0).sum(), f"{np.median(seconds):.2f}"]

    print_table(["n", "of 300, proved", "largest gap", "restarts over the bound", "median CPU s"], rows())


def bn3() -> None:
    _, problem = experiment(design("bn3-535", 300, 0.85), 0)
    result = get_method("global_map").run(problem, run_em(problem, EM), EM, {"time_limit": 60.0})
    row = [
        result.status,
        f"{result.details['score']:.2f}",
        f"{result.bound:.2f}",
        f"{result.gap:.2%}",
        result.iterations,
    ]
    print_table(["status after a minute", "score", "bound", "gap", "nodes"], [row])


if __name__ == "__main__":
    run_parts(__doc__, slsqp, cost, bn1, bn3)
