"""What a store says of the detached sweep that writes to it."""

import time
from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel, ValidationError

from pipeline.experiments.progress import Progress
from pipeline.experiments.store.store import Store
from pipeline.model import InputError

STATE = "detached.json"
STARTING = Progress(total=0, finished=0, failed=0, workers=0, waiting="starting")
NEWS_SECONDS = 1.0  # between two writings of the state
_CANCEL = ".cancel"
_SILENT_SECONDS = 120.0  # without news, after which its process is taken for dead


class Detachment(BaseModel):
    """The content of `detached.json`."""

    scheduler: str
    host: str
    kept_in: str | None = None  # Only the submitter's own copy has it: the folder on that host that holds the results.
    outcome: Literal["finished", "cancelled", "failed"] | None = None
    error: str = ""
    heard: float = 0.0  # the time of the latest news
    progress: Progress = STARTING
    notes: list[str] = []

    @property
    def state(self) -> str:
        """Its outcome, or else `running` or `lost`."""
        return self.outcome or ("running" if time.time() - self.heard < _SILENT_SECONDS else "lost")

    def __str__(self) -> str:
        workers = self.progress.workers
        doing = self.progress.waiting or f"{workers:,} worker{'s' * (workers != 1)}"
        return (
            f"the detached sweep on {self.host} "
            + {
                "running": f"is running: {doing}{'; ' * bool(self.progress.activity)}{self.progress.activity}",
                "finished": "has finished",
                "cancelled": "was cancelled",
                "failed": f"has stopped: {self.error}",
                "lost": f"has given no news for {time.time() - self.heard:,.0f} seconds; its process has probably died",
            }[self.state]
        )


def read_state(store: Store) -> Detachment | None:
    """None if no sweep is detached, or it has been joined since."""
    content = store.files.read(STATE)
    try:
        return None if content is None else Detachment.model_validate_json(content)
    except ValidationError:
        raise InputError(f"{store.files.locate(STATE)} is damaged; delete it, and submit the sweep again") from None


def confirmed(read: Callable[[], Detachment | None]) -> Detachment | None:
    """What `read` gives. A sweep that seems lost is looked at again, since its host's clock may only be behind."""
    state = read()
    if state is None or state.state != "lost":
        return state
    time.sleep(3 * NEWS_SECONDS)
    again = read()
    if again is not None and again.heard != state.heard:
        again.heard = time.time()
    return again


def write_state(store: Store, state: Detachment, *, replace: bool = True) -> bool:
    """Publish it as the latest news. Without `replace`, any other is left as it is, and the result is False."""
    state.heard = time.time()
    return store.files.write(STATE, state.model_dump_json(indent=1).encode(), replace=replace)


def clear_state(store: Store) -> None:
    """Leave no trace of a detached sweep that has ended."""
    store.files.delete(_CANCEL)
    store.files.delete(STATE)


def ask_to_cancel(store: Store) -> None:
    """Tell the sweep to stop, which it does within seconds."""
    store.files.write(_CANCEL, b"")


def is_cancelled(store: Store) -> bool:
    """Whether it has been told so."""
    return store.files.read(_CANCEL) is not None
