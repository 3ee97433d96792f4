"""A Metropolis move that gives rows of the CPTs a peak, or takes it away, with the missing values summed out.

A row with a tall peak is all but deterministic, and so are the completions drawn under it, which then confirm the peak.
A row without one fills in exceptions, which rule a peak out. The observed values may favour neither, and yet the Gibbs
sampler may take thousands of iterations to get from one to the other.

Each of some rows is offered the other case, with entries drawn from their posterior given the wholly observed families.
It takes the offer with the chance that would be right if no other row changed:

    odds of a jump = (odds of a peak, given those families)**(+1 or -1) * likelihood ratio of the incomplete families

Rows interact, so a Metropolis step then accepts or refuses all the jumps together.
"""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.engine import RowSampler
from pipeline.engine.jit.chain_lanes import CHAIN_LANES, Vectors
from pipeline.estimators.bayes.prior.hierarchy import PEAK, SHARE, Hierarchy
from pipeline.estimators.bayes.tables import LEAST_PROBABILITY
from pipeline.model import Network
from pipeline.model.arrays import Bools, Floats, Ints

_FIRST_SHARE = 0.25  # of the candidates, that get an offer at one time
_BEST_ACCEPTANCE = 0.6
_TINY = 1e-300


class _Rows:
    """Some rows of the CPTs. Their entries are `cells`, and arrays for those are [entry, lane]."""

    def __init__(self, network: Network, numbers: Ints) -> None:
        self.sizes = network.row_sizes[numbers]
        self.firsts = network.row_starts[numbers]
        self._starts = np.cumsum(self.sizes) - self.sizes
        self.cells = self.spread(self.firsts - self._starts) + np.arange(self.sizes.sum())

    def spread(self, by_row: np.ndarray) -> np.ndarray:
        return np.repeat(by_row, self.sizes, axis=0)

    def reduced(self, operation: np.ufunc, by_entry: Floats) -> Floats:
        return operation.reduceat(by_entry, self._starts)


class Jumps:
    """For the `candidates` [row], whose priors must be learned."""

    def __init__(self, network: Network, sampler: RowSampler, candidates: Bools, rng: np.random.Generator) -> None:
        self._network = network
        self._sampler = sampler
        self.candidates = candidates
        self._rng = rng
        self._share = _FIRST_SHARE
        self._n_tries = 0
        self._proposed = Vectors(network.n_cells)
        self._other = Vectors(network.n_cells)

    def try_some(self, prior: Hierarchy, theta: Vectors) -> None:
        """Move a batch's CPTs and its peaks. Its missing values must be drawn afresh after this."""
        numbers = np.flatnonzero(self.candidates & (self._rng.random(len(self.candidates)) < self._share))
        if not len(numbers):
            return
        rows = _Rows(self._network, numbers)
        bounds = np.column_stack([rows.firsts, rows.firsts + rows.sizes])
        log_odds, peaks, offered = self._offers(prior, rows)
        self._other.array[rows.cells] = offered
        log_likelihood, gains = self._sampler.weigh_changes(theta, self._other, bounds)
        forwards = log_odds + gains
        jumps = self._rng.logistic(size=forwards.shape) < forwards

        present = theta.array[rows.cells]
        self._proposed.array[...] = theta.array
        self._proposed.array[rows.cells] = np.where(rows.spread(jumps), offered, present)
        self._other.array[rows.cells] = np.where(rows.spread(jumps), present, offered)
        new_log_likelihood, gains = self._sampler.weigh_changes(self._proposed, self._other, bounds)
        backwards = np.where(jumps, -log_odds, log_odds) + gains

        against = np.where(jumps, -1.0, 1.0)  # The chance of what a row did is 1 / (1 + exp(against * its log odds)).
        by_row = jumps * log_odds + np.logaddexp(0.0, against * forwards) - np.logaddexp(0.0, against * backwards)
        gain = new_log_likelihood - log_likelihood + by_row.sum(axis=0)
        accepted = gain + self._rng.standard_exponential(CHAIN_LANES) > 0
        moves = rows.spread(jumps & accepted)
        theta.array[rows.cells] = np.where(moves, offered, present)
        prior.peaks.array[rows.cells] = np.where(moves, peaks, prior.peaks.array[rows.cells])

        self._n_tries += 1  # The share changes ever less, which keeps the chains correct.
        self._share = min(self._share * math.exp((accepted.mean() - _BEST_ACCEPTANCE) / math.sqrt(self._n_tries)), 1.0)

    def _offers(self, prior: Hierarchy, rows: _Rows) -> Sequence[Floats]:
        """The log odds [row, lane] of the other case, given the observed families; and its peaks and its entries."""
        parameters = prior.nodes["parameters"][np.searchsorted(prior.nodes["first_cell"], rows.firsts, "right") - 1]
        height = np.exp(prior.logs.array[parameters + PEAK])
        alpha = prior.alpha.array[rows.cells]
        own = alpha + prior.base.array[rows.cells]
        counts = self._sampler.observed_counts[rows.cells, None]
        with np.errstate(divide="ignore"):  # A kept zero has no pseudo-count.
            places = np.log(alpha / rows.spread(rows.reduced(np.add, alpha)))
        places += _gain_from_peak(np.maximum(own, _TINY), rows.spread(height), counts)
        log_odds = prior.logs.array[parameters + SHARE] + rows.reduced(np.logaddexp, places)
        log_odds -= _gain_from_peak(rows.reduced(np.add, own), height, rows.reduced(np.add, counts))

        has_peak = rows.reduced(np.add, prior.peaks.array[rows.cells]) > 0
        lots = places + self._rng.gumbel(size=places.shape)
        peaks = rows.spread(height * ~has_peak) * (lots == rows.spread(rows.reduced(np.maximum, lots)))
        shapes = np.maximum(own + counts + peaks, _TINY)
        logs = np.log(self._rng.standard_gamma(shapes + 1)) - self._rng.standard_exponential(shapes.shape) / shapes
        entries = np.exp(logs - rows.spread(rows.reduced(np.logaddexp, logs)))
        return np.where(has_peak, -log_odds, log_odds), peaks, np.maximum(entries, LEAST_PROBABILITY) * (own > 0)


def _gain_from_peak(pseudo_count: Floats, height: Floats, count: Floats) -> Floats:
    """log(rise(pseudo_count + height, count) / rise(pseudo_count, count))."""
    from scipy.special import gammaln  # Most runs make no jumps, and the import takes a tenth of a second.

    with_peak = gammaln(pseudo_count + height + count) - gammaln(pseudo_count + height)
    return with_peak - (gammaln(pseudo_count + count) - gammaln(pseudo_count))
