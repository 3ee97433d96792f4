"""numba's compiler, less the work that it would do twice.

numba optimises every function by itself, then with all that it calls, and makes machine code of it; and then does all
that again inside each caller. A helper is never called on its own, so here that is done once, in its kernel.
"""

import gc
from typing import Any

from numba.core import codegen, compiler

# Compiling makes millions of objects that live until it ends, and Python's collector would go over them many times.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class _OptimisedWhole(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _LinkedOnly(_OptimisedWhole):
    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WithoutEnvironments:
    """numba's code generator, less its note in the machine code of where a function's Python objects are."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Compiler(compiler.Compiler):
    library_type: type

    def define_pipelines(self) -> Any:
        """Called once for each function, before any pass."""
        name = self.state.func_id.func_qualname
        self.state.library = self.library_type(self.state.targetctx.codegen(), name)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class HelperCompiler(_Compiler):
    """Its library holds LLVM's code alone."""

    library_type = _LinkedOnly


class KernelCompiler(_Compiler):
    """Its library is optimised once all the helpers are in it."""

    library_type = _OptimisedWhole

    def compile_extra(self, function: Any) -> Any:
        """Compile the kernel, and with it its helpers."""
        thresholds = gc.get_threshold()
        gc.set_threshold(thresholds[0] and max(thresholds[0], _OBJECTS_BETWEEN_COLLECTIONS))
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*thresholds)
