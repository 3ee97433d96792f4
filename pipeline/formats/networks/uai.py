"""The format of the UAI inference competitions. It has no names: nodes become var_0, var_1, ... and states 0, 1, ..."""

import itertools
import math
import re
from collections.abc import Iterator

from pipeline.formats.networks.builder import Draft, parse_table
from pipeline.model import InputError, Network, TooLargeError
from pipeline.model.errors import quoted
from pipeline.model.network import MAX_CELLS, MAX_NODES, MAX_PARENTS, MAX_STATES


def read(text: str) -> Network:
    words = (match[0] for match in re.finditer(r"\S+", re.sub(r"(?:#|//)[^\n]*", "", text)))
    kind = next(words, "")
    if kind != "BAYES":
        raise InputError(f"a Bayesian network in UAI starts with BAYES, not {quoted(kind)}")
    draft = Draft()
    cards = [_count(words, "a node's states", MAX_STATES) for _ in range(_count(words, "nodes", MAX_NODES))]
    if sum(cards) > MAX_CELLS:
        raise TooLargeError(f"the tables have more than the limit of {MAX_CELLS:,} cells")
    numerals = list(map(str, range(max(cards, default=0))))
    for node, card in enumerate(cards):
        draft.add_node(f"var_{node}", numerals[:card])
    for _ in range(_count(words, "tables", MAX_NODES)):
        _read_scope(draft, words)
    _refuse_agrum(text, draft)
    structure = draft.structure()
    for name in draft.parents:
        listed = itertools.islice(words, _count(words, f"entries for {name}", MAX_CELLS))
        draft.tables[name] = parse_table(" ".join(listed), name, math.prod(structure.shape(name)))
    if extra := next(words, ""):
        raise InputError(f"found {quoted(extra)} after the last table")
    return draft.build()


def _refuse_agrum(text: str, draft: Draft) -> None:
    """aGrUM lists a table's rows in the opposite order to the specification's. Its comments give it away."""
    commented = len(re.findall(r"^[0-9]++(?: [0-9]++)++   # ", text, re.M))
    if commented == len(draft.parents) and any(len(parents) > 1 for parents in draft.parents.values()):
        raise InputError("this looks like pyAgrum's UAI, whose rows are not in the standard order; save it as BIF")


def _read_scope(draft: Draft, words: Iterator[str]) -> None:
    size = _count(words, "nodes in a table's scope", MAX_PARENTS + 1)
    scope = [f"var_{_count(words, 'a node in a scope', MAX_NODES)}" for _ in range(size)]
    if not scope:
        raise InputError(f"the scope of table {len(draft.parents) + 1} is empty")
    draft.add_family(scope[-1], scope[:-1])


def _count(words: Iterator[str], what: str, limit: int) -> int:
    word = next(words, "")
    if not re.fullmatch("[0-9]{1,18}", word):
        raise InputError(f"expected the number of {what}, found {quoted(word) if word else 'the end of the file'}")
    if int(word) > limit:
        raise TooLargeError(f"the number of {what} is {int(word):,}; the limit is {limit:,}")
    return int(word)
