"""Gibbs chains over the gaps, the prior and the tables. In each chain, a scan draws in turn

    gaps ~ P(gaps | observed values, theta), of which only the counts are kept
    prior ~ P(prior | counts), with theta summed out: see `hierarchy`
    theta[row] ~ Dirichlet(counts[row] + alpha[row] + peaks[row])

A short run of EM first puts the chains in the bulk of the posterior.
"""

import numpy as np

from pipeline.engine import BlockSampler, Circuit
from pipeline.engine.jit import typed_once
from pipeline.engine.threads import map_threads
from pipeline.estimators.bayes.hierarchy import new_hierarchy, update_prior
from pipeline.estimators.bayes.variates import draw_tables
from pipeline.estimators.clock import Budget
from pipeline.estimators.em import climb, smoothed_step, squarem, starting_tables
from pipeline.estimators.options import BayesOptions
from pipeline.estimators.priors import parse_prior, prior_by_node, pseudo_counts
from pipeline.estimators.problem import Problem
from pipeline.model import GAP, InputError, TooLargeError
from pipeline.model.arrays import Floats
from pipeline.model.draw import stream

# Rows are drawn whole unless that takes more terms than both of these: in all, and for each gap.
_MOST_TERMS = 2**25
_MOST_TERMS_PER_GAP = 500
_THREADED_CELLS = 2000  # With fewer cells, drawing a chain's prior and tables is not worth a thread.
_LEAST_ALPHA = 1e-300  # An alpha of 0 marks a cell as impossible.
_FIRST_PRIOR_SCANS = 30  # on the wholly observed families, so that EM starts under a likely prior
_HIDDEN_RESTARTS = 16
_RANDOM_ROW_WORTH = 4  # in rows of data, where a start mixes the two
# EM need only reach the bulk of the posterior: it stops when a step gains this little, or after this many.
_START_NATS = 0.05
_START_STEPS = 150
_POOR_START_NATS = 20  # A restart that ends this far below the best gives way to the best.


class Chains:
    """Each chain's current tables `theta`, their conditional `mean`, and the completed `counts`: [chain, cell].

    `priors` has each chain's prior, which is learned for the nodes in `learned`. `sampler` draws the gaps. The
    `budget` is for finding where the chains start.
    """

    def __init__(self, problem: Problem, options: BayesOptions, budget: Budget) -> None:
        network = problem.network
        self._problem = problem
        self._rows = problem.free_rows
        self.learned = _nodes_without_prior(problem, options)
        self._allowed = problem.allowed(options.prior)
        alpha = np.maximum(pseudo_counts(network, options.prior), _LEAST_ALPHA) * self._allowed
        self.priors = [new_hierarchy(network, self.learned, alpha) for _ in range(options.chains)]
        self.sampler = _sampler(problem, options.chains)
        self._streams = [stream(*problem.seed, "chain", chain) for chain in range(options.chains)]
        self._gap_streams = [stream(*problem.seed, "gaps", number) for number in range(self.sampler.n_streams)]
        self._update_prior = typed_once(update_prior)
        self._draw_tables = typed_once(draw_tables)

        self.counts = np.tile(self.sampler.observed_counts, (options.chains, 1))
        self.theta = problem.hold_fixed(np.zeros_like(self.counts))
        self.mean = self.theta.copy()
        for scan in range(_FIRST_PRIOR_SCANS):
            problem.progress("Starting the prior", scan, _FIRST_PRIOR_SCANS)
            self._draw_priors_and_tables()
            if budget.is_spent():
                break
        if isinstance(self.sampler, BlockSampler):
            self.theta = np.array(self._start_in_blocks(self.sampler, options))
        else:
            self.theta = self._start_by_em(options, budget)

    def scan(self) -> None:
        """Move every chain one step on."""
        self.counts = self.sampler.draw_counts(self.theta, self._gap_streams)
        self._draw_priors_and_tables()

    def _draw_priors_and_tables(self) -> None:
        def update(chain: int) -> None:
            prior = self.priors[chain]
            counts = self.counts[chain]
            rng = self._streams[chain]
            if self.learned:
                self._update_prior(prior, counts, rng)
            self._draw_tables(counts, prior.alpha + prior.peaks, self._rows, rng, self.theta[chain], self.mean[chain])

        n_chains, n_cells = self.theta.shape
        threads = self._problem.threads if n_cells >= _THREADED_CELLS else 1
        list(map_threads(update, range(n_chains), threads))

    def _start_in_blocks(self, sampler: BlockSampler, options: BayesOptions) -> Floats:
        """Fill the gaps at random, and return the first tables. EM is too costly here."""
        if options.start == "given":
            given = self._problem.network.theta
            sampler.start(given > 0, self._gap_streams)
            return np.tile(given, (options.chains, 1))
        sampler.start(self._allowed, self._gap_streams)
        return self.mean

    def _start_by_em(self, options: BayesOptions, budget: Budget) -> Floats:
        """Tables in the bulk of the posterior: a chain on large data would take long to walk there."""
        problem = self._problem
        n_restarts = options.chains
        if options.start == "random" and problem.hidden:
            n_restarts = max(n_restarts, _HIDDEN_RESTARTS)
        theta = starting_tables(problem, options.start, range(n_restarts), options.prior)
        if options.start == "random":
            # What the complete families say, and random rows where they say little.
            counts = self.sampler.observed_counts + _RANDOM_ROW_WORTH * theta
            theta = problem.hold_fixed(problem.network.normalise(counts))
        alpha = np.median([prior.alpha for prior in self.priors], axis=0) * problem.free
        step = smoothed_step(problem, alpha, prune=True)
        tol = _START_NATS / max(abs(step(theta[:1]).log_likelihood[0]), 1)

        def report(steps: int, done: int) -> None:
            problem.progress(f"Starting the chains, iteration {steps}", done, n_restarts)

        ends = np.empty_like(theta)
        scores = climb(squarem(problem, step, theta, _START_STEPS), ends, tol, _START_STEPS, report, budget).score
        leading = np.argsort(-scores, kind="stable")[: options.chains]
        best = leading[0]
        is_poor = scores[leading] < scores[best] - _POOR_START_NATS
        return ends[np.where(is_poor, best, leading)]


def _nodes_without_prior(problem: Problem, options: BayesOptions) -> list[int]:
    """The nodes whose prior is to be learned. A prior of no pseudo-counts is refused."""
    priors = prior_by_node(problem.network, options.prior)
    free = [node for node in range(len(priors)) if node not in problem.fixed]
    for text in dict.fromkeys(priors[node] for node in free):
        if text and parse_prior(text).weight == 0:
            raise InputError(
                f"bayes has no posterior under the prior {text!r}: leave the prior out to have it learned, "
                "or use the method map for maximum likelihood"
            )
    return [node for node in free if priors[node] is None and problem.network.cards[node] > 1]


def _sampler(problem: Problem, chains: int) -> Circuit | BlockSampler:
    """The circuit, which draws a row's gaps all at once; or blocks, if that is refused or too costly."""
    try:
        circuit = problem.circuit()
        n_gaps = int(np.count_nonzero(problem.data.values == GAP))
        if circuit.terms <= max(_MOST_TERMS, _MOST_TERMS_PER_GAP * n_gaps):
            return circuit
    except TooLargeError:
        pass
    return BlockSampler(problem.network, problem.data, chains, problem.threads)
