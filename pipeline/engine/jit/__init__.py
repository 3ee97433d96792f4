"""Everything that touches numba: the decorators for compiled code, its cache on disk, and vectors of numbers.

The cache and the compilers build on private parts of numba. If either fails, kernels still give the same
numbers but take longer to compile, and a `RuntimeWarning` says so.
"""

import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event

_MOST_REMEMBERED_CALLS = 256
_reported_failures: set[type] = set()
_njit: Any = numba.njit  # Its published types lack the options used here.

# A counter that starts as int64(0), not 0, spares numba from compiling its helpers once more for the literal.
int64: Any = np.int64


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It releases the GIL, and keeps infinities: there is no fastmath."""
    return _kernel(function)


def lean_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that is free of reference counts, and so quicker to compile, but cannot allocate or return an array."""
    return _kernel(function, _nrt=False)


def _kernel(function: Callable[..., Any], **flags: bool) -> Callable[..., Any]:
    compiled: Any = _njit(nogil=True, **_options("KernelCompiler"), **flags)(function)
    try:
        from pipeline.engine.jit.kernel_cache import attach_cache

        attach_cache(compiled, on_failure=_warn_of_cache)
    except Exception as error:
        _warn_of_cache(error)
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return _internal(function)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper for hot loops: inlined, and free of reference counts, so it cannot allocate or return an array."""
    return _internal(function, forceinline=True, _nrt=False)


def outlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `inner`, but left as a call, so that long code with several callers is compiled once."""
    return _internal(function, _nrt=False)


def _internal(function: Callable[..., Any], **flags: bool) -> Callable[..., Any]:
    return _njit(no_cpython_wrapper=True, **_options("HelperCompiler"), **flags)(function)


def _options(compiler: str) -> dict[str, Any]:
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        from pipeline.engine.jit import compilers

        options["pipeline_class"] = getattr(compilers, compiler)
    except (ImportError, AttributeError) as error:
        _warn_once(f"compiling will be slower than usual, because numba {numba.__version__} has changed ({error})")
    return options


def _warn_of_cache(error: Exception) -> None:
    if isinstance(error, ImportError | AttributeError | TypeError):
        remedy = f"numba {numba.__version__} may be too new for this version of bnsweep"
    else:
        remedy = "If this happens again, set NUMBA_CACHE_DIR to a folder that you can write to"
    if type(error) not in _reported_failures:  # One cause fails every kernel, each with a message of its own.
        _reported_failures.add(type(error))
        _warn_once(f"the cache of compiled code failed, so code is compiled again ({error}). {remedy}")


@functools.cache
def _warn_once(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def typed_once(compiled: Any) -> Callable[..., Any]:
    """Wrap a kernel that is called again and again with the same objects, so that their types are worked out once.

    On a small network, numba takes ten times as long to type a sampler's arguments as to run its iteration.
    A type is reused only for the very object that was typed. Any other object is typed afresh, so each call gets the
    code that was compiled for its own types.
    """
    # Both go by identity. Each entry keeps its objects alive, so no other object can take their identities.
    types: dict[int, tuple[Any, Any]] = {}
    calls: dict[tuple[int, ...], Callable[[], Any]] = {}

    def type_of(argument: Any) -> Any:
        known = types.get(id(argument)) or (argument, numba.typeof(argument))
        types[id(argument)] = known
        return known[1]

    def call(*arguments: Any) -> Any:
        identities = tuple(map(id, arguments))
        bound = calls.get(identities)
        if bound is None:
            if len(calls) >= _MOST_REMEMBERED_CALLS:
                calls.clear()
                types.clear()
            entry_point = compiled.compile(tuple(map(type_of, arguments)))
            bound = calls[identities] = functools.partial(entry_point, *arguments)
        return bound()

    return call


def on_compile(begins: Callable[[], None], ends: Callable[[], None] = lambda: None) -> None:
    """Call back around each kernel that is missing from the cache and must be compiled."""
    event.register("numba:compile", _Outermost(begins, ends))


def on_load(begins: Callable[[], None], ends: Callable[[], None]) -> None:
    """Call back, in the thread that waits for it, around each kernel that is compiled or read from the cache."""
    event.register("numba:compiler_lock", _Outermost(begins, ends))


class _Outermost(event.Listener):
    """A kernel's helpers are compiled within it, so only each thread's outermost events are passed on."""

    def __init__(self, begins: Callable[[], None], ends: Callable[[], None]) -> None:
        self._begins = begins
        self._ends = ends
        self._thread = threading.local()

    def on_start(self, event: Any) -> None:
        """numba begins on a function."""
        self._thread.depth = getattr(self._thread, "depth", 0) + 1
        if self._thread.depth == 1:
            self._begins()

    def on_end(self, event: Any) -> None:
        """It has finished one. It may have begun that before this listener was there."""
        depth = getattr(self._thread, "depth", 0)
        self._thread.depth = max(depth - 1, 0)
        if depth == 1:
            self._ends()
