"""The check that a worker can do this sweep's work."""

import hashlib
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any

from pipeline.estimators.methods import METHODS
from pipeline.estimators.plugins import Plugin
from pipeline.experiments.store import Store, StoreError
from pipeline.experiments.store.blocking import patiently
from pipeline.model import InputError

Ticket = dict[str, Any]  # plain values, so that a worker without this package can read them

UNSEEN = "does not see the store at"
_ON_WORKERS = ("model", "formats", "engine", "estimators", "metrics", "progress", "experiments")


class UnfitWorkerError(RuntimeError):
    """A task has found that its worker cannot do this sweep's work."""


def require_loadable(plugins: Iterable[Plugin]) -> None:
    """Refuse this worker if it cannot load the user's code, as when it lacks a library that the code imports."""
    for plugin in plugins:
        try:
            plugin.load()
        except InputError as error:
            raise UnfitWorkerError(f"cannot run your code: {error}") from None
        except Exception as error:  # Unpickling imports modules, which can raise anything.
            cause = f"{type(error).__name__}: {error}"
            raise UnfitWorkerError(f"cannot load the {plugin.kind} {plugin.name!r}: {cause}") from None


@cache
def fingerprint() -> str:
    """A digest of the source that workers run."""
    package = Path(__file__).parents[3]
    paths = [path for part in _ON_WORKERS for path in package.glob(f"{part}/**/*.py")]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in paths):
        digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def lacking_for(methods: Iterable[tuple[str, dict[str, Any]]]) -> str:
    """Why this worker cannot run one of these built-in methods with its options, such as an extra that it lacks."""
    for name, options in methods:
        try:
            METHODS[name].resolve_options(options)
            METHODS[name].load()
        except Exception as error:  # A broken installation can raise anything.
            return f"cannot run {name}: {error}"
    return ""


def store_fault(ticket: Ticket) -> str:
    """Why this worker cannot use the store itself; empty if it can. A copy that was made earlier does not count."""
    try:
        store = Store(ticket["url"])
        return patiently(store.files, ticket["patience"], partial(_unseen, store, ticket))
    except StoreError as error:
        return str(error)
    except InputError as error:
        return f"cannot open the store: {error}"


def _unseen(store: Store, ticket: Ticket) -> str:
    manifest = store.read_manifest()
    if manifest is None or manifest.id != ticket["store"] or manifest.updated < ticket["updated"]:
        return f"{UNSEEN} {store.url}"
    store.check_writable()
    return ""
