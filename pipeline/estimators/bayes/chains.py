"""Gibbs chains over the missing values, the prior and the CPTs. In each chain, an iteration draws in turn

    missing values ~ P(missing values | observed values, theta), of which only the counts are kept
    prior ~ P(prior | counts), with theta summed out: see `hierarchy`
    theta[row] ~ Dirichlet(counts[row] + alpha[row] + base[row] + peaks[row])

A short run of EM first puts the chains in the bulk of the posterior.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.engine import BlockSampler, RowSampler, sizes_of_respondents
from pipeline.engine.jit.chain_lanes import CHAIN_LANES, by_chain, put_on_lanes
from pipeline.estimators.bayes.batch import ChainBatch
from pipeline.estimators.bayes.constrained import truncated
from pipeline.estimators.bayes.hidden.swaps import Swaps
from pipeline.estimators.bayes.jumps import Jumps
from pipeline.estimators.bayes.prior.hierarchy import WORTH
from pipeline.estimators.bayes.prior.moves import TURNS
from pipeline.estimators.clock import Budget
from pipeline.estimators.em import Climbed, climb, climb_to_own_labels, smoothed_step, squarem, starting_tables
from pipeline.estimators.forecast import Forecast
from pipeline.estimators.hidden_states import interchangeable
from pipeline.estimators.options import BayesOptions
from pipeline.estimators.priors import SIMPLE_PRIOR, learns_worth, parse_prior, with_default
from pipeline.estimators.problem import Problem
from pipeline.model import MISSING, InputError, TooLargeError
from pipeline.model.arrays import Bools, Floats
from pipeline.model.draw import stream
from pipeline.model.weights import are_sampling_weights

# Rows are drawn whole unless that takes more terms than both of these: in all, and for each missing value.
_MOST_TERMS = 2**25
_MOST_TERMS_PER_VALUE = 500
# What the rest of an iteration costs beside the missing values, in terms of a forward pass.
_WORK_OF_A_CELL = 45
_WORK_OF_A_LEARNED_CELL = 250  # in each update of the prior
_WORK_OF_AN_ITERATION = 20_000
_LEAST_ALPHA = 1e-300  # An alpha of 0 marks a cell as impossible.
_MOST_PRIOR_UPDATES = 4  # in one iteration, while together they cost at most half as much as its missing values
_FIRST_PRIOR_ITERATIONS = 64  # on the wholly observed families, so that EM starts under a likely prior
_HIDDEN_RESTARTS = 16
_SWAP_ONE_IN = 4  # iterations
_JUMP_ONE_IN = 6
# The least pseudo-counts around hidden nodes. With none, a class that empties, or an entry that nears 0, stays so.
_FLOOR_OF_A_HIDDEN_ROOT = 1.0
_FLOOR_NEAR_HIDDEN = 0.3
_MOST_FLOOR_IN_A_ROW = 1.5
_RANDOM_ROW_WORTH = 4  # in rows of data, where a start mixes the two
# EM need only reach the bulk of the posterior: it stops when a step gains this little, or after this many.
_START_NATS = 0.05
_START_STEPS = 150
_POOR_START_NATS = 20  # A restart that ends this far below the best gives way to the best.


class Chains:
    """The state of every chain. `sampler` draws the missing values, and the nodes in `learned` learn their prior.
    Those of them in `given` build it on their own CPTs.

    `work` is what an iteration of one batch costs, in terms of a forward pass. The `budget` is for finding where the
    chains start. Under knowledge, the CPTs that have bounds or monotone arcs take the `limited_prior` [cell], which is
    NaN elsewhere.
    """

    def __init__(
        self, problem: Problem, options: BayesOptions, budget: Budget, limited_prior: Floats | None = None
    ) -> None:
        network = problem.network
        self._problem = problem
        self._n_chains = options.chains
        self.learned = nodes_without_prior(problem, options)
        self._allowed = problem.parameterisation.allowed(options.prior)
        alpha = problem.parameterisation.pseudo_counts(with_default(options.prior, SIMPLE_PRIOR))
        alpha = np.maximum(alpha, _LEAST_ALPHA) * self._allowed
        n_limited = 0
        if limited_prior is not None:
            is_limited = ~np.isnan(limited_prior)
            n_limited = int(is_limited.sum())
            alpha[is_limited] = limited_prior[is_limited]
            self.learned = [node for node in self.learned if not is_limited[network.cells(node)].any()]
        priors = problem.parameterisation.priors(options.prior)
        self.given = [node for node in self.learned if learns_worth(priors[node])]
        if self.given and not network.has_tables:
            raise InputError("the prior given needs a network with CPTs, and this is a bare structure")
        self.sampler = _sampler(problem, options.chains, stream(*problem.seed, "gaps"))
        prior_work = _WORK_OF_A_LEARNED_CELL * np.diff(network.offsets)[self.learned].sum() + _WORK_OF_AN_ITERATION
        self._prior_updates = int(np.clip(self.sampler.work / (2 * prior_work), 1, _MOST_PRIOR_UPDATES))
        self.work = float(self.sampler.work + self._prior_updates * prior_work + _WORK_OF_A_CELL * problem.free.sum())
        self.work += truncated.WORK_OF_A_CELL * n_limited

        self.floor = self._floor_around_hidden_nodes()  # [cell]
        self._swaps = self._swaps_of_named_states(options)
        self._jumps: Jumps | None = None
        self._n_iterations = 0
        self._batches = []
        for first in range(0, options.chains, CHAIN_LANES):
            rng = stream(*problem.seed, "chain", first)
            batch = ChainBatch(problem, self.learned, alpha, rng, set(self.given))
            batch.raise_floor(self.floor)
            batch.drawn_counts.array[...] = self.sampler.observed_counts[:, None]
            batch.take_counts()
            self._batches.append(batch)
        self._theta = [batch.theta for batch in self._batches]
        self._counts = [batch.drawn_counts for batch in self._batches]
        for iteration in range(_FIRST_PRIOR_ITERATIONS):
            problem.progress("Starting the prior", iteration, _FIRST_PRIOR_ITERATIONS)
            for batch in self._batches:
                batch.update_prior()
            if iteration % len(TURNS) == len(TURNS) - 1:
                self.tune()
            if budget.is_spent():
                break
        if isinstance(self.sampler, BlockSampler):
            start = self._start_in_blocks(self.sampler, options)
        else:
            start = self._start_by_em(options, budget)
        put_on_lanes(self._theta, problem.parameterisation.moved_inside(start))
        for batch in self._batches:
            batch.start_moving()

    def __len__(self) -> int:
        return self._n_chains

    @property
    def theta(self) -> Floats:
        """The CPTs as last drawn: [cell, chain]. Like the next four, it may change with the next iteration."""
        return by_chain(self._theta, self._n_chains)

    @property
    def mean(self) -> Floats:
        """The CPTs' mean, given the counts and the prior."""
        return by_chain([batch.mean for batch in self._batches], self._n_chains)

    @property
    def counts(self) -> Floats:
        """Those of the completed data."""
        return by_chain(self._counts, self._n_chains)

    @property
    def alpha(self) -> Floats:
        """The prior's pseudo-counts, before any peak."""
        by_effects = by_chain([batch.prior.alpha for batch in self._batches], self._n_chains)
        return by_effects + by_chain([batch.prior.base for batch in self._batches], self._n_chains)

    @property
    def peaks(self) -> Floats:
        """What the peaks add to them."""
        return by_chain([batch.prior.peaks for batch in self._batches], self._n_chains)

    @property
    def shared(self) -> Floats:
        """The centres and the spreads that all nodes' priors share: [quantity, chain]."""
        centres = by_chain([batch.prior.centres for batch in self._batches], self._n_chains)
        spreads = by_chain([batch.prior.spreads for batch in self._batches], self._n_chains)
        return np.vstack([centres, spreads])

    @property
    def logs(self) -> Floats:
        """The logarithms of the nodes' own parameters: [parameter, chain]."""
        return by_chain([batch.prior.logs for batch in self._batches], self._n_chains)

    def worths(self, logs: Floats) -> dict[int, float]:
        """Under these `logs` [parameter], the worth of each node whose prior builds on its own CPT."""
        own = logs[self._batches[0].prior.kinds == WORTH]
        return dict(zip(self.given, np.exp(own).tolist(), strict=True))

    def hold_parameters(self, logs: Floats) -> None:
        """Give the prior of every chain these `logs` [parameter], for good."""
        self._prior_updates = 1
        for batch in self._batches:
            batch.hold_parameters(logs)

    def replace_prior(self, cells: Bools, alpha: Floats) -> None:
        """Give some whole rows the fixed pseudo-counts `alpha` [cell]. The prior's parameters must be held."""
        for batch in self._batches:
            batch.replace_prior(cells, alpha)
        if self._jumps:
            self._jumps.candidates &= ~cells[self._problem.network.row_starts[:-1]]

    @property
    def may_start_jumps(self) -> bool:
        """Whether `start_jumps` is possible, and has yet to be called."""
        return self._jumps is None and self._has_plain_counts

    def start_jumps(self, candidates: Bools) -> None:
        """From now on, these rows [row] also gain and lose their peaks by `Jumps`."""
        assert isinstance(self.sampler, RowSampler)
        self._jumps = Jumps(self._problem.network, self.sampler, candidates, stream(*self._problem.seed, "jumps"))

    def raise_floor(self, floor: Floats) -> None:
        """Add these pseudo-counts [cell] to the prior of every chain."""
        self.floor = self.floor + floor
        for batch in self._batches:
            batch.raise_floor(floor)

    def restart_from(self, donor: int, chain: int, nodes: Sequence[int]) -> None:
        """Give a chain another's CPTs and priors of these nodes. Its missing values must be drawn a row at a time."""
        source, source_lane = divmod(donor, CHAIN_LANES)
        target, target_lane = divmod(chain, CHAIN_LANES)
        for theirs, ours in zip(
            self._batches[source].state_of(nodes), self._batches[target].state_of(nodes), strict=True
        ):
            ours[:, target_lane] = theirs[:, source_lane]

    def iterate(self) -> None:
        """Move every chain one step on."""
        if self._jumps and self._n_iterations % _JUMP_ONE_IN == 0:
            for batch in self._batches:
                self._jumps.try_some(batch.prior, batch.theta)
        self.sampler.draw_counts(self._theta, self._counts)
        self._n_iterations += 1
        for batch in self._batches:
            if self._swaps and self._n_iterations % _SWAP_ONE_IN == 0:
                prior = batch.prior
                self._swaps.try_one(batch.drawn_counts.array, prior.alpha.array + prior.base.array + prior.peaks.array)
            batch.take_counts()
            for _ in range(self._prior_updates):
                batch.update_prior()
            batch.draw_tables()

    def tune(self) -> None:
        """Fit the sampler's steps to the iterations since the last call. Calls must grow ever rarer."""
        for batch in self._batches:
            batch.tune()

    @property
    def _has_plain_counts(self) -> bool:
        """Whether the counts, as they are drawn, are all that a chain holds of its missing values and its CPTs."""
        parameterisation = self._problem.parameterisation
        has_plain_cpts = not (parameterisation.inequalities or len(parameterisation.followers))
        return has_plain_cpts and isinstance(self.sampler, RowSampler) and not are_sampling_weights(self._problem.data)

    def _swaps_of_named_states(self, options: BayesOptions) -> Swaps | None:
        problem = self._problem
        named = sorted(set(problem.hidden) - set(interchangeable(problem, options.prior)))
        return Swaps(problem, named, stream(*problem.seed, "swaps")) if named and self._has_plain_counts else None

    def _floor_around_hidden_nodes(self) -> Floats:
        """The least pseudo-counts [cell] of the CPTs that have a hidden node in their family."""
        network = self._problem.network
        hidden = set(self._problem.hidden)
        floor = np.zeros(network.n_cells)
        for node in set(self.learned) - set(self.given):
            if hidden.intersection(network.family(node)):
                floor[network.cells(node)] = min(_FLOOR_NEAR_HIDDEN, _MOST_FLOOR_IN_A_ROW / network.cards[node])
            if node in hidden and not network.parents[node]:
                floor[network.cells(node)] = _FLOOR_OF_A_HIDDEN_ROOT
        return floor * self._allowed

    def _start_in_blocks(self, sampler: BlockSampler, options: BayesOptions) -> Floats:
        """Fill the missing values at random, and return the first CPTs [chain, cell]. EM is too costly here."""
        if options.start == "given":
            given = self._problem.network.theta
            sampler.start((given > 0) & self._allowed)
            return given[None]
        sampler.start(self._allowed)
        for batch in self._batches:
            batch.draw_tables()
        return self.mean.T

    def _start_by_em(self, options: BayesOptions, budget: Budget) -> Floats:
        """CPTs [chain, cell] in the bulk of the posterior: a chain on large data would take long to walk there."""
        problem = self._problem
        # CPTConstraints are costly to keep to, and matter here only where they tell hidden states apart.
        inequalities = problem.parameterisation.inequalities
        if inequalities and not (problem.hidden and inequalities.is_quick):
            problem = problem.under(problem.parameterisation.relaxed())
        n_restarts = options.chains
        if options.start == "random" and problem.hidden:
            n_restarts = max(n_restarts, _HIDDEN_RESTARTS)
        theta = starting_tables(problem, options.start, range(n_restarts), options.prior)
        if options.start == "random":
            # What the complete families say, and random rows where they say little.
            counts = self.sampler.observed_counts + _RANDOM_ROW_WORTH * theta
            theta = problem.parameterisation.conformed(problem.hold_fixed(problem.network.normalise(counts)))
        alpha = np.median(self.alpha, axis=1) * problem.free
        alpha[problem.parameterisation.followers] = 0.0
        step = smoothed_step(problem, alpha, prune=True)
        tol = _START_NATS / max(abs(step(theta[:1]).log_likelihood[0]), 1)
        forecast = Forecast(problem, "Starting the chains, iterations", n_restarts, budget)
        ends = np.empty_like(theta)

        def climb_from(start: Floats, ends: Floats) -> Climbed:
            return climb(squarem(problem, step, start, _START_STEPS), ends, tol, _START_STEPS, forecast, budget)

        scores = climb_to_own_labels(problem, options.prior, climb_from, theta, ends).score
        leading = np.argsort(-scores, kind="stable")[: options.chains]
        best = leading[0]
        is_poor = scores[leading] < scores[best] - _POOR_START_NATS
        return ends[np.where(is_poor, best, leading)]


def nodes_without_prior(problem: Problem, options: BayesOptions) -> list[int]:
    """The nodes whose prior is to be learned. A prior of no pseudo-counts is refused."""
    priors = problem.parameterisation.priors(options.prior)
    free = [node for node in range(len(priors)) if node not in problem.fixed]
    for text in dict.fromkeys(priors[node] for node in free):
        if text and not learns_worth(text) and parse_prior(text).weight == 0:
            raise InputError(
                f"bayes has no posterior under the prior {text!r}: leave the prior out to have it learned, "
                "or use the method map for maximum likelihood"
            )
    is_learned = [text is None or learns_worth(text) for text in priors]
    return [node for node in free if is_learned[node] and problem.network.cards[node] > 1]


def _sampler(problem: Problem, chains: int, rng: np.random.Generator) -> RowSampler | BlockSampler:
    """One that draws a row's missing values all at once; or in blocks, if the circuit is refused or too costly."""
    try:
        circuit = problem.circuit()
        n_missing = int(np.count_nonzero(problem.data.values == MISSING))
        if circuit.terms <= max(_MOST_TERMS, _MOST_TERMS_PER_VALUE * n_missing):
            is_sample = are_sampling_weights(problem.data)
            sizes = sizes_of_respondents(problem.network, problem.data, circuit) if is_sample else None
            return RowSampler(circuit, rng, problem.threads, sizes)
    except TooLargeError:
        pass
    return BlockSampler(problem.network, problem.data, chains, rng, problem.threads)
