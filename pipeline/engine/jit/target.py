"""The processor that kernels are compiled for."""

import platform

import numba
from llvmlite.binding import get_host_cpu_name


def target_cpu() -> str:
    """Such as `x86_64 znver4`. The last digits of a result depend on it."""
    return f"{platform.machine()} {numba.config.CPU_NAME or get_host_cpu_name()}"  # type: ignore[attr-defined]
