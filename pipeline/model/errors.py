"""The errors that a user can mend."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; the command line exits with 2."""


class TooLargeError(InputError):
    """Input past a stated limit."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The tail of an error message that offers the nearest known word, or nothing if none is near."""
    folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[nearest[0]]!r}?" if nearest else ""


def quoted(text: str, most: int = 60) -> str:
    """A user's text, short enough for a message."""
    return repr(text if len(text) <= most else text[:most] + "...")


def listed(names: Iterable[str], most: int = 12) -> str:
    """A user's names, quoted, and cut short after the first few."""
    every = list(names)
    shown = ", ".join(map(quoted, every[:most]))
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"
