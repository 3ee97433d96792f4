"""What is done on the scheduler's host. Each function's first argument says where that is: see `run_module`."""

import json
import pickle
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pipeline.experiments.cluster.on_scheduler import ENTRY
from pipeline.experiments.cluster.spec import ClusterSpec, Running
from pipeline.experiments.config.setting import Config
from pipeline.experiments.errors import ClusterError
from pipeline.experiments.run.detached.coordinator import coordinate
from pipeline.experiments.run.worker.preflight import Ticket, store_fault
from pipeline.experiments.store import Store
from pipeline.experiments.store.detachment import STARTING, Detachment, read_state, write_state

PROGRAM = "pipeline.experiments.run.detached.host"
_START_SECONDS = 20.0  # A large store takes longer to survey, which is not awaited.

Header = dict[str, Any]


def with_store(header: Header, url: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function whose first argument is a store."""
    return function(Store(url), *arguments)


def enter(header: Header, ticket: Ticket, names: list[str]) -> tuple[str, str]:
    """Enter a sweep under these names. Returns this host's name, and where it will keep the sweep's results.

    That is the submitter's store if this host can use it, and otherwise a folder that only its user can open.
    """
    folder = Path(header["home"], ticket["store"])
    folder.mkdir(0o700, parents=True, exist_ok=True)
    url = str(folder / "store") if store_fault(ticket) else ticket["url"]
    Store(folder).files.write(ENTRY, json.dumps({"names": names, "url": url, "entered": time.time()}).encode())
    return socket.gethostname(), url


def start(header: Header, url: str, config: Config, command: str, wait: float | None) -> None:
    """Start the sweep's process, unless it has one, and wait until it has reached the scheduler.

    It has a session of its own, so that it outlives the scheduler.
    """
    store = Store.open(url)
    scheduler = header["scheduler"]
    state = Detachment(scheduler=scheduler["address"], host=socket.gethostname())
    if not write_state(store, state, replace=False):
        return
    # A scheduler that comes back may write another address to its file.
    file = Path(scheduler["file"]) if scheduler["file"] else None
    spec = ClusterSpec(Running(None if file else scheduler["address"], file, scheduler["tls"]), wait=wait)
    call = pickle.dumps((with_store, (url, coordinate, config, spec, command, state)))
    with Path(header["home"], store.manifest.id, "log").open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
        )
    assert process.stdin
    with process.stdin:
        process.stdin.write(json.dumps(header).encode() + b"\n" + call)
    deadline = time.monotonic() + _START_SECONDS
    while state.outcome is None and state.progress == STARTING and time.monotonic() < deadline:
        time.sleep(0.1)
        state = read_state(store) or state
    if state.outcome == "failed":
        raise ClusterError(state.error)
