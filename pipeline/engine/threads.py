"""Running kernels side by side. They release the GIL, so threads suffice."""

import functools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def map_threads(function: Callable[[_Task], _Result], tasks: Sequence[_Task], threads: int) -> Iterable[_Result]:
    """`map`, in order, over that many threads."""
    return map(function, tasks) if threads == 1 or len(tasks) == 1 else _pool(threads).map(function, tasks)


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="bnsweep")
