"""CPU time beside a released commit, in turn, on the same inputs and libraries. Under 1 is faster than the release."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, bnsweep, print_listing, run_parts, succeeded

RELEASE = os.environ.get("BNSWEEP_RELEASE", "7a4ba77")
REPEATS = 41
# Public calls only, so that any release runs them. `alarm` and `asia` are data sets, by size and rate of gaps.
CALLS = {
    "`bma`, Asia, n = 200, 30%": "fit('asia', asia, method='bma')",
    "`bma`, Alarm, n = 200, 30%": "fit('alarm', alarm[200, 0.3], method='bma')",
    "`bma`, Alarm, n = 2,000, 60%": "fit('alarm', alarm[2000, 0.6], method='bma', tol=1e-5)",
    "`c_entropy`, Alarm, n = 200, 30%": "fit('alarm', alarm[200, 0.3], method='c_entropy')",
    "`bayes`, Alarm, n = 200, 30%": "fit('alarm', alarm[200, 0.3])",
    "`bayes`, Alarm, n = 2,000, 60%": "fit('alarm', alarm[2000, 0.6])",
    "`score`, Alarm, n = 2,000, 60%": "score('alarm', alarm[2000, 0.6])",
    "`impute`, Alarm, n = 2,000, 60%": "impute('alarm', alarm[2000, 0.6])",
    "`impute --probabilities`, the same": "impute('alarm', alarm[2000, 0.6], probabilities=True)",
}
# Reads a call on each line, repeats it for a tenth of a second, and prints the CPU seconds of one.
TIMER = """
import functools, sys, time, warnings
import pipeline
from pipeline import impute, sample, score
warnings.simplefilter("ignore")
fit = functools.partial(pipeline.fit, threads=1)
asia = sample("asia", 200, missing=0.3)
alarm = {(n, missing): sample("alarm", n, missing=missing) for n, missing in [(200, 0.3), (2000, 0.6)]}
for line in sys.stdin:
    began = time.process_time()
    calls = 0
    while time.process_time() < began + 0.1:
        eval(line)
        calls += 1
    print((time.process_time() - began) / calls, flush=True)
"""


def sources() -> list[Path]:
    """The release's source, taken from git and kept with its compiled kernels; then this checkout."""
    folder = Path(tempfile.gettempdir(), f"bnsweep-{RELEASE}")
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return [folder, ROOT]


def environment(source: Path) -> dict[str, str]:
    """The variables that make Python import the package from `source`, and not from the current folder."""
    return {"PYTHONPATH": str(source), "PYTHONSAFEPATH": "1"}


def row(name: str, seconds: list[list[float]]) -> list[str]:
    """The medians of `seconds`, which is [repeat, the release then this checkout], and of their ratios."""
    before, now = np.transpose(seconds)
    low, middle, high = np.quantile(now / before, [0.25, 0.5, 0.75])
    return [name, f"{np.median(before):.3g}", f"{np.median(now):.3g}", f"{middle:.3f} ({low:.3f} to {high:.3f})"]


def show(rows: Iterator[list[str]]) -> None:
    """Print the rows under the header that both parts share."""
    print_listing(["work", f"{RELEASE}, CPU s", "now", "ratio: median (quartiles)"], rows)


def verbs() -> None:
    """Calls from Python, on one thread, after one that is not timed."""
    timers = [
        subprocess.Popen(
            [sys.executable, "-c", TIMER],
            env=os.environ | environment(source),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for source in sources()
    ]

    def seconds(timer: subprocess.Popen, call: str) -> float:
        print(call, file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    def measure(call: str) -> list[list[float]]:
        times = []
        for _ in range(1 + REPEATS):
            times.append([seconds(timer, call) for timer in timers])
        return times[1:]

    show(row(name, measure(call)) for name, call in CALLS.items())
    for timer in timers:
        timer.communicate()


def commands() -> None:
    """Whole processes, with their start."""

    def seconds(source: Path, arguments: list[object]) -> float:
        with tempfile.TemporaryDirectory() as folder:
            filled = [str(argument).replace("FOLDER", folder) for argument in arguments]
            return succeeded(bnsweep(*filled, environment=environment(source))).cpu

    def measure(arguments: list[object], repeats: int) -> list[list[float]]:
        times = []
        for _ in range(repeats):
            times.append([seconds(source, arguments) for source in sources()])
        return times

    fit = ["fit", ROOT / "examples/bakery.bif", ROOT / "examples/bakery.csv", "-o", "FOLDER/out.bif"]
    paper = ["submit", ROOT / "configs/paper.toml", "--out", "FOLDER", "--workers", 2]
    for arguments in (fit, [*paper, "--experiments", 2]):  # Each source compiles its kernels.
        measure(arguments, 1)
    work = {
        "`--help`": (["--help"], REPEATS),
        "`fit`, the bakery": (fit, REPEATS),
        "`submit configs/paper.toml`": (paper, 3),
    }
    show(row(name, measure(arguments, repeats)) for name, (arguments, repeats) in work.items())


if __name__ == "__main__":
    run_parts(__doc__, verbs, commands)
