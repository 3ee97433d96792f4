"""The posterior mean of the tables, under a prior that is learned with them.

After the warm-up, every scan adds the tables' mean given its counts and its prior, which is less noisy than adding
the tables that it draws. Evenly spaced scans keep those draws too, for the intervals and the diagnostics.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.engine import BlockSampler
from pipeline.engine.threads import map_threads
from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.convergence import disagreement
from pipeline.estimators.bayes.diagnostics import diagnose
from pipeline.estimators.clock import Budget
from pipeline.estimators.options import BayesOptions
from pipeline.estimators.problem import Estimate, Posterior, Problem
from pipeline.model.align import alignment
from pipeline.model.arrays import Floats

_MOST_SCANS = 1000
_FEWEST_SCANS = 400
_WORK = 6e7  # Between those, the scans times the terms of a scan.
_TERMS_PER_CELL = 100  # what drawing a cell costs
_WARM_UP = 0.2  # of the scans, or of the time that is left for them
_START = 0.4  # of a time limit
# Draws kept from each chain, for intervals and diagnostics: the most that fit in _KEPT_CELLS, between these two.
_MOST_KEPT = 200
_FEWEST_KEPT = 8
_KEPT_CELLS = 2**26
_MOST_ROWS_IN_SINGLE_PRECISION = 1e7  # More rows narrow an interval to near the rounding of a float32.
_CHUNK_VALUES = 2**18


def bayes(problem: Problem, options: BayesOptions) -> Estimate:
    """Run the chains, and judge whether they agree."""
    budget = Budget(options.time_limit)
    start_budget = budget.share(_START)
    chains = Chains(problem, options, start_budget)
    start_was_cut = start_budget.is_spent()
    by_size = _WORK / (chains.sampler.terms + _TERMS_PER_CELL * problem.network.n_cells)
    planned = options.sweeps or int(np.clip(round(by_size, -1), _FEWEST_SCANS, _MOST_SCANS))
    mean, posterior, n_scans = _run(problem, chains, planned, options, budget)

    warnings = _doubts(problem, chains, posterior, n_scans)
    status = "chains_disagree" if warnings else "ok"
    if start_was_cut or n_scans < planned:
        status = "time_limit"
        warnings.insert(0, f"bayes was cut short by its limit of {options.time_limit:g} s, at {n_scans:,} sweeps")
    blocks = chains.sampler.n_blocks if isinstance(chains.sampler, BlockSampler) else 1
    if blocks > 1:
        warnings.append(f"exact inference is too large here, so each row's gaps were drawn in {blocks} blocks")
    free = problem.free if problem.free.any() else slice(None)
    details = {
        "chains": options.chains,
        "blocks": blocks,
        "max_r_hat": float(posterior.r_hat[free].max()),
        "min_ess": float(posterior.ess[free].min()),
        "median_ess": float(np.median(posterior.ess[free])),
        "min_tail_ess": float(posterior.ess_tail[free].min()),
    }
    if chains.learned:
        cells = np.concatenate([posterior.prior[problem.network.cells(node)] for node in chains.learned])
        details["median_pseudo_count"] = float(np.median(cells))
    return Estimate(
        mean,
        status=status,
        converged=status == "ok",
        iterations=n_scans,
        details=details,
        warnings=tuple(warnings),
        posterior=posterior,
        intervals=(posterior.lower, posterior.upper),
    )


def _run(
    problem: Problem, chains: Chains, n_scans: int, options: BayesOptions, budget: Budget
) -> tuple[Floats, Posterior, int]:
    """Make the scans, or fewer. Returns the mean tables [cell], the rest of what they show, and how many were made."""
    network = problem.network
    warm_up = int(_WARM_UP * n_scans)
    warm_up_budget = budget.share(_WARM_UP)
    for scan in range(warm_up):
        chains.scan()
        problem.progress("Sampling", scan + 1, n_scans)
        if warm_up_budget.is_spent():
            warm_up = scan + 1
            n_scans = max(int(warm_up / _WARM_UP), warm_up + _FEWEST_KEPT)
            break
    if isinstance(chains.sampler, BlockSampler):
        chains.sampler.watch()
    # A hidden node with no counts has no observed descendant, and no labels to match.
    hidden = [node for node in problem.interchangeable(options.prior) if chains.counts[0, network.cells(node)].any()]
    target = chains.mean[0].copy()

    n_kept = min(int(np.clip(_KEPT_CELLS // chains.theta.size, _FEWEST_KEPT, _MOST_KEPT)), n_scans - warm_up)
    kept_scans = np.linspace(warm_up, n_scans - 1, n_kept).round().astype(int).tolist()
    places = {scan: place for place, scan in enumerate(kept_scans)}
    precision = np.float32 if problem.data.weights.sum() <= _MOST_ROWS_IN_SINGLE_PRECISION else np.float64
    draws = np.empty((n_kept, *chains.theta.shape), precision)
    mean, counts, log_prior = np.zeros((3, *chains.theta.shape))
    for scan in range(warm_up, n_scans):
        chains.scan()
        order = _relabelling(problem, chains, target, hidden)
        mean += chains.mean[order]
        if scan in places:
            draws[places[scan]] = chains.theta[order]
            counts += chains.counts[order]
            with np.errstate(divide="ignore"):  # A kept zero has no pseudo-count.
                log_prior += np.log(np.array([prior.alpha for prior in chains.priors])[order])
        problem.progress("Sampling", scan + 1, n_scans)
        if scan in places and places[scan] + 1 >= _FEWEST_KEPT and budget.is_spent():
            n_kept = places[scan] + 1
            n_scans = scan + 1
            break

    lower, upper, r_hat, ess, ess_tail = _summaries(problem, draws[:n_kept], options.level)
    posterior = Posterior(
        level=options.level,
        lower=problem.hold_fixed(lower),
        upper=problem.hold_fixed(upper),
        r_hat=r_hat,
        ess=ess,
        prior=np.exp(log_prior.mean(axis=0) / n_kept) * problem.free,
        counts=counts.mean(axis=0) / n_kept,
        ess_tail=ess_tail,
        draws=n_kept,
    )
    return problem.hold_fixed(network.normalise(mean.sum(axis=0))), posterior, n_scans


def _relabelling(problem: Problem, chains: Chains, target: Floats, hidden: Sequence[int]) -> tuple:
    """An index into [chain, cell] that gives every chain's hidden states the same meaning."""
    if not hidden:
        return (slice(None),)
    orders = np.array([alignment(problem.network, mean, target, hidden) for mean in chains.mean])
    return np.arange(len(orders))[:, None], orders


def _summaries(problem: Problem, draws: np.ndarray, level: float) -> Floats:
    """The ends of the interval, then the three diagnostics, of [draw, chain, cell]: [5, cell]."""
    n_draws, n_chains, n_cells = draws.shape
    size = n_draws * n_chains
    # A new draw falls below the i-th smallest of n with probability i / (n + 1).
    tails = np.array([(1 - level) / 2, (1 + level) / 2])
    places = np.clip(tails * (size + 1) - 1, 0, size - 1).round().astype(int)

    def summarise(cells: slice) -> Floats:
        ordered = np.sort(np.ascontiguousarray(draws[:, :, cells].reshape(size, -1).T))
        return np.vstack([ordered[:, places].T, *diagnose(draws[:, :, cells])])

    step = max(_CHUNK_VALUES // size, 1)
    chunks = [slice(first, min(first + step, n_cells)) for first in range(0, n_cells, step)]
    summaries = np.empty((5, n_cells))
    for cells, summary in zip(chunks, map_threads(summarise, chunks, problem.threads), strict=True):
        summaries[:, cells] = summary
        problem.progress("Summarising the cells", cells.stop, n_cells)
    return summaries


def _doubts(problem: Problem, chains: Chains, posterior: Posterior, n_scans: int) -> list[str]:
    """The reasons, if any, not to call the run converged."""
    doubts = []
    if isinstance(chains.sampler, BlockSampler):
        rows, nodes = chains.sampler.stuck_gaps()
        if len(rows):
            doubts.append(
                f"the chains are stuck in {len(np.unique(rows)):,} of {len(problem.data):,} rows: at "
                f"{problem.data.describe_row(rows[0])} they fill {problem.network.names[nodes[0]]!r} differently, and "
                "none ever changed it. Tables that are deterministic, or nearly so, tie gaps in different blocks "
                "together, so the result depends on where the chains started"
            )
    if reason := disagreement(problem.network, problem.free, posterior.r_hat, len(chains.theta), posterior.draws):
        doubts.append(f"{reason}; try more sweeps than {n_scans:,}")
    return doubts
