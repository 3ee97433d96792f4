"""What the network readers share: a network and its CPTs gathered piece by piece, and numbers parsed from text."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pipeline.formats.networks import properties
from pipeline.model import InputError, Network, TooLargeError, suggest
from pipeline.model.arrays import Bools, Floats
from pipeline.model.declared import FIXED, NOTHING, Stated, Utility
from pipeline.model.errors import listed, quoted
from pipeline.model.intervals import Intervals, between
from pipeline.model.network import MAX_CELLS, MAX_NODES, MAX_PARENTS, NEGATIVE_ZERO
from pipeline.model.placeholders import with_unlearned

MAX_UTILITY_VALUES = 2**22
_REMEDIES = {
    "temporal": ". Unroll the network over time, with GeNIe's Unroll or Netica's Expand Time, and save that",
    **dict.fromkeys(["continuous", "equation"], ". Discretise it in the tool that made it, and save its CPT"),
}
_NUMBER = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
_POINT = re.compile(rf"\s*+\(?\s*+({_NUMBER})[\s,]++({_NUMBER})\s*+\)?\s*+")


@dataclass
class NetworkBuilder:
    """The parts of a network, by node name, as a reader finds them.

    A reader adds the nodes, then the families, takes `structure()` for the shapes, fills `cpts` and calls `build()`.
    """

    name: str = "network"
    states: dict[str, list[str]] = field(default_factory=dict)
    parents: dict[str, list[str]] = field(default_factory=dict)
    cpts: dict[str, Floats] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    sizes: dict[str, tuple[float, float]] = field(default_factory=dict)
    stated: dict[str, Stated] = field(default_factory=dict)
    own_properties: dict[str, dict[str, str]] = field(default_factory=dict)  # see `properties`
    intervals: dict[str, Intervals] = field(default_factory=dict)
    titles: dict[str, tuple[str, ...]] = field(default_factory=dict)
    decisions: list[str] = field(default_factory=list)  # They are nodes too, and need no family and no CPT.
    utilities: dict[str, Utility] = field(default_factory=dict)

    def add_node(self, node: str, states: list[str], count: str | None = None) -> None:
        """Declare a node. `count` is its number of states, if the file gives that too."""
        self._require_new(node)
        if count is not None and int(count) != len(states):
            raise InputError(f"node {node!r} declares {count} states and lists {len(states)}: {listed(states)}")
        self.states[node] = states

    def add_utility(self, name: str) -> None:
        """Declare a utility node, whose value is not yet known."""
        self._require_new(name)
        if not name:
            raise InputError("a utility node has no name")
        self.utilities[name] = Utility((), np.array(np.nan))

    def define_utility(self, name: str, parents: list[str], numbers: str | None) -> None:
        """Give a utility its parents, all of which must be declared, and its values with the last parent fastest."""
        self._require_nodes(parents)
        if len(set(parents)) < len(parents):
            raise InputError(f"the utility {name!r} lists a parent twice")
        shape = [len(self.states[parent]) for parent in parents]
        n_values = math.prod(shape) + sum(own.values.size for own in self.utilities.values())
        if n_values > MAX_UTILITY_VALUES or len(parents) > MAX_PARENTS:
            raise TooLargeError(
                f"with {name!r}, the utilities have more than the limit of {MAX_UTILITY_VALUES:,} values"
            )
        values = np.full(shape, np.nan) if numbers is None else _parse_values(numbers, name, math.prod(shape))
        self.utilities[name] = Utility(tuple(parents), values.reshape(shape))

    def define_sum(self, name: str, parts: list[str], weights: str) -> None:
        """Make a utility the weighted sum of some that are declared before it."""
        earlier = list(self.utilities)[: list(self.utilities).index(name)]
        if strangers := [part for part in parts if part not in earlier]:
            raise InputError(f"the utility {name!r} sums {quoted(strangers[0])}, which is no utility before it")
        self.utilities[name] = Utility(tuple(parts), _parse_values(weights, name, len(parts)), is_sum=True)

    def _require_new(self, node: str) -> None:
        if node in self.states or node in self.utilities:
            raise InputError(f"node {node!r} is declared twice")
        if len(self.states) + len(self.utilities) >= MAX_NODES:
            raise TooLargeError(f"the network has more than the limit of {MAX_NODES:,} nodes")

    def _require_nodes(self, members: Sequence[str]) -> None:
        for member in members:
            if member in self.utilities:
                raise InputError(f"the utility {member!r} cannot be a parent, since it has no states")
            if member not in self.states:
                raise InputError(f"node {quoted(member)} is not declared{suggest(member, self.states)}")

    def add_family(self, node: str, parents: list[str]) -> None:
        """Give a node its parents. All of them must be declared already."""
        self._require_nodes([node, *parents])
        if node in self.parents:
            raise InputError(f"node {node!r} has two CPTs")
        self.parents[node] = parents

    def add_property(self, node: str, text: str) -> None:
        """Keep `position = (x, y)` and `label = ...`, which an editor shows, and our own properties."""
        key, _, value = text.partition("=")
        if key.strip().lower() == "position" and (point := parse_point(value)):
            self.positions[node] = point
        elif key.strip().lower() == "label" and value.strip():
            self.labels[node] = value.strip()
        else:
            self.add_own_property(node, key.strip(), value)

    def add_own_property(self, node: str, key: str, value: str) -> None:
        """Keep a property, if it is one of ours."""
        if key.startswith(properties.PREFIX):
            self.own_properties.setdefault(node, {})[key] = value

    def state(self, node: str, **what: Any) -> None:
        """Add to what is `Stated` of a node."""
        self.stated[node] = replace(self.stated.get(node, NOTHING), **what)

    def structure(self) -> Network:
        """The network with no CPTs. Building it checks the limits before any CPT is allocated."""
        return Network(self.states, self.parents)

    def add_experience(self, node: str, words: list[str]) -> None:
        """Record the experience of each parent configuration, or one number for all of them.

        A negative number fixes the probabilities. A word that is not a number is refused only if a fit uses it.
        """
        worth: list[float | str] = []
        for word in words:
            try:
                worth.append(FIXED if float(word) < 0 else float(word))
            except ValueError:
                worth.append(word)
        if worth:
            self.state(node, experience=tuple(worth * self._n_rows(node) if len(worth) == 1 else worth))

    def build(self) -> Network:
        """The network. It has no `theta` if any row is absent or a placeholder, but for that of a node of one state."""
        for node in self.decisions:
            self.parents.setdefault(node, [])
            self.cpts.pop(node, None)  # A policy that the file holds plays no part.
        self.utilities = {
            name: replace(own, label=self.labels.pop(name, None), position=self.positions.pop(name, None))
            for name, own in self.utilities.items()
        }
        self.sizes = {node: size for node, size in self.sizes.items() if node in self.states}
        self.own_properties = {node: own for node, own in self.own_properties.items() if node in self.states}
        for node in self.states:
            if node not in self.parents:
                raise InputError(f"node {node!r} has no CPT; is the file cut short?")
        unlearned = {node: self._unlearned_rows(node) for node in self.states}
        has_numbers = not all(rows.all() for rows in unlearned.values()) or len(self.decisions) == len(self.states)
        network = Network(
            self.states,
            self.parents,
            {node: self._with_stand_ins(node, rows) for node, rows in unlearned.items()} if has_numbers else None,
            name=self.name,
            labels=self.labels,
            positions=self.positions,
            sizes=self.sizes,
        )
        if has_numbers:
            unlearned = {node: rows for node, rows in unlearned.items() if rows.any() and len(self.states[node]) > 1}
        unlearned = {node: rows for node, rows in unlearned.items() if node not in self.decisions}
        if unlearned:
            network = with_unlearned(network, unlearned)
        for node in self.own_properties:
            self._read_own_properties(network, node)
        sorted_as_text = [
            node for node, own in self.own_properties.items() if properties.is_unordered(own, self.states[node])
        ]
        network.declared = replace(
            network.declared,
            stated={node: stated for node, stated in self.stated.items() if stated != NOTHING},
            unordered=frozenset(sorted_as_text),
            intervals=self.intervals,
            titles=self.titles,
            decisions=tuple(self.decisions),
            utilities=self.utilities,
        )
        return network

    def _n_rows(self, node: str) -> int:
        return math.prod(len(self.states[parent]) for parent in self.parents[node])

    def _unlearned_rows(self, node: str) -> Bools:
        if node not in self.cpts:
            return np.ones(self._n_rows(node), bool)
        rows = self.cpts[node].reshape(-1, len(self.states[node]))
        unlearned = placeholder_rows(rows)
        if marked := set(self.own_properties.get(node, {}).get(properties.UNLEARNED, "").split()):
            is_marked = np.array([str(row) in marked or "all" in marked for row in range(len(rows))])
            unlearned |= is_marked & (np.ptp(rows, axis=1) < NEGATIVE_ZERO)
        return unlearned

    def _with_stand_ins(self, node: str, unlearned: Bools) -> Floats:
        if not unlearned.any():
            return self.cpts[node]
        card = len(self.states[node])
        rows = self.cpts[node].reshape(-1, card) if node in self.cpts else np.zeros(card)
        return np.where(unlearned[:, None], 1 / card, rows)

    def _read_own_properties(self, network: Network, node: str) -> None:
        """What the format itself states comes first, since another tool may have changed it."""
        own = self.own_properties[node]
        if not self.stated.get(node, NOTHING).experience:
            self.add_experience(node, own.get(properties.EXPERIENCE, "").split())
        self.stated[node] = properties.with_properties(self.stated.get(node, NOTHING), own, network, node)
        intervals = between(parse_numbers(own.get(properties.EDGES, ""), node))
        if intervals and len(intervals) == len(self.states[node]):
            self.intervals.setdefault(node, intervals)


def placeholder_rows(rows: Floats) -> Bools:
    """Which rows of a CPT [row, state] are all 0, all -1 or all NaN, which says that they are still to be learned."""
    return (rows == 0).all(axis=1) | (rows == -1).all(axis=1) | np.isnan(rows).all(axis=1)


class CptBuilder:
    """One node's CPT. Its rows, one for each parent configuration, may be filled in any order."""

    def __init__(self, structure: Network, node: str) -> None:
        self._structure = structure
        self._node = node
        self._shape = structure.shape(node)
        self._cpt = np.zeros((math.prod(self._shape[:-1]), self._shape[-1]))  # [row, state]
        self._filled = np.zeros(len(self._cpt), bool)  # [row]
        self._default: list[float] | None = None
        self._parents = structure.family(node)[:-1]
        self._indices = [state_positions(structure.states[parent]) for parent in self._parents]

    def put(self, labels: Sequence[str], numbers: str, *, by_index: bool = False) -> None:
        """Set the row for these states of the parents. With `by_index`, a whole number is a state's index."""
        if len(labels) != len(self._parents):
            raise InputError(f"node {self._node!r} has {len(self._parents)} parents, but a row names {listed(labels)}")
        row = 0
        for parent, index, label in zip(self._parents, self._indices, labels, strict=True):
            state = int(label) if by_index and re.fullmatch("[0-9]{1,9}", label) else index.get(label)
            if state is None or state >= len(index):
                name = self._structure.names[parent]
                raise InputError(f"node {self._node!r}: its parent {name!r} has no state {quoted(label)}")
            row = row * len(index) + state
        if self._filled[row]:
            raise InputError(f"{self._describe(row)} is given twice")
        self._cpt[row] = self._one_row(numbers)
        self._filled[row] = True

    def put_default(self, numbers: str) -> None:
        """Set the numbers of every row that is not given."""
        if self._default is not None:
            raise InputError(f"node {self._node!r} has two default rows")
        self._default = self._one_row(numbers)

    def put_all(self, numbers: str, *, child_slowest: bool) -> None:
        """Set the whole CPT. The last parent changes fastest among the parents."""
        if self._filled.any():
            raise InputError(f"node {self._node!r} has a whole CPT and other rows too")
        values = parse_cpt(numbers, self._node, self._cpt.size)
        self._cpt[:] = values.reshape(self._shape[-1], -1).T if child_slowest else values.reshape(self._cpt.shape)
        self._filled[:] = True

    def store(self, builder: NetworkBuilder) -> None:
        """Hand over the finished CPT; nothing, if no numbers were given."""
        if self._default is not None:
            self._cpt[~self._filled] = self._default
        elif not self._filled.any():
            return
        elif not self._filled.all():
            raise InputError(f"{self._describe(int(np.argmin(self._filled)))} is missing")
        builder.cpts[self._node] = self._cpt

    def _one_row(self, numbers: str) -> list[float]:
        values = parse_numbers(numbers, self._node)
        if len(values) != self._shape[-1]:
            raise InputError(f"node {self._node!r} has {self._shape[-1]} states, but a row has {len(values)} numbers")
        return values

    def _describe(self, row: int) -> str:
        first = np.searchsorted(self._structure.row_starts, self._structure.cells(self._node).start)
        return self._structure.describe_row(int(first) + row)


def deterministic_cpt(node: str, results: Sequence[str | None], index: Mapping[str, int], n_states: int) -> Floats:
    """The CPT [parent configuration, state] in which each parent configuration is certain of its result.

    `index` gives the state that each result names. A result of None leaves zeros, which mean "not yet learned".
    """
    cpt = np.zeros((len(results), n_states))
    for configuration, result in enumerate(results):
        if result is None:
            continue
        if result not in index:
            raise InputError(f"node {node!r} has no state {quoted(result)}")
        cpt[configuration, index[result]] = 1
    return cpt


def state_positions(states: Sequence[str]) -> dict[str, int]:
    """Each state's index, by its name."""
    return {state: position for position, state in enumerate(states)}


def parse_numbers(text: str, node: str) -> list[float]:
    """Numbers parted by commas or spaces. An error names `node`."""
    words = text.replace(",", " ").split(maxsplit=MAX_CELLS)
    if len(words) > MAX_CELLS:
        raise TooLargeError(f"the CPT of node {node!r} has more than the limit of {MAX_CELLS:,} entries")
    try:
        return list(map(float, words))
    except ValueError:
        word = next(word for word in words if not re.fullmatch(_NUMBER, word))
        raise InputError(f"node {node!r}: {quoted(word)} is not a number") from None


def parse_cpt(text: str, node: str, size: int) -> Floats:
    """A node's whole CPT, flat. It must have `size` numbers."""
    values = np.array(parse_numbers(text, node))
    if values.size != size:
        hint = "; write decimals with a point, not a comma" if re.search(r"\d,\d", text) and "." not in text else ""
        raise InputError(f"the CPT of node {node!r} has {values.size:,} numbers and needs {size:,}{hint}")
    return values


def _parse_values(text: str, name: str, size: int) -> Floats:
    """Those of a utility. One that is NaN is not known."""
    values = np.array(parse_numbers(text, name))
    if values.size != size:
        raise InputError(f"the utility {name!r} has {values.size:,} numbers and needs {size:,}")
    if np.isinf(values).any():
        raise InputError(f"the utility {name!r} has a value that is infinite")
    return values


def parse_point(text: str) -> tuple[float, float] | None:
    """`(x, y)` or `(x y)`; None for anything else, since a layout is no reason to refuse a network."""
    match = _POINT.fullmatch(text)
    if match and math.isfinite(float(match[1]) + float(match[2])):
        return float(match[1]), float(match[2])
    return None


def unsupported(node: str, kind: str) -> InputError:
    """The error to raise for a node of a kind that is not read."""
    remedy = _REMEDIES.get(kind, "")
    return InputError(
        f"node {node!r} is of the kind {quoted(kind)}; only discrete chance, decision and utility nodes are read"
        f"{remedy}"
    )
