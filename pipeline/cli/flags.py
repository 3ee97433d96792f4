"""How the command line spells the options that messages name."""

import shlex
from collections.abc import Mapping
from typing import Any

_SINGULAR = {"columns": "column", "values": "value", "tiers": "tier"}


def as_flag(name: str, value: Any) -> str:
    """Such as `--states`, `--no-codes` or `--na agree:8`."""
    flag = _SINGULAR.get(name, name).replace("_", "-")
    if isinstance(value, bool) or value is None:
        return f"--no-{flag}" if value is False else f"--{flag}"
    return f"--{flag} {shlex.quote(_argument(name, value))}"


def _argument(name: str, value: Any) -> str:
    if isinstance(value, Mapping):
        ((key, item),) = value.items()
        return f"{key}{':' if name in ('na', 'values') else '='}{_argument('', item)}"
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
