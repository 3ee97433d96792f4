"""How the package speaks to a user: errors that can be mended and that name their place, and notices."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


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


class Notice(UserWarning):
    """Something that the user should know about a result that is still good."""


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=3)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the place before the message of any `InputError`. Pass a function where the place is costly to find."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place() if callable(place) else place}: {error}") from None
