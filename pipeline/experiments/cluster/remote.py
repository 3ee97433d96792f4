"""Calling the functions of `on_scheduler` there."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed import Client

from pipeline.experiments.cluster import on_scheduler


class _AsText:
    """Unpickles as a function of that module, compiled from its source. Another Python's bytecode would crash."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__name__

    def __reduce__(self) -> tuple[Any, ...]:
        source = Path(on_scheduler.__file__).read_text(encoding="utf-8")
        return eval, (f"exec({source!r}, scope := {{}}) or scope[{self._name!r}]", {})


def on_the_scheduler(client: Client, function: Callable[..., Any], *arguments: Any) -> Any:
    """What the function returns there. On the client's own event loop, that must be awaited."""
    return client.run_on_scheduler(_AsText(function), *arguments)
