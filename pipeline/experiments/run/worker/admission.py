"""What every task begins with. Workers are sent this file as text, which any Python can run, with or without bnsweep.

A worker that is sent the bytecode of another Python crashes. One that is sent a function of a package that it lacks
exits silently.
"""

import socket
import sys
from typing import Any

REFUSED = "bnsweep refused a worker"


def check(ticket: "dict[str, Any]", methods: "list[Any]") -> "dict[str, str]":
    """This worker's `host`; the `fault` that keeps it from the work, if any; and any that keeps it from the store."""
    answer = {"host": socket.gethostname(), "fault": mismatch(ticket), "store_fault": ""}
    if not answer["fault"]:
        from pipeline.experiments.run.worker import preflight

        answer["fault"] = preflight.lacking_for(methods)
        answer["store_fault"] = "" if answer["fault"] else preflight.store_fault(ticket)
    return answer


def run(ticket: "dict[str, Any]", task: bytes) -> Any:
    """Run a pickled task. The worker may have been restarted since its check, at the same address."""
    fault = mismatch(ticket)
    if fault:
        raise RuntimeError(REFUSED, fault)
    from pipeline.experiments.run.worker import preflight, tasks

    try:
        return tasks.run(ticket, task)
    except preflight.UnfitWorkerError as error:
        raise RuntimeError(REFUSED, str(error)) from None


def python_version() -> str:
    """Such as `cpython 3.11`. Bytecode is the same within one of these."""
    return f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"


def mismatch(ticket: "dict[str, Any]") -> str:
    """How this process differs from the submitter in its Python or its bnsweep; empty if it does not."""
    if python_version() != ticket["python"]:
        return f"runs {python_version()}, and this sweep was submitted from {ticket['python']}; use the same on both"
    try:
        from pipeline.experiments.run.worker import preflight
    except Exception as error:  # A broken installation can raise anything.
        return f"cannot import bnsweep ({error}); install it for {sys.executable} there"
    if preflight.fingerprint() != ticket["code"]:
        return f"runs other bnsweep code, from {preflight.__file__}; install the same version there and restart it"
    return ""
