"""Compiling side by side, with an empty cache, in real processes."""

import os
import subprocess
import sys

import pytest

# It prints each kernel that it compiles, and how many children it has then and at the end.
PROGRAM = """\
import multiprocessing, sys
from numba.core import event
import pipeline as bn
with event.install_recorder("numba:compile") as recorder:
    children = []
    count = lambda *_: children.append(len(multiprocessing.active_children()))
    bn.fit("examples/bakery.bif", "examples/bakery.csv", progress=count, **eval(sys.argv[1]))
functions = [happened.data["dispatcher"] for _, happened in recorder.buffer]
kernels = {function.__name__ for function in functions if function.targetoptions.get("nogil")}
print(max(children), len(multiprocessing.active_children()), *kernels)
"""


@pytest.mark.manual
@pytest.mark.skipif(os.cpu_count() == 1, reason="a helper needs a second core")
def test_the_helper_compiles_all_but_the_planner_and_ends_with_the_fit(tmp_path):
    def python(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, *arguments], env=environment, text=True).split()

    python("-c", "from pipeline.estimators import precompile; precompile.compile_bayes(); precompile.compile_em()")
    assert python("-c", PROGRAM, "{}") == ["1", "0", "_plan_from"]
    assert python("-c", PROGRAM, "{'method': 'bma'}") == ["0", "0"]
