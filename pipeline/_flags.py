"""How a message names an option: as a flag on the command line, and as a keyword in Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = ContextVar("on_command_line", default=False)


@contextmanager
def command_line(*, is_on: bool = True) -> Iterator[None]:
    """Within it, messages name flags; or keywords again, as they must for the keys of a config."""
    token = _on_command_line.set(is_on)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def flag(spelling: str, keyword: str | None = None) -> str:
    """`--first-code` on the command line, and `first_code=` in Python, unless `keyword` spells it otherwise."""
    if _on_command_line.get():
        return spelling
    return keyword or f"{spelling.removeprefix('--').replace('-', '_')}="
