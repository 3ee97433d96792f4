"""Where a sweep's results are: in the store that the user named, or on the scheduler's host."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from pipeline._option_names import option
from pipeline.experiments.cluster import on_scheduler
from pipeline.experiments.cluster.spec import ClusterSpec
from pipeline.experiments.errors import ClusterError
from pipeline.experiments.run.detached import hosting
from pipeline.experiments.run.schedule import tickets
from pipeline.experiments.store import Store
from pipeline.experiments.store.detachment import STATE, Detachment, confirmed, read_state
from pipeline.model import InputError

if TYPE_CHECKING:
    from pipeline.experiments.cluster.connect import Cluster

_Result = TypeVar("_Result")


class Host:
    """The scheduler's host. A call that loses the scheduler is made again when it is back."""

    def __init__(self, cluster: "Cluster", note: Callable[[str], None]) -> None:
        self.address = cluster.address
        self._cluster = cluster
        self._note = note

    def entries(self) -> list[dict[str, Any]]:
        """Its detached sweeps, as `on_scheduler.detached_sweeps` lists them."""
        try:
            return self._ask(on_scheduler.detached_sweeps, STATE)
        except ValueError:  # This scheduler is set up to run no functions, and so has detached nothing.
            return []

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """What a function of `hosting` returns there."""
        payload = pickle.dumps((function, arguments))
        status, output, errors = self._ask(on_scheduler.run_module, hosting.PROGRAM, tickets.software(), payload)
        if status:
            cause = (errors.strip().splitlines() or [f"exit status {status}"])[-1]
            raise ClusterError(f"a detached sweep needs this same bnsweep on the host of {self.address}: {cause}")
        result, error = pickle.loads(output)
        if isinstance(error, OSError):
            raise ClusterError(f"on the host of {self.address}: {error}")
        if error is not None:
            raise error
        return result

    def _ask(self, function: Callable[..., Any], *arguments: Any) -> Any:
        from distributed.comm import CommClosedError

        from pipeline.experiments.cluster.remote import on_the_scheduler

        while True:
            try:
                return on_the_scheduler(self._cluster.client, function, *arguments)
            except Exception as error:
                if self._cluster.is_connected() and not isinstance(error, CommClosedError):
                    raise
            self._cluster.rejoin(self._note)


class Site:
    """The store that the user named."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.url = store.url

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """What a function returns, whose first argument is the store that has the results."""
        return function(self.store, *arguments)

    def state(self) -> Detachment | None:
        """What that store says of a detached sweep."""
        return confirmed(self._read_state)

    def _read_state(self) -> Detachment | None:
        return self.call(read_state)


class RemoteSite(Site):
    """The store at `url` on the scheduler's host, which stands for the one that the user named."""

    def __init__(self, store: Store, host: Host, url: str) -> None:
        super().__init__(store)
        self.host = host
        self.url = url

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """The same, in a new process there."""
        return self.host.call(hosting.with_store, self.url, function, *arguments)

    def _read_state(self) -> Detachment | None:
        """The scheduler reads it itself if it can, which needs no new process."""
        texts = [entry["state"] for entry in self.host.entries() if entry["url"] == self.url and entry["state"]]
        return Detachment.model_validate_json(texts[0]) if texts else super()._read_state()


@contextmanager
def reaching(spec: ClusterSpec, note: Callable[[str], None]) -> Iterator[Host]:
    """The host of a running scheduler."""
    from pipeline.experiments.cluster.connect import connect

    with connect(spec, note) as cluster:
        yield Host(cluster, note)


@contextmanager
def site_of(
    store: Store, spec: ClusterSpec, note: Callable[[str], None], *, may_be_new: bool = False
) -> Iterator[Site]:
    """Where a store's results are. The scheduler is asked only if that store is absent, or says that it has them.

    A store that `may_be_new` stands for a sweep there only if that has the same whole path and has not been joined.
    """
    manifest = store.read_manifest()
    state = None if manifest is None else read_state(store)
    is_kept = state is not None and state.kept_in is not None
    if not is_kept and (manifest is not None or not spec.is_running):
        yield Site(store)
        return
    abandon = f"to go on without those results, delete {store.files.locate(STATE)}"
    if state is not None and not spec.is_running:
        raise InputError(
            f"the results of {store.url} are on {state.host}, since the sweep was detached; "
            f"add {option('scheduler', state.scheduler)}, or {abandon}"
        )
    with reaching(spec, note) as host:
        entries = host.entries()
        if manifest is not None:
            found = [entry for entry in entries if entry["id"] == manifest.id]
            if not found:
                raise InputError(f"the host of {host.address} has no sweep for {store.url}; {abandon}")
        elif may_be_new:
            found = [entry for entry in entries if entry["names"][0] == store.url and entry["state"]]
        else:
            found = _named(store, entries, host)
        yield RemoteSite(store, host, max(found, key=lambda entry: entry["entered"])["url"]) if found else Site(store)


def _named(store: Store, entries: list[dict[str, Any]], host: Host) -> list[dict[str, Any]]:
    """The entries that have the store's whole path, or else its path as it was given."""
    whole = store.url
    found = [entry for entry in entries if whole in (entry["names"][0], entry["url"])]
    found = found or [entry for entry in entries if store.given == entry["names"][1]]
    if len({entry["names"][0] for entry in found}) == 1:
        return found
    known = ", ".join(dict.fromkeys(entry["names"][0] for entry in found or entries)) or "none"
    problem = "several detached sweeps" if found else "no detached sweep"
    raise InputError(
        f"{whole} holds no sweep, and the host of {host.address} has {problem} of that name; it has {known}"
    )
