"""The syntax that BIF, DSC and NET share: `header { statement; ... }`, with quoted strings and comments.

A statement stays one piece of text, so that a table of a million numbers costs one match and not a million tokens.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from pipeline.model import InputError, TooLargeError
from pipeline.model.errors import located, quoted

MAX_NESTING = 8
MAX_BLOCKS = 100_000
MAX_STATEMENTS = 2**22

PLAIN_STRING = r'"[^"]*+"'
ESCAPED_STRING = r'"(?:[^"\\]++|\\.)*+"'
C_COMMENT = r"//[^\n]*+|/\*.*?(?:\*/|\Z)"


@dataclass(slots=True)
class Statement:
    text: str
    start: int
    source: str = field(repr=False)

    def place(self) -> str:
        return f"line {self.source.count(chr(10), 0, self.start) + 1}"

    def located(self) -> AbstractContextManager[None]:
        return located(self.place)

    def unexpected(self, wanted: str) -> InputError:
        return InputError(f"{self.place()}: expected {wanted}, found {quoted(self.text)}")


@dataclass
class Block:
    header: Statement
    statements: list[Statement] = field(default_factory=list)
    blocks: list["Block"] = field(default_factory=list)

    def read_each(self, read: Callable[[str], None]) -> None:
        """Pass each statement's text to `read`, and give its errors their line."""
        if self.blocks:
            raise self.blocks[0].header.unexpected("a statement that ends in a semicolon")
        for statement in self.statements:
            try:
                read(statement.text)
            except InputError:
                with statement.located():  # Entered only on failure: a table can have a million rows.
                    raise


def parse_blocks(text: str, comment: str, string: str, verbatim: str = "(?!)") -> Block:
    """The whole text as one block. The arguments are patterns; `verbatim` matches text that holds no comments."""
    # A string left open takes the rest of the text, or each later quotation mark would start the search again.
    text = re.sub(f'{string}|".*|{verbatim}|({comment})', _blanked, text, flags=re.S)
    if text.count("{") > MAX_BLOCKS:
        raise TooLargeError(f"the file has more than the limit of {MAX_BLOCKS:,} blocks in braces")
    if text.count(";") + text.count("{") + text.count("}") > MAX_STATEMENTS:
        raise TooLargeError(f"the file has more than the limit of {MAX_STATEMENTS:,} statements")
    stack = [Block(Statement("", 0, text))]
    for statement, mark in _pieces(text, string):
        if mark == "{":
            stack[-1].blocks.append(Block(statement))
            stack.append(stack[-1].blocks[-1])
            if len(stack) > MAX_NESTING + 1:
                raise TooLargeError(f"{statement.place()}: braces nest deeper than the limit of {MAX_NESTING}")
            continue
        if statement.text:
            stack[-1].statements.append(statement)
        if mark == "}":
            if len(stack) == 1:
                raise InputError(f"{statement.place()}: a closing brace has no opening one")
            stack.pop()
    if len(stack) > 1:
        header = stack[-1].header
        raise InputError(f"{header.place()}: the block {quoted(header.text)} is never closed; is the file cut short?")
    return stack[0]


def _blanked(match: re.Match[str]) -> str:
    return match[0] if match[1] is None else " " + "\n" * match[1].count("\n")


def _pieces(text: str, string: str) -> Iterator[tuple[Statement, str]]:
    piece = re.compile(rf'\s*+((?:[^;{{}}"]++|{string})*+)(.?)', re.S)
    for match in piece.finditer(text):
        statement = Statement(match[1].rstrip(), match.start(1), text)
        if match[2] == '"':
            raise InputError(f"{Statement('', match.start(2), text).place()}: a quotation mark has no partner")
        yield statement, match[2]


def split_names(text: str, count: int | None = None) -> list[str]:
    """Names parted by commas or spaces. A bare name may hold spaces where only that gives `count` names."""
    if '"' in text:
        return [inside or bare for inside, bare in re.findall(r'"([^"]*)"|([^\s,"]+)', text)]
    names = text.replace(",", " ").split()
    if len(names) == count:
        return names
    spaced = [name.strip() for name in text.split(",")]
    return spaced if len(spaced) == count and all(spaced) else names


def bracketed_family(header: Statement, text: str) -> tuple[str, list[str]]:
    """`( child | parents )` or `( child parents )`, as the child and its parents."""
    inside = text[1:-1] if text.startswith("(") and text.endswith(")") else ""
    match = re.fullmatch(rf'((?:[^|"]++|{PLAIN_STRING})*+)\|(.*)', inside, re.S)
    names = split_names(match[1], 1) if match else split_names(inside)
    if not names:
        raise header.unexpected("( node | parents )")
    return names[0], split_names(match[2]) if match else names[1:]
