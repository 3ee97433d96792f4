"""How readers and writers speak to the user: errors that name their place, and notices."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pipeline.model import InputError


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
