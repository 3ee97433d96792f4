"""Sending a setting to each worker once.

The submitter leaves it with the scheduler, among Dask's metadata, and a task carries only its key. A worker fetches it
when it first needs it. Large arrays are parcels of their own, so settings that have the same data share one.
"""

import hashlib
import io
import pickle
import threading
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from pipeline.experiments.run.worker.job import Job

TOPIC = "bnsweep"  # The metadata are under this key, and then under the submitter's id.
_LARGE_BYTES = 2**14
_lock = threading.Lock()


def pack(job: Job) -> tuple[str, dict[str, bytes]]:
    """The job's key, and by key the parcels that hold it."""
    parcels: dict[str, bytes] = {}

    def add(content: bytes) -> str:
        key = hashlib.sha256(content).hexdigest()[:32]
        parcels[key] = zlib.compress(content, 1)
        return key

    class Packer(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            is_large = type(value) is np.ndarray and value.nbytes >= _LARGE_BYTES
            return add(pickle.dumps(value, protocol=4)) if is_large else None

    content = io.BytesIO()
    Packer(content).dump(job)
    return add(content.getvalue()), parcels


def unpack(submitter: str, key: str) -> Job:
    """On a worker, the job that has this key."""
    with _lock:
        return _job(submitter, key)


@lru_cache(maxsize=16)
def _job(submitter: str, key: str) -> Job:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: str) -> np.ndarray:
            return pickle.loads(zlib.decompress(_fetched_array(submitter, key)))

    return Unpacker(io.BytesIO(zlib.decompress(_fetched(submitter, key)))).load()


def _fetched(submitter: str, key: str) -> bytes:
    from distributed import get_worker
    from distributed.utils import sync

    worker = get_worker()
    return sync(worker.loop, worker.scheduler.get_metadata, keys=[TOPIC, submitter, key])


_fetched_array = lru_cache(maxsize=64)(_fetched)
