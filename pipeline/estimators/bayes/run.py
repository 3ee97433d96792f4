"""The posterior mean of the CPTs, under a prior that is learned with them.

Unless its length is given, a run stops at the end of the first stage at which its mean is precise, its prior has
settled and its chains agree; or else when a budget of work is spent, unless its chains are then close to agreeing. Work
is reckoned from the problem's size, so a seed fixes the result. With hidden nodes, the estimate is the network that is
nearest to the posterior predictive.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.engine import BlockSampler
from pipeline.estimators.bayes import remedies
from pipeline.estimators.bayes.chains import Chains
from pipeline.estimators.bayes.judging.summaries import intervals
from pipeline.estimators.bayes.judging.verdict import Judge, Verdict
from pipeline.estimators.bayes.pilot import limited_prior
from pipeline.estimators.bayes.stages import Stage, stages_up_to
from pipeline.estimators.bayes.trace import FEWEST_KEPT, Trace
from pipeline.estimators.bayes.unseen import allow_for_unseen_states
from pipeline.estimators.clock import Budget
from pipeline.estimators.hidden_states import interchangeable
from pipeline.estimators.latent.nearest import nearest_network
from pipeline.estimators.options import BayesOptions, EMOptions
from pipeline.estimators.problem import Estimate, Problem
from pipeline.model import MISSING
from pipeline.model.errors import listed
from pipeline.model.posterior import Parameters, Posterior
from pipeline.progress.interrupts import was_heeded

_WORK = 1.3e10  # in terms of a forward pass, for each batch of chains: about 20 s on two cores
# A network has that much again for every so many cells, up to a point, since its slowest cell decides the verdict.
_CELLS_PER_WORK = 10_000
_MOST_WORKS = 6
# The budget, in iterations, is kept between these two.
_LEAST_BUDGET = 1500
_MOST_BUDGET = 100_000
# A run may go so many stages past its budget, if its largest R-hat is then likely to fall below this.
_OVERTIME_STAGES = 4
_HOPEFUL_R_HAT = 1.15
_FEWEST_ITERATIONS = 160  # in its sample, before which no run stops of its own accord
_FEWEST_BEFORE_REMEDY = 120
# These are shares of the budget.
_FIRST_RESTART = 1 / 60
_FIRST_CHANGE_OF_PRIOR = 1 / 12
_WAIT_FOR_HIDDEN_CPTS = 1 / 8  # for the chains to agree on the CPTs of hidden groups too, and not only on their rows
_START = 0.4  # of a time limit


def bayes(problem: Problem, candidates: None, em: EMOptions, options: BayesOptions) -> Estimate:
    """Run the chains, and judge whether they agree."""
    budget = Budget(options.time_limit)
    start_budget = budget.share(_START)
    alpha = None
    notes: list[str] = []
    if problem.parameterisation.inequalities:
        alpha, notes = limited_prior(problem, options, start_budget.share(0.5))
    chains = Chains(problem, options, start_budget, alpha)
    start_was_cut = start_budget.is_spent()
    run = _Run(problem, chains, options, budget)
    verdict = run.finish()
    posterior = run.posterior(verdict)

    warnings = list(verdict.doubts)
    status = "chains_disagree" if warnings else "ok"
    if (start_was_cut or run.was_cut) and not was_heeded():
        status = "time_limit"
        warnings.insert(
            0, f"bayes was cut short by its limit of {options.time_limit:g} s, at {run.n_iterations:,} sweeps"
        )
    if verdict.loose_nodes and not verdict.doubts:
        names = [problem.network.names[node] for node in verdict.loose_nodes]
        warnings.append(
            f"the chains agree on the observed nodes, but explain them by different CPTs of {listed(names, 6)}. The "
            "data say little of those, so intervals that depend on them are rough"
        )
    blocks = chains.sampler.n_blocks if isinstance(chains.sampler, BlockSampler) else 1
    if blocks > 1:
        warnings.append(
            f"exact inference is too large here, so each row's missing values were drawn in {blocks} blocks"
        )
    return Estimate(
        posterior.mean,
        status=status,
        converged=status == "ok",
        iterations=run.n_iterations,
        details={"chains": options.chains, "blocks": blocks, **run.extremes(verdict), **run.of_prior(posterior)},
        warnings=(*warnings, *notes),
        posterior=replace(posterior, converged=status == "ok"),
        intervals=(posterior.summaries["lower"], posterior.summaries["upper"]),
    )


class _Run:
    """The iterations of one fit. `was_cut` says whether the `budget` of time stopped them."""

    def __init__(self, problem: Problem, chains: Chains, options: BayesOptions, budget: Budget) -> None:
        self._problem = problem
        self._chains = chains
        self._level = options.level
        self._budget = budget.share(1.0)
        # A hidden node with no observed descendant has no labels to match.
        hidden = [node for node in interchangeable(problem, options.prior) if _has_seen_descendant(problem, node)]
        self._trace = Trace(problem, chains, hidden)
        self._judge = Judge(problem, chains, self._trace)
        self._remedies = remedies.Remedies(problem, chains, self._trace, self._judge, self._step)
        self.n_iterations = 0
        self.was_cut = False

        work = _WORK * np.clip(problem.network.n_cells / _CELLS_PER_WORK, 1, _MOST_WORKS)
        self._own_length = int(np.clip(work / chains.work, _LEAST_BUDGET, _MOST_BUDGET))
        self._may_stop = options.sweeps is None
        self._length = options.sweeps or self._own_length
        self._stages = stages_up_to(self._length, _OVERTIME_STAGES if self._may_stop else 0)
        self._likely_end = options.sweeps or self._next_end(_FEWEST_ITERATIONS / 0.8)
        self._earliest_sample = 0  # where the last remedy ended

    def finish(self) -> Verdict:
        """Iterate until the run stops."""
        for stage in self._stages:
            self._iterate(Stage(max(stage.warm_up, self._earliest_sample), self.n_iterations, stage.end))
            if self.was_cut or stage == self._stages[-1]:
                break
            if stage.end >= self._length:
                verdict = self._judge.verdict(self.n_iterations)
                if not (verdict.doubts and self._is_hopeful(verdict)):
                    return verdict
                continue
            early_verdict, is_final = self._judged_early()
            if early_verdict and is_final:
                return early_verdict
            self._remedy(early_verdict)
        return self._judge.verdict(self.n_iterations)

    def _judged_early(self) -> tuple[Verdict | None, bool]:
        """Within the budget: the verdict, if the mean is precise enough to call for one; and whether to stop at it."""
        done = self.n_iterations
        if not self._may_stop or done - self._trace.start < _FEWEST_ITERATIONS:
            return None, False
        hopeless = self._judge.hopeless_cells(self._growth())
        shortfall = self._judge.shortfall(hopeless)
        verdict = self._judge.verdict(done) if shortfall <= 1 else None
        self._likely_end = self._next_end(done * (verdict.shortfall if verdict else shortfall))
        if verdict is None or verdict.shortfall > 1:
            return verdict, False
        if verdict.doubts:
            return verdict, bool(hopeless.any())
        return verdict, not (verdict.loose_nodes and done < _WAIT_FOR_HIDDEN_CPTS * self._length)

    def posterior(self, verdict: Verdict) -> Posterior:
        """What the sample shows. Its draws are final after this."""
        problem = self._problem
        trace = self._trace
        draws = trace.draws
        means = problem.hold_fixed(trace.means())
        mean = problem.hold_fixed(means.mean(axis=0))
        if self._judge.groups:
            mean = nearest_network(problem, self._judge.groups, mean, means, draws, self._budget)
        own_prior = sorted(set(self._chains.learned) - set(self._chains.given))
        averages = trace.averages()
        allow_for_unseen_states(problem, own_prior, averages.counts, mean, draws)
        lower, upper = map(problem.hold_fixed, intervals(problem, draws, self._level))
        more = {
            "lower": lower,
            "upper": upper,
            "prior": np.exp(averages.log_alpha) * problem.free,
            "count": averages.counts,
        }
        return Posterior(
            Parameters(problem.network, {}, ()),
            mean=mean,
            is_constant=~problem.free,
            steps=draws,
            places=np.arange(problem.network.n_cells),
            converged=False,
            level=self._level,
            summaries=verdict.diagnostics | more,
        )

    def extremes(self, verdict: Verdict) -> dict[str, float]:
        """The diagnostics in brief. The R-hat is the largest of those that the verdict rests on."""
        free = self._problem.free if self._problem.free.any() else slice(None)
        found = verdict.diagnostics
        r_hats = np.concatenate([found["r_hat"][self._judge.judged], *verdict.r_hats_of_groups])
        return {
            "max_r_hat": float(r_hats.max()) if len(r_hats) else 1.0,
            "min_ess": float(found["ess"][free].min()),
            "median_ess": float(np.median(found["ess"][free])),
            "min_tail_ess": float(found["ess_tail"][free].min()),
        }

    def of_prior(self, posterior: Posterior) -> dict[str, Any]:
        """The details of the prior that was learned, if any."""
        chains = self._chains
        network = self._problem.network
        details: dict[str, Any] = {}
        if chains.learned:
            cells = np.concatenate([posterior.summaries["prior"][network.cells(node)] for node in chains.learned])
            details["median_pseudo_count"] = float(np.median(cells[cells > 0]))  # A kept zero has none.
        if chains.given:
            details["worth"] = _by_users_node(self._problem, chains.worths(self._trace.median_logs()))
        if self._remedies.of_prior.holds_parameters:
            details["replaced_priors"] = self._remedies.of_prior.n_replaced
        return details

    def _growth(self) -> float:
        """How many times as long the sample would be, at the end of the overtime."""
        last = self._stages[-1]
        return (last.end - max(last.warm_up, self._earliest_sample)) / (self.n_iterations - self._trace.start)

    def _is_hopeful(self, verdict: Verdict) -> bool:
        """Whether overtime would do. If chains are only slow, R-hat**2 - 1 falls in proportion to their sample."""
        return self.extremes(verdict)["max_r_hat"] ** 2 - 1 < self._growth() * (_HOPEFUL_R_HAT**2 - 1)

    def _next_end(self, needed: float) -> int:
        """The end of the first stage to come that makes so many iterations, or else of the budget."""
        least = max(needed, self.n_iterations + 1)
        return min((stage.end for stage in self._stages if least <= stage.end <= self._length), default=self._length)

    def _remedy(self, verdict: Verdict | None) -> None:
        """Take any that are due. They are first due at the same point, however many `sweeps` were asked for."""
        done = self.n_iterations
        next_end = self._next_end(0)
        has_time = self._budget.reach(done, next_end) == next_end
        has_room = _FEWEST_BEFORE_REMEDY <= done < next_end - remedies.ITERATIONS - FEWEST_KEPT
        may_restart = bool(self._judge.groups) and done >= _FIRST_RESTART * self._own_length
        may_change_prior = bool(self._chains.learned) and done >= _FIRST_CHANGE_OF_PRIOR * self._own_length
        if has_time and has_room and (may_restart or may_change_prior):
            verdict = verdict or self._judge.verdict(done)
            if self._remedies.apply(verdict, done, self._length - done, may_change_prior=may_change_prior):
                self._earliest_sample = self.n_iterations

    def _step(self) -> None:
        self._chains.iterate()
        self.n_iterations += 1
        self._problem.progress("Sampling", self.n_iterations, self._budget.reach(self.n_iterations, self._likely_end))

    def _iterate(self, stage: Stage) -> None:
        """Make a stage's iterations. Once the time is up, make only as many as the diagnostics need."""
        self._chains.tune()
        self._trace.begin(stage)
        self._likely_end = max(self._likely_end, stage.end)
        for iteration in range(stage.start, stage.end):
            self._step()
            is_late = self.n_iterations not in (self._length, self._stages[-1].end) and self._budget.is_spent()
            self._trace.add(iteration, keep=is_late)
            if is_late and len(self._trace.draws) >= FEWEST_KEPT:
                self.was_cut = True
                return


def _has_seen_descendant(problem: Problem, node: int) -> bool:
    network = problem.network
    below = {node}
    for other in network.order:
        if below.intersection(network.parents[other]):
            below.add(other)
    return bool((problem.data.values[:, list(below)] != MISSING).any())


def _by_users_node(problem: Problem, values: dict[int, float]) -> dict[str, float]:
    """A tied node has the value of its tie, and a noisy-MAX node the median of those of its leak and its causes."""
    parameterisation = problem.parameterisation
    leaders = parameterisation.leaders.tolist()
    found = {}
    for node, name in enumerate(parameterisation.given.names):
        if own := [values[leaders[part]] for part in parameterisation.parts_of(node) if leaders[part] in values]:
            found[name] = float(np.median(own))
    return found
