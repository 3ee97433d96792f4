"""The chains over graphs, from their warm-up to their sample.

Missing values that were drawn under a graph speak for that graph, so a chain is slow to leave it. The warm-up therefore
heats the chains several times. Before each new heating, every chain takes its rows' completions from all the chains at
random, so that no graph is favoured but by what they agree on.
"""

import math

import numpy as np

from pipeline.engine.threads import map_threads
from pipeline.estimators.clock import Budget
from pipeline.estimators.problem import Problem
from pipeline.estimators.structure.chain import Chain
from pipeline.estimators.structure.members import Visit
from pipeline.estimators.structure.rows import rows_for_chains
from pipeline.estimators.structure.rules import Rules
from pipeline.progress.interrupts import was_heeded

N_CHAINS = 4
_SWEEPS = 400
_ROUND = 5  # iterations, between which the chains wait for each other
_WARM_UP = 0.75  # of the run
_HEATINGS = 2
_LATER = 1.0
_COOL = 0.8
_WORK = 150 * 37
_HEAT = 5.0
_ROWS_PER_HEAT = 200.0
_MOST_VISITS = 2000  # of each chain
_KEPT_VALUES = 2**26  # of completed data, over all the visits that keep theirs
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
        self._hottest = max(_HEAT, float(problem.data.weights.sum()) / _ROWS_PER_HEAT)
        self._planned = math.ceil((sweeps or _WORK / len(problem.network.names)) / _ROUND)  # rounds
        self.n_iterations = 0
        self.was_cut = False

    def run(self) -> list[list[Visit]]:
        """Each chain's sample."""
        pace = self._budget.share(1.0)
        trusted = pace.share(_TRUSTED_PACE)
        visits: list[list[Visit]] = [[] for _ in self._chains]
        length = self._planned
        heating = 0
        done = 0
        while done < length:
            place = min(done / (_WARM_UP * length), 1.0) * _HEATINGS if done < length - 1 else _HEATINGS
            if int(place) > heating:
                heating = int(place)
                self._regroup(is_last=heating == _HEATINGS)
            if heating < _HEATINGS:
                self._warm(max((self._hottest * (_LATER if heating else 1)) ** (1 - (place - heating) / _COOL), 1.0))
            else:
                self._sample(visits, done, length)
            done += 1
            self.n_iterations = done * _ROUND
            if trusted.is_spent() and done < length:
                length = done + 1 if pace.is_spent() else max(pace.reach(done, length), done + 1)
            self._problem.progress("Learning arcs", self.n_iterations, length * _ROUND)
        self.was_cut = length < self._planned and not was_heeded()
        return visits

    def _warm(self, heat: float) -> None:
        elsewhere = np.any([chain.arcs for chain in self._chains], axis=0)

        def advance(chain: Chain) -> None:
            if self.n_iterations % (4 * _ROUND) == 0:
                chain.look_around(elsewhere)
            for _ in range(_ROUND):
                chain.iterate(heat)

        list(map_threads(advance, self._chains, self._problem.threads))

    def _regroup(self, *, is_last: bool) -> None:
        if is_last:
            return
        completions = np.array([chain.values for chain in self._chains])  # [chain, node, row]
        rows = np.arange(completions.shape[2])
        for chain in self._chains:
            chain.take_values(completions[self._rng.integers(N_CHAINS, size=len(rows)), :, rows].T)

    def _sample(self, visits: list[list[Visit]], done: int, length: int) -> None:
        n_rounds = max(round((1 - _WARM_UP) * length), 1)
        one_in = math.ceil(n_rounds * _ROUND / _MOST_VISITS)
        n_kept = max(_KEPT_VALUES // (N_CHAINS * self._chains[0].values.size), 1)
        values_one_in = math.ceil(min(n_rounds * _ROUND, _MOST_VISITS) / n_kept)

        def advance(number: int) -> None:
            chain = self._chains[number]
            for step in range(_ROUND):
                chain.iterate()
                if (done * _ROUND + step) % one_in == 0 or not visits[number]:
                    graph = chain.graph
                    values = None if len(visits[number]) % values_one_in else chain.values.copy()
                    visits[number].append(Visit(chain, graph, chain.equivalent(graph), values))

        list(map_threads(advance, range(N_CHAINS), self._problem.threads))
