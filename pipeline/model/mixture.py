"""What answers are averaged over: one network, or the graphs of a learned structure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.model.arrays import Floats, Ints
from pipeline.model.errors import notify
from pipeline.model.network import Network
from pipeline.model.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Mixture:
    """The weighted mean of its members' distributions. All have the nodes and the states of `network`."""

    network: Network  # the one that the user holds
    posterior: Posterior | None = None

    @property
    def has_graphs(self) -> bool:
        """Whether the arcs were learned, so that the members are not just the network."""
        return bool(self.posterior and self.posterior.graphs)

    @property
    def members(self) -> list[Network]:
        """Each has its mean CPTs."""
        return (
            [graph.network for graph in self.posterior.graphs] if self.posterior and self.has_graphs else [self.network]
        )

    @property
    def draws(self) -> list[Posterior]:
        """Those of each member's CPTs, if there are any."""
        if self.posterior is None:
            return []
        return [graph.draws for graph in self.posterior.graphs] or [self.posterior]

    @property
    def n_draws(self) -> int:
        """Over all the members."""
        return sum(map(len, self.draws))

    @property
    def weights(self) -> Floats:
        """[member]. Each has draws in proportion to its probability."""
        return np.array(list(map(len, self.draws))) / self.n_draws if self.has_graphs else np.ones(1)

    def picked(self, n: int | None, rng: np.random.Generator) -> Iterator[tuple[Network, Posterior, Ints, Ints]]:
        """Take n draws at random, or else all in order. None comes again until all have come, which earns a note.

        For each member that has any, this gives its draws, the numbers of those taken, and their places among the n.
        """
        numbers = np.arange(self.n_draws)
        if n is not None:
            if n > self.n_draws:
                notify(f"the fit kept {self.n_draws:,} draws of the CPTs, so some of the {n:,} are the same")
            numbers = np.concatenate([rng.permutation(numbers) for _ in range(math.ceil(n / self.n_draws))])[:n]
        first = 0
        for member, draws in zip(self.members, self.draws, strict=True):
            places = np.flatnonzero((first <= numbers) & (numbers < first + len(draws)))
            if len(places):
                yield member, draws, numbers[places] - first, places
            first += len(draws)

    def log_mean(self, log_likelihoods: Floats) -> Floats:
        """The log-likelihood of some evidence, from that under each member: [member, row]."""
        return np.logaddexp.reduce(np.log(self.weights)[:, None] + log_likelihoods)

    def shares(self, log_likelihoods: Floats) -> Floats:
        """The members' weights given some evidence, from its log-likelihood under each: [member] or [member, row]."""
        weights = self.weights * np.exp(log_likelihoods - log_likelihoods.max(axis=0)).T
        return weights.T / weights.sum(axis=-1)
