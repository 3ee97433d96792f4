"""bnlearn's learners of structure, as methods of a sweep. `Rscript` must be on the PATH, with bnlearn installed."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import pipeline as bn
from pipeline.estimators.problem import Problem
from pipeline.model.graphs import with_parents

_SCRIPT = """
arguments <- commandArgs(TRUE)
set.seed(as.integer(arguments[3]))
data <- read.csv(arguments[1], colClasses = "factor", na.strings = "-1")
data <- data[sapply(data, nlevels) > 1]  # bnlearn refuses a column that shows one state.
limits <- list(maxp = 5)
graph <- switch(
    arguments[2],
    structural_em = bnlearn::structural.em(data, maximize = "tabu", maximize.args = limits, fit = "bayes"),
    pnal = bnlearn::tabu(data, score = "pnal", k = 10, maxp = limits$maxp)
)
write.table(bnlearn::arcs(graph), quote = FALSE, row.names = FALSE, col.names = FALSE)
"""


def bnlearn(problem: Problem, algorithm: str) -> bn.FitResult:
    """Its graph, with CPTs from `bayes`, so that only the arcs are compared.

    "structural_em" is tabu search within structural EM, and "pnal" is tabu search on each family's available cases.
    bnlearn 5.1 divides that one's penalty by the number of rows, which leaves its default with almost no effect. On
    networks of the `tune` half, a penalty of 10 halves its SHD, and a higher one raises its KL.
    """
    nodes = range(len(problem.network.names))
    seed = int(problem.rng().integers(2**31))
    with tempfile.TemporaryDirectory() as folder:
        rows, script = Path(folder, "rows.csv"), Path(folder, "learn.R")
        np.savetxt(rows, problem.data.values, "%d", ",", header=",".join(f"v{node}" for node in nodes), comments="")
        script.write_text(_SCRIPT)
        ended = subprocess.run(["Rscript", script, rows, algorithm, str(seed)], capture_output=True, text=True)
    if ended.returncode:
        raise RuntimeError(ended.stderr[-1000:])
    arcs = [[int(name[1:]) for name in line.split()] for line in ended.stdout.splitlines()]
    parents = [[parent for parent, child in arcs if child == node] for node in nodes]
    return bn.fit(with_parents(problem.network, parents), problem.data, seed=seed, threads=1)
