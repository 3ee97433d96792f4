"""A process that can be ended."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time

import pytest

from pipeline._subprocesses import ProcessEndedError, Subprocess, end_this_process_after
from tests.experiments.lab import eventually, gone


def test_one_process_answers_and_raises_in_turn_and_takes_its_files_with_it():
    with Subprocess() as process:
        pid = process.call(os.getpid)
        with pytest.raises(ValueError, match="invalid literal"):
            process.call(int, "x")
        assert process.call(os.getpid) == pid != os.getpid()
        folder = process.call(tempfile.mkdtemp)
    assert gone(pid) and not os.path.exists(folder)


def test_a_crash_and_a_time_limit_are_told_apart():
    with Subprocess() as process, pytest.raises(ProcessEndedError, match="status 7") as crash:
        process.call(os._exit, 7)
    with Subprocess() as process, pytest.raises(ProcessEndedError) as timeout:
        process.call(end_this_process_after, 0.5)
        process.call(time.sleep, 60)
    assert timeout.value.timed_out and not crash.value.timed_out


def test_a_function_may_start_processes_as_in_a_plain_python():
    code = "__import__('multiprocessing').Pool(1).map(abs, [-1]), __import__('multiprocessing').get_start_method()"
    with Subprocess(leads_a_group=True) as process:
        assert process.call(eval, code) == ([1], multiprocessing.get_all_start_methods()[0])


def test_it_ends_with_a_killed_parent_and_imports_nothing_from_the_working_folder(tmp_path):
    (tmp_path / "tempfile.py").write_text("raise SystemExit('shadowed')")
    code = (
        "import os; from pipeline._subprocesses import Subprocess; "
        "process = Subprocess(); print(process.call(os.getpid), flush=True); os._exit(0)"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    ended = subprocess.run(
        [sys.executable, "-P", "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=60
    )
    assert ended.stderr == ""
    eventually(lambda: gone(int(ended.stdout)))
