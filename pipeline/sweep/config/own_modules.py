"""A researcher's own `module:function`, which may lie beside the config and may be edited between runs."""

import ast
import hashlib
import importlib
import importlib.util
import sys
import threading
from contextlib import suppress
from pathlib import Path

from pipeline.model import InputError
from pipeline.study.plugs import load_own

_imported: dict[str, tuple[str, str]] = {}  # each module's file and digest when it was last prepared in this process
_lock = threading.RLock()
_folders: set[str] = set()  # what we added to sys.path


def prepare(kind: str, path: str, folder: str) -> str:
    """Import the module of a `module:function` as it is now, and return a digest of its source."""
    module = path.partition(":")[0]
    if module == "__main__":
        raise InputError(
            f"workers cannot import {path!r}; put the function in a module beside the config, or in a dict, pass the "
            "function itself"
        )
    with _lock:
        return _import_afresh(kind, path, module, folder)


def _import_afresh(kind: str, path: str, module: str, folder: str) -> str:
    _search_also(folder)
    known = sys.modules.pop(module, None) if module in _imported else None
    sys.path.insert(0, folder)  # The module beside the config wins over one of that name in the working folder.
    try:
        found = _identify(module, folder)
        if known is not None and _imported[module] == found:
            sys.modules[module] = known
        load_own(kind, path)
    finally:
        sys.path.remove(folder)
    _imported[module] = found
    return found[1]


def _search_also(folder: str) -> None:
    # For imports that the function makes as it runs. Last, so that it shadows no library.
    sys.path[:] = [entry for entry in sys.path if entry not in _folders]
    _folders.clear()
    if folder not in sys.path:
        _folders.add(folder)
        sys.path.append(folder)
    importlib.invalidate_caches()


def _identify(module: str, folder: str) -> tuple[str, str]:
    try:
        spec = importlib.util.find_spec(module)
    except Exception as error:  # Finding a.b imports a, which can raise anything.
        raise InputError(f"cannot import {module!r}: {type(error).__name__}: {error}") from None
    if spec is None or not spec.has_location or spec.origin is None:
        raise InputError(f"there is no module {module!r} in {folder} or on Python's path")
    source = Path(spec.origin).read_bytes()
    with suppress(SyntaxError, ValueError):  # Compiled, or broken: the import will say which.
        source = ast.unparse(ast.parse(source)).encode()  # Comments and layout change no result.
    return spec.origin, hashlib.sha256(source).hexdigest()[:16]
