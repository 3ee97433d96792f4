"""The submitter's side of the check of workers: what they must match, and how they are sent code."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pipeline.experiments.config.setting import Config
from pipeline.experiments.run.worker import admission
from pipeline.experiments.run.worker.preflight import Ticket, fingerprint
from pipeline.experiments.store import Store


def software() -> Ticket:
    """The Python and the code that another process must have, to be sent this one's objects."""
    return {"python": admission.python_version(), "code": fingerprint()}


def make_ticket(store: Store, submitter: str, patience: float) -> Ticket:
    """All that a worker is told of the sweep. It gives up on a file after `patience` seconds."""
    place = {"url": store.url, "store": store.manifest.id, "updated": store.manifest.updated}
    return software() | place | {"submitter": submitter, "patience": patience}


def task_function(ticket: Ticket) -> Callable[..., Any]:
    """What runs a task on a worker. It is called with `{"task": pickled}`."""
    return _as_text(f"['run']({ticket!r}, task)")


def check_function(ticket: Ticket, config: Config) -> Callable[..., Any]:
    """What checks a worker, in a thread of its own and so even if the worker is busy. It is called with `{}`."""
    methods: list[tuple[str, dict[str, Any]]] = []
    for setting in config.settings:
        for learner in setting.methods.values():
            if not learner.is_own and (learner.name, learner.options) not in methods:
                methods.append((learner.name, dict(learner.options)))
    return partial(asyncio.to_thread, _as_text(f"['check']({ticket!r}, {methods!r})"))


def cause_of(error: BaseException) -> str:
    """What an error that escaped a task says of its worker."""
    if isinstance(error, RuntimeError) and error.args[:1] == (admission.REFUSED,):
        return error.args[1]
    return f"raised {type(error).__name__}: {error}"


def _as_text(call: str) -> Callable[..., Any]:
    """A call of a function of `admission`. It holds only text and built-in names, and so no bytecode."""
    source = Path(admission.__file__).read_text(encoding="utf-8")
    return partial(eval, f"exec({source!r}, scope := {{}}) or scope{call}", None)
