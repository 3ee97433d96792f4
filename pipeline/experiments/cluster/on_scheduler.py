"""What the scheduler is asked to do. It is sent this file as text, which any Python can run, even without bnsweep."""

import asyncio
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

ENTRY = "entry.json"  # in each detached sweep's folder: its `names`, its store's `url`, and when it was `entered`


def forget_with_clients(topic: str, dask_scheduler: Any) -> None:
    """When a client leaves, delete the metadata under this topic whose keys begin with its id."""
    from distributed import SchedulerPlugin

    class Forgetting(SchedulerPlugin):
        def remove_client(self, scheduler: Any, client: str) -> None:
            held = scheduler.task_metadata.get(topic, {})
            for key in [key for key in held if key.startswith(client)]:
                del held[key]

    if topic not in dask_scheduler.plugins:
        dask_scheduler.add_plugin(Forgetting(), name=topic)


async def detached_sweeps(state: str) -> "list[dict[str, Any]]":
    """The entry of each, with its store's `id`, and the text of the file `state` if that store is a folder."""
    return await asyncio.to_thread(_entries, state)


async def run_module(module: str, header: "dict[str, Any]", payload: bytes, dask_scheduler: Any) -> "list[Any]":
    """Run a module in another process, and return its exit status, its output and the end of its errors.

    It reads a line of JSON, which is the `header` and what it needs to know of this scheduler, and then the `payload`.
    """
    keys = dask_scheduler.security.get_tls_config_for_role("scheduler")
    uses_tls = dask_scheduler.address.startswith("tls://")
    scheduler = {
        "address": dask_scheduler.address,
        "file": dask_scheduler.scheduler_file and os.path.abspath(dask_scheduler.scheduler_file),
        "tls": [keys["ca_file"], keys["cert"], keys["key"]] if uses_tls else None,
    }
    line = json.dumps({**header, "home": str(_home()), "scheduler": scheduler}).encode()
    command = [sys.executable, "-m", module]
    ended = await asyncio.to_thread(subprocess.run, command, input=line + b"\n" + payload, capture_output=True)
    return [ended.returncode, ended.stdout, ended.stderr[-2000:].decode(errors="replace")]


def _home() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share"), "bnsweep", "detached")


def _entries(state: str) -> "list[dict[str, Any]]":
    entries = []
    with suppress(OSError):
        for folder in sorted(_home().iterdir()):
            with suppress(OSError, ValueError):
                entry = json.loads((folder / ENTRY).read_bytes())
                entry.update(id=folder.name, state=None)
                entries.append(entry)
                entry["state"] = Path(entry["url"], state).read_text(encoding="utf-8")
    return entries
