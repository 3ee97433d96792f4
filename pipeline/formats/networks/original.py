"""The file that a network was read from, so that writing it back changes the numbers and nothing else."""

import bisect
import copy
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pipeline.formats.networks.braces import Section, Statement
from pipeline.model import Network
from pipeline.model.arrays import Floats
from pipeline.model.errors import listed, notify
from pipeline.model.placeholders import known_table

ENTRY = re.compile(r"[^\s(),]+")  # of a CPT
_SAME = 1e-13  # A CPT that is fixed may be scaled again, in its last digit.


@dataclass(frozen=True)
class FileText:
    """A file, decoded."""

    raw: str  # with its own line ends
    encoding: str

    @cached_property
    def text(self) -> str:
        """What the readers see: every line ends in a line feed, and DOS's mark for the end of a file is gone."""
        return self.raw.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


class Edit(NamedTuple):
    """New text in place of `FileText.text[start:end]`."""

    start: int
    end: int
    text: str


@dataclass(frozen=True)
class Original:
    """`network` is what the file held."""

    kind: str
    file: FileText
    network: Network

    def suits(self, network: Network, kind: str) -> bool:
        """Whether the file can hold this descendant of its network, in that format, with only its CPTs changed."""
        lost = (
            known_table(network, node) is None
            and node not in (*self.network.declared.unlearned, *network.declared.decisions)
            for node in network.names
        )
        return kind == self.kind and _layout(network) == _layout(self.network) and not any(lost)

    def edited(self, edits: Iterable[Edit]) -> bytes:
        """The file's content, in its own encoding and with its own line ends."""
        raw = self.file.raw
        line_end = re.search("\r\n?|\n|$", raw)
        shortened = [match.start() - count for count, match in enumerate(re.finditer("\r\n", raw))]
        pieces = []
        done = 0
        for edit in sorted(edits, key=lambda edit: edit[:2]):
            pieces.append(raw[done : edit.start + bisect.bisect_left(shortened, edit.start)])
            pieces.append(edit.text.replace("\n", (line_end and line_end[0]) or "\n"))
            done = edit.end + bisect.bisect_left(shortened, edit.end)
        return "".join([*pieces, raw[done:]]).encode(self.file.encoding)


def keep_original(network: Network, kind: str, file: FileText) -> None:
    """Have a network that was just read remember its file."""
    as_read = copy.copy(network)
    _, as_read.labels, as_read.positions, as_read.sizes = copy.deepcopy(_layout(network))
    network.declared = replace(network.declared, original=Original(kind, FileText(file.raw, file.encoding), as_read))


def _layout(network: Network) -> tuple[Any, ...]:
    """What a user may have changed since, other than the CPTs."""
    return network.name, network.labels, network.positions, network.sizes


def changed_cpts(before: Network, after: Network) -> dict[str, Floats]:
    """By node, the CPTs of `after` that the file does not hold already."""
    changed = {}
    for node in after.names:
        old = known_table(before, node)
        new = known_table(after, node)
        if (
            node not in after.declared.decisions
            and new is not None
            and (old is None or not np.allclose(new, old, rtol=_SAME, atol=0, equal_nan=True))
        ):
            changed[node] = new
    return changed


def renumbered(statement: Statement, entries: list[str], whole: str) -> Iterator[Edit]:
    """Put new entries in `name = value`, among its brackets and comments. If it has not as many, put the `whole`."""
    start = statement.start + statement.text.index("=") + 1
    found = list(ENTRY.finditer(statement.source, start, statement.end))
    if len(found) == len(entries):
        yield from (Edit(*match.span(), entry) for match, entry in zip(found, entries, strict=True))
    else:
        yield Edit(start, statement.end, f" {whole}")


def inserted(section: Section, text: str) -> Edit:
    """Put text just inside the brace that opens a section."""
    inside = section.header.source.index("{", section.header.end) + 1
    return Edit(inside, inside, text)


def removed(statement: Statement) -> Edit:
    """Take a statement away, with its semicolon, and with its line if that has nothing else."""
    source = statement.source
    semicolon = re.compile(r"\s*+;").match(source, statement.end)
    end = semicolon.end() if semicolon else statement.end
    line_start = source.rfind("\n", 0, statement.start)
    is_alone = source.startswith("\n", end) and not source[line_start + 1 : statement.start].strip(" \t")
    return Edit(line_start if is_alone and line_start >= 0 else statement.start, end, "")


def note_new_kinds(nodes: list[str], before: str, after: str) -> None:
    """Give notice of the nodes whose kind had to change."""
    if nodes:
        notify(f"what was learned of {listed(nodes, 100)} needs another kind of node: {after}, in place of {before}")
