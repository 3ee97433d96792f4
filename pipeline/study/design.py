"""How an experiment's reference network and data are drawn: a source, then a mechanism."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.model import GAP, Dataset, InputError, Network
from pipeline.model.arrays import Bools, Ints
from pipeline.model.draw import Seed, random_tables, sample_rows, stream
from pipeline.simulate.missingness import Missingness, described
from pipeline.study.registry import MECHANISMS, SOURCES


@dataclass(frozen=True)
class Design:
    """Everything that the data depend on, besides the seed and the experiment's number."""

    network: Network | str  # a network, or the name of a source that draws one for each experiment
    n: int
    missingness: Missingness
    given: bool = False  # the network's own tables are the reference
    concentration: float | None = None  # of drawn tables' rows; None for uniform draws, normalised

    @cached_property
    def content(self) -> str:
        """A digest of the network that ignores its file's name, format and layout."""
        network = self.network
        if isinstance(network, str):
            return network
        structure = json.dumps([network.names, network.states, network.parents]).encode()
        tables = network.theta.astype("<f8").tobytes() if network.has_tables else b""
        return _digest(structure + tables)

    @cached_property
    def key(self) -> str:
        """The data key: designs that share it draw the same data."""
        parts = [self.content, self.given, self.concentration, self.n, described(self.missingness)]
        return _digest(json.dumps(parts, sort_keys=True).encode())

    def coordinates(self, seed: int, experiment: int) -> Seed:
        """What every random stream of one experiment derives from."""
        return (seed, self.key, experiment)

    def draw(self, seed: int, experiment: int) -> tuple[Network, Dataset]:
        """The reference network, and its sample with gaps."""
        rng = stream(*self.coordinates(seed, experiment), "data")
        reference = self._reference(rng)
        values = sample_rows(reference, self.n, rng)
        values[self._gaps(reference, values, rng)] = GAP
        return reference, Dataset(reference, values)

    def _reference(self, rng: np.random.Generator) -> Network:
        if isinstance(self.network, str):
            return SOURCES[self.network].load().draw(rng, self.concentration)
        if self.given:
            return self.network
        return random_tables(self.network, rng, self.concentration)

    def _gaps(self, reference: Network, values: Ints, rng: np.random.Generator) -> Bools:
        missingness = self.missingness
        mechanism = MECHANISMS[missingness.mechanism]
        rate = missingness.rates(reference, values) if mechanism.takes_rules else missingness.rate
        gaps = np.array(mechanism.load()(reference, values.copy(), rate, rng))
        if gaps.dtype != bool or gaps.shape != values.shape:
            raise InputError(
                f"the mechanism {mechanism.name!r} returned {gaps.dtype} of shape {gaps.shape}, "
                f"and must return booleans of shape {values.shape}"
            )
        gaps[:, [reference.index(node) for node in missingness.hidden]] = True
        return gaps


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
