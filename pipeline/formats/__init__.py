"""Read and write networks and data."""

from pipeline.formats.networks.network_files import BUILTIN_NETWORKS, builtin_network, write_network
from pipeline.formats.networks.peers import to_pgmpy, to_pyagrum
from pipeline.formats.networks.sources import read_network
from pipeline.model.errors import Notice

__all__ = ["BUILTIN_NETWORKS", "Notice", "builtin_network", "read_network", "to_pgmpy", "to_pyagrum", "write_network"]
