"""The versions of software that a store records."""

import platform
from importlib import metadata

_PACKAGES = ("bnsweep", "numpy", "scipy", "numba", "pyarrow", "dask", "distributed")
_EXTRAS = ("pyagrum", "pyscipopt")


def package_versions() -> dict[str, str]:
    """The versions of Python and of the packages that results depend on. An extra is listed only if it is installed."""
    versions = {"python": platform.python_version()}
    for package in (*_PACKAGES, *_EXTRAS):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            if package in _PACKAGES:
                versions[package] = "not installed"
    return versions
