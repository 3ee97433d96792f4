"""Copying a store's files to the scheduler's host, and back. Only those that differ travel."""

import zlib
from collections.abc import Collection, Mapping, Sequence

from pipeline.experiments.run.detached.site import RemoteSite
from pipeline.experiments.store import Manifest, Store
from pipeline.experiments.store.detachment import Detachment, write_state

_TAIL_BYTES = 2**14  # They include the checksum of the whole file.
_BATCH_BYTES = 2**26
_BATCH_FILES = 5000


def send(site: RemoteSite) -> None:
    """Make the host's store a copy of the user's."""
    store = site.store
    ours = _fingerprints(store)
    theirs = site.call(_fingerprints)
    site.call(_begin_copy, store.manifest, store.withheld, theirs.keys() - ours.keys())
    paths = [path for path in ours if ours[path] != theirs.get(path)]
    while paths:
        contents = _read(store, paths[:_BATCH_FILES])
        site.call(_overwrite, contents)
        del paths[: len(contents)]


def bring(site: RemoteSite) -> None:
    """Add the host's rows to the user's store, which loses none of its own but the errors that no longer stand."""
    store = site.store
    manifest, withheld, theirs = site.call(_inventory)
    if store.read_manifest() is None:  # With this state, a submission that is interrupted here goes on next time.
        write_state(store, Detachment(scheduler=site.host.address, host=site.host.address, kept_in=site.url))
        store.withhold(withheld)
        store.write_manifest(manifest, first=True)
    ours = _fingerprints(store)
    for path in ours:
        if path.startswith("failures/") and ours[path] != theirs.get(path):
            store.files.delete(path)
    paths = [path for path in theirs if theirs[path] != ours.get(path)]
    while paths:
        contents = site.call(_read, paths[:_BATCH_FILES])
        for path, content in contents.items():
            store.file_at(path).fill_from(content)
        del paths[: len(contents)]


def _fingerprints(store: Store) -> dict[str, int]:
    return {path: zlib.crc32(store.files.read(path, last=_TAIL_BYTES) or b"") for path in store.paths()}


def _inventory(store: Store) -> tuple[Manifest, int, dict[str, int]]:
    return store.manifest, store.withheld, _fingerprints(store)


def _read(store: Store, paths: Sequence[str]) -> dict[str, bytes]:
    """The first of these files, as many as make a batch."""
    contents: dict[str, bytes] = {}
    size = 0
    for path in paths:
        contents[path] = store.files.read(path) or b""
        size += len(contents[path])
        if size > _BATCH_BYTES:
            break
    return contents


def _begin_copy(store: Store, manifest: Manifest, withheld: int, extra: Collection[str]) -> None:
    store.withhold(withheld)
    store.write_manifest(manifest)
    for path in extra:
        store.files.delete(path)


def _overwrite(store: Store, contents: Mapping[str, bytes]) -> None:
    for path, content in contents.items():
        store.files.write(path, content)
