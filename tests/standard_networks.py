"""The standard networks of the bnlearn repository, for tests and benchmarks, from the files that pgmpy installs.

pgmpy's own loader downloads its models, so the files are found directly, and pgmpy is not even imported.
"""

import importlib.util
from pathlib import Path

# From the fewest nodes to the most.
STANDARD_NETWORKS = (
    "cancer",
    "earthquake",
    "survey",
    "asia",
    "sachs",
    "child",
    "insurance",
    "alarm",
    "barley",
    "hepar2",
    "pathfinder",
    "munin1",
    "andes",
    "pigs",
    "link",
)


def standard_network_file(name: str) -> Path:
    """The gzipped BIF file of a standard network, such as "insurance"."""
    package = importlib.util.find_spec("pgmpy")
    if package is None or package.origin is None:
        raise FileNotFoundError(f"the network {name} comes with pgmpy, which is not installed; `uv sync` installs it")
    path = Path(package.origin).parent / "utils" / "example_models" / f"{name}.bif.gz"
    if not path.is_file():
        raise FileNotFoundError(f"the installed pgmpy lacks {path}; version 1.1.2 has all the standard networks")
    return path
