"""How an experiment's reference network and data are drawn."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

from pipeline.model import Dataset, Network
from pipeline.model.draw import Seed, random_tables, sample_rows, stream
from pipeline.simulate.missingness import Missingness, described, hide
from pipeline.simulate.networks import GENERATORS


@dataclass(frozen=True)
class Design:
    """Everything that the data depend on, besides the seed and the experiment's number."""

    network: Network | str  # a network, or the name of a generator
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
        tables = network.theta.astype("<f8").tobytes() if network.has_tables else b""
        return _digest(json.dumps([network.names, network.states, network.parents]).encode() + tables)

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
        if isinstance(self.network, str):
            reference = GENERATORS[self.network](rng, self.concentration)
        else:
            reference = self.network if self.given else random_tables(self.network, rng, self.concentration)
        values = sample_rows(reference, self.n, rng)
        return reference, Dataset(reference, hide(values, self.missingness.rates(reference, values), rng))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
