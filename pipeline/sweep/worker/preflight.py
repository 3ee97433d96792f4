"""The check that a worker can do this sweep's work. Every task begins with it, so late workers are checked too."""

import hashlib
import threading
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from pipeline.model import InputError
from pipeline.store import Store, StoreError
from pipeline.sweep.config import own_modules
from pipeline.sweep.config.setting import Config

Ticket = dict[str, Any]  # plain values, so that a worker without this package can read them

_ON_WORKERS = ("model", "engine", "estimators", "simulate", "metrics", "study", "store", "sweep")
_REFUSED = "bnsweep refused a worker"
_admitted: set[str] = set()
_lock = threading.Lock()


def make_ticket(store: Store, config: Config) -> Ticket:
    """All that a worker must match: the code, the store, and the sources of the user's own modules."""
    plugs = (plug for setting in config.settings for plug in setting.own_plugs if plug.loader is None)
    return {
        "run": uuid.uuid4().hex,
        "code": fingerprint(),
        "url": store.url,
        "store": store.manifest.id,
        "folder": config.folder,
        "modules": {plug.path: (plug.kind, plug.digest) for plug in plugs},
    }


def guarded(ticket: Ticket) -> Callable[..., Any]:
    """The function that workers are sent: it checks the worker, then runs the named task, if any.

    Being local, it is pickled by value. A worker that is sent a function of a package that it lacks exits silently.
    """
    refused = _REFUSED

    def bnsweep_task(*task: Any) -> Any:
        import sys

        try:
            from pipeline.sweep.worker import preflight, tasks

            if preflight.fingerprint() == ticket["code"]:
                fault = preflight.inspect_worker(ticket)
            else:
                where = preflight.__file__
                fault = f"runs other bnsweep code, from {where}; install the same version there and restart it"
        except ImportError as error:
            fault = f"cannot import bnsweep ({error}); install it for {sys.executable} there"
        if fault:
            from distributed import get_worker

            try:
                address = get_worker().address
            except ValueError:  # Not in a task: the client knows whom it asked.
                address = None
            raise RuntimeError(refused, address, fault)
        return tasks.run(*task) if task else None

    return bnsweep_task


def refusal(error: object, address: str | None = None) -> str | None:
    """The message for an error that `guarded` raised; None for any other."""
    if isinstance(error, RuntimeError) and error.args[:1] == (_REFUSED,):
        return f"the worker {address or error.args[1]} {error.args[2]}"
    return None


@cache
def fingerprint() -> str:
    """A digest of the source that workers run."""
    package = Path(__file__).parents[2]
    paths = [path for part in _ON_WORKERS for path in package.glob(f"{part}/**/*.py")]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in paths):
        digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def inspect_worker(ticket: Ticket) -> str | None:
    """What keeps this process from the sweep's work, if anything."""
    with _lock:
        if ticket["run"] in _admitted:
            return None
        fault = _store_fault(ticket) or _module_fault(ticket)
        if fault is None:
            _admitted.add(ticket["run"])
        return fault


def _store_fault(ticket: Ticket) -> str | None:
    try:
        store = Store(ticket["url"])
        manifest = store.read_manifest()
    except (InputError, StoreError) as error:
        return f"cannot read the store: {error}"
    if manifest is None or manifest.id != ticket["store"]:
        return f"does not see this sweep's store at {store.url}; the results must go to a shared folder or an s3:// URL"
    try:
        store.check_writable()
    except StoreError as error:
        return f"cannot write to the store: {error}"
    return None


def _module_fault(ticket: Ticket) -> str | None:
    for path, (kind, digest) in ticket["modules"].items():
        try:
            if own_modules.prepare(kind, path, ticket["folder"]) != digest:
                return f"has a different source for the {kind} {path!r}; give it the same module as this machine"
        except InputError as error:
            return f"cannot load the {kind} {path!r}: {error}; install the module there, or share the config's folder"
    return None
