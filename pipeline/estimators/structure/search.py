"""The chains over graphs, from their warm-up to their sample.

Missing values that were drawn under a graph speak for that graph, so a chain is slow to leave it. The warm-up therefore
heats the chains and lets them cool, twice or more. Before each new heating, every chain takes its rows' completions
from all the chains at random, so that no graph is favoured but by what they agree on.
"""

import math

import numpy as np

from pipeline.engine.threads import map_threads
from pipeline.estimators.clock import Budget
from pipeline.estimators.problem import Problem
from pipeline.estimators.structure.chain import Chain, Visit
from pipeline.estimators.structure.rows import rows_for_chains
from pipeline.estimators.structure.rules import Rules
from pipeline.progress.interrupts import was_heeded

N_CHAINS = 4
# A small problem gets the iterations of a second or two, within these bounds. A large one gets some for each node.
_WORK = 6e6  # iterations times nodes times rows, with so many more rows for what an iteration costs in any case
_OVERHEAD_ROWS = 200
_LEAST_SWEEPS = 120
_MOST_SWEEPS = 4000
_SWEEPS_PER_NODE = 3
_ROUND = 5  # iterations, between which the chains wait for each other
_ROUNDS_PER_LOOK = 4
_WARM_UP = 0.75  # of the run
_ROUNDS_PER_HEATING = 25
_COOLING = 0.8  # of a heating. The rest is at a heat of 1.
_LEAST_HEAT = 5.0
_ROWS_PER_HEAT = 200.0
_LONG_WARM_UP = 120  # rounds, which are enough for a problem so small that it gets twice as many unasked
_MOST_VISITS = 4000  # of each chain
_KEPT_VALUES = 2**24  # of completed data, over all the visits that keep theirs
_MOST_WITH_VALUES = 400  # visits of each chain
_TRUSTED_PACE = 0.05  # of the time allowed, after which the pace so far says how much more fits into it


class Search:
    """`was_cut` says whether the `budget` of time made the run shorter."""

    def __init__(self, problem: Problem, rules: Rules, sweeps: int | None, budget: Budget) -> None:
        self._problem = problem
        self._budget = budget
        self._rng = problem.rng("mixing")
        rows = rows_for_chains(problem.network, problem.data)
        problem.progress("Learning arcs", 0, None)

        def new_chain(number: int) -> Chain:
            return Chain(rows, problem.network.cards, rules, problem.rng(f"graph chain {number}"))

        self._chains = list(map_threads(new_chain, range(N_CHAINS), problem.threads))
        self._visits: list[list[Visit]] = [[] for _ in self._chains]
        self._hottest = max(_LEAST_HEAT, float(problem.data.weights.sum()) / _ROWS_PER_HEAT)
        n_nodes, n_rows = rows.observed.shape
        usual = min(_WORK / (n_nodes * (n_rows + _OVERHEAD_ROWS)), _MOST_SWEEPS)
        self._planned = math.ceil((sweeps or max(usual, _LEAST_SWEEPS, _SWEEPS_PER_NODE * n_nodes)) / _ROUND)
        self._is_tiny = usual > 2 * _LONG_WARM_UP * _ROUND
        self.n_iterations = 0
        self.was_cut = False

    def run(self) -> list[list[Visit]]:
        """Each chain's sample. If the time will not suffice, what remains of the schedule is passed through faster."""
        pace = self._budget.share(1.0)
        trusted = pace.share(_TRUSTED_PACE)
        length = self._planned  # in rounds
        heating = 0
        done = 0
        while done < length:
            warm_up = min(int(_WARM_UP * length), _LONG_WARM_UP if self._is_tiny else length)
            if done < warm_up:
                n_heatings = max(warm_up // _ROUNDS_PER_HEATING, 2)
                number, place = divmod(n_heatings * done / warm_up, 1)
                if number > heating:
                    self._mix_completions()
                heating = int(number)
                self._warm(max(self._hottest ** (1 - place / _COOLING), 1.0), looks=done % _ROUNDS_PER_LOOK == 0)
            else:
                self._sample((length - warm_up) * _ROUND)
            done += 1
            self.n_iterations = done * _ROUND
            if trusted.is_spent() and done < length:
                length = done if pace.is_spent() else pace.reach(done, length)
            self._problem.progress("Learning arcs", self.n_iterations, length * _ROUND)
        if not self._visits[0]:
            self._sample(_ROUND)
        self.was_cut = length < self._planned and not was_heeded()
        return self._visits

    def _warm(self, heat: float, *, looks: bool) -> None:
        elsewhere = np.any([chain.arcs for chain in self._chains], axis=0) if looks else None

        def advance(chain: Chain) -> None:
            if elsewhere is not None:
                chain.look_around(elsewhere)
            for _ in range(_ROUND):
                chain.iterate(heat)

        list(map_threads(advance, self._chains, self._problem.threads))

    def _mix_completions(self) -> None:
        completions = np.array([chain.values for chain in self._chains])  # [chain, node, row]
        rows = np.arange(completions.shape[2])
        for chain in self._chains:
            chain.take_values(completions[self._rng.integers(N_CHAINS, size=len(rows)), :, rows].T)

    def _sample(self, n_iterations: int) -> None:
        """One round of a sample that is to be so long."""
        one_in = math.ceil(n_iterations / _MOST_VISITS)
        n_with_values = np.clip(_KEPT_VALUES // (N_CHAINS * self._chains[0].values.size), 1, _MOST_WITH_VALUES)
        with_values_one_in = math.ceil(n_iterations / one_in / n_with_values)

        def advance(number: int) -> None:
            chain = self._chains[number]
            visits = self._visits[number]
            for step in range(_ROUND):
                chain.iterate()
                if (self.n_iterations + step) % one_in == 0 or not visits:
                    visits.append(chain.visit(with_values=len(visits) % with_values_one_in == 0))

        list(map_threads(advance, range(N_CHAINS), self._problem.threads))
