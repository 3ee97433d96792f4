"""Gibbs chains over the gaps, the prior and the tables."""

import numpy as np

from pipeline.engine import Circuit
from pipeline.engine.blocks import BlockSampler
from pipeline.engine.jit import typed_once
from pipeline.engine.threads import map_threads
from pipeline.estimators.bayes.hierarchy import new_hierarchy
from pipeline.estimators.bayes.prior_scan import update_prior
from pipeline.estimators.bayes.variates import draw_tables
from pipeline.estimators.em import climb, smoothed_step, squarem, starting_tables
from pipeline.estimators.options import BayesOptions
from pipeline.estimators.priors import parse_prior, prior_by_node, pseudo_counts
from pipeline.estimators.problem import Problem
from pipeline.model import GAP, InputError, TooLargeError
from pipeline.model.arrays import Floats
from pipeline.model.draw import stream

# Rows are drawn whole unless that takes more terms than both of these: in all, and for each gap.
_MOST_TERMS, _MOST_TERMS_PER_GAP = 2**25, 500
_THREADED_CELLS = 2000
_FIRST_PRIOR_SWEEPS = 30
_HIDDEN_RESTARTS = 16
_START_NATS, _START_STEPS = 0.05, 150  # EM need only reach the bulk of the posterior.
_POOR_START_NATS = 20


class Chains:
    """Each chain's current tables `theta`, their conditional `mean`, and the completed `counts`: [chain, cell]."""

    def __init__(self, problem: Problem, options: BayesOptions) -> None:
        network = problem.network
        self._problem = problem
        self._rows = problem.free_rows
        self.learned = _nodes_without_prior(problem, options)
        self._allowed = problem.allowed(options.prior)
        alpha = np.maximum(pseudo_counts(network, options.prior), 1e-300) * self._allowed
        self.priors = [new_hierarchy(network, self.learned, alpha) for _ in range(options.chains)]
        self.sampler = _sampler(problem, options.chains)
        self._streams = [stream(*problem.seed, "chain", chain) for chain in range(options.chains)]
        spans = len(self.sampler.spans) if isinstance(self.sampler, Circuit) else options.chains
        self._gap_streams = [stream(*problem.seed, "gaps", span) for span in range(spans)]

        self.counts = np.tile(self.sampler.observed_counts, (options.chains, 1))
        self.theta = problem.hold_fixed(np.zeros_like(self.counts))
        self.mean = self.theta.copy()
        self._update_prior, self._draw_tables = typed_once(update_prior), typed_once(draw_tables)
        for sweep in range(_FIRST_PRIOR_SWEEPS):
            problem.progress("Starting the prior", sweep, _FIRST_PRIOR_SWEEPS)
            self._draw_parameters()
        self.theta = np.array(self._starts(options))

    def sweep(self) -> None:
        self.counts = self.sampler.draw_counts(self.theta, self._gap_streams)
        self._draw_parameters()

    def _draw_parameters(self) -> None:
        def update(chain: int) -> None:
            prior, counts, rng = self.priors[chain], self.counts[chain], self._streams[chain]
            if self.learned:
                self._update_prior(prior, counts, rng)
            self._draw_tables(counts, prior.alpha + prior.peaks, self._rows, rng, self.theta[chain], self.mean[chain])

        threads = self._problem.threads if self.theta.shape[1] >= _THREADED_CELLS else 1
        list(map_threads(update, range(len(self.theta)), threads))

    def _starts(self, options: BayesOptions) -> Floats:
        """Tables in the bulk of the posterior: a chain on large data would take long to walk there."""
        problem, n = self._problem, options.chains
        if isinstance(self.sampler, BlockSampler):
            given = options.start == "given"
            self.sampler.start(problem.network.theta > 0 if given else self._allowed, self._gap_streams)
            return np.tile(problem.network.theta, (n, 1)) if given else self.mean
        restarts = n if options.start == "given" or not problem.hidden else max(n, _HIDDEN_RESTARTS)
        theta = starting_tables(problem, options.start, range(restarts), options.prior)
        if options.start == "random":
            # What the complete families say, and random rows where they say little.
            theta = problem.hold_fixed(problem.network.normalise(self.sampler.observed_counts + 4 * theta))
        alpha = np.median([prior.alpha for prior in self.priors], axis=0) * problem.free
        step, ends = smoothed_step(problem, alpha, prune=True), np.empty_like(theta)
        tol = _START_NATS / max(abs(step(theta[:1])[1][0]), 1)

        def report(steps: int, done: int) -> None:
            problem.progress(f"Starting the chains, iteration {steps}", done, restarts)

        scores = climb(squarem(problem, step, theta, _START_STEPS), ends, tol, _START_STEPS, report)[0]
        best = np.argsort(-scores, kind="stable")[:n]
        return ends[np.where(scores[best] < scores[best[0]] - _POOR_START_NATS, best[0], best)]


def _nodes_without_prior(problem: Problem, options: BayesOptions) -> list[int]:
    priors = prior_by_node(problem.network, options.prior)
    free = [node for node in range(len(priors)) if node not in problem.fixed]
    for text in {priors[node] for node in free}:
        if text and parse_prior(text)[1] == 0:
            raise InputError(
                f"bayes has no posterior under the prior {text!r}: leave the prior out to have it learned, "
                "or use the method map for maximum likelihood"
            )
    return [node for node in free if priors[node] is None and problem.network.cards[node] > 1]


def _sampler(problem: Problem, chains: int) -> Circuit | BlockSampler:
    try:
        circuit = problem.circuit()
        gaps = int(np.count_nonzero(problem.data.values == GAP))
        if circuit.terms <= max(_MOST_TERMS, _MOST_TERMS_PER_GAP * gaps):
            return circuit
    except TooLargeError:
        pass
    return BlockSampler(problem.network, problem.data, chains, problem.threads)
