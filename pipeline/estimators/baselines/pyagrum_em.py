"""pyAgrum's own EM, on one thread and from its own start: the available cases, with some noise."""

import re
import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyagrum

from pipeline._subprocesses import Subprocess
from pipeline.estimators.clock import Budget
from pipeline.estimators.options import EMOptions, PyAgrumOptions
from pipeline.estimators.priors import parse_prior
from pipeline.estimators.problem import Estimate, Problem, Seed
from pipeline.model import Dataset, InputError, Network
from pipeline.model.arrays import Floats
from pipeline.model.draw import stream
from pipeline.progress.interrupts import is_listening

_MISSING_TEXT = "?"
_LEAST_SECONDS = 1e-3
_one_at_a_time = threading.Lock()  # pyAgrum has one random generator for the whole process.


def pyagrum_em(problem: Problem, candidates: None, em: EMOptions, options: PyAgrumOptions) -> Estimate:
    """`pyagrum`: what `BNLearner.learnParameters` returns."""
    if problem.fixed:
        raise InputError("the method pyagrum cannot hold a CPT fixed")
    problem.progress("Running pyAgrum's EM, which does not say how far it is", 0, None)
    arguments = (problem.network, problem.data, problem.seed, options)
    if not is_listening():
        return _learn_or_refuse(*arguments)
    with Subprocess(quiet=True) as process:  # pyAgrum holds Python's lock, and so would keep Ctrl-C waiting.
        return process.call(_learn_or_refuse, *arguments)


def _learn_or_refuse(network: Network, data: Dataset, seed: Seed, options: PyAgrumOptions) -> Estimate:
    with _one_at_a_time:
        try:
            return _learn(Problem(network, data, seed=seed), options)
        except pyagrum.GumException as error:
            raise InputError(f"pyAgrum failed: {_with_names(str(error), network)}") from None


def _with_names(message: str, network: Network) -> str:
    """One of pyAgrum's messages on one line, with the user's names in place of those of `_plainly_named`."""

    def named(found: re.Match[str]) -> str:
        node = int(found[1])
        return network.names[node] + ("" if found[2] is None else f"={network.states[node][int(found[2])]}")

    return re.sub(r"\bx(\d+)(?:=s(\d+))?\b", named, " ".join(message.split()))


def _learn(problem: Problem, options: PyAgrumOptions) -> Estimate:
    budget = Budget(options.time_limit)
    model = _plainly_named(problem.network)
    learner = _learner(model, problem.data.without_weightless_rows(), options)
    uses_em = learner.hasMissingValues()
    if uses_em:
        learner.useEMWithRateCriterion(options.tol)
        learner.EMsetMaxIter(options.max_iter)
        if options.time_limit is not None:
            learner.EMsetMaxTime(max(budget.left, _LEAST_SECONDS))  # It takes seconds, whatever its manual says.
    pyagrum.initRandom(int(stream(*problem.seed, "pyagrum").integers(1, 2**31)))
    with warnings.catch_warnings(action="ignore"):  # How it ended is read below.
        fitted = learner.learnParameters(model, False)  # False: no more prior, from a score of structures
    theta = problem.network.normalise(_tables(fitted, problem.network))
    if not uses_em:
        return Estimate(theta)
    ending = learner.EMStateMessage()
    converged = "rate=" in ending
    if "request" in ending:  # The request is its own.
        ending = "gave up, because its score kept falling"
    return Estimate(
        theta,
        status="time_limit" if "timeout" in ending else "ok",
        converged=converged,
        iterations=learner.EMnbrIterations(),
        details={"pyagrum": pyagrum.__version__},
        warnings=() if converged else (f"pyAgrum's EM did not converge: it {ending}",),
    )


def _plainly_named(network: Network) -> Any:
    """The structure, with names that pyAgrum is sure to read back from a CSV file."""
    model = pyagrum.BayesNet()
    for node, card in enumerate(network.cards):
        model.add(pyagrum.LabelizedVariable(f"x{node}", "", [f"s{state}" for state in range(card)]))
    for node, parents in enumerate(network.parents):
        for parent in parents:
            model.addArc(parent, node)
    return model


def _learner(model: Any, data: Dataset, options: PyAgrumOptions) -> Any:
    """A learner that has read the rows, their weights and the prior."""
    most_states = max(map(len, data.states))
    texts = np.array(
        [*(f"s{state}" for state in range(most_states)), _MISSING_TEXT], object
    )  # The last is for the index -1.
    with tempfile.TemporaryDirectory(prefix="bnsweep-pyagrum-") as folder:
        path = Path(folder, "data.csv")
        with path.open("w") as file:
            file.write(",".join(f"x{node}" for node in range(len(data.names))) + "\n")
            file.writelines(",".join(texts[row]) + "\n" for row in data.values)
        learner = pyagrum.BNLearner(str(path), model, [_MISSING_TEXT])
    learner.setNumberOfThreads(1)
    for row in np.flatnonzero(data.weights != 1).tolist():
        learner.setRecordWeight(row, float(data.weights[row]))
    kind, weight = parse_prior(str(options.prior))
    if weight == 0:
        learner.useNoPrior()
    elif kind == "bdeu":
        learner.useBDeuPrior(weight)
    else:
        learner.useSmoothingPrior(weight)
    return learner


def _tables(fitted: Any, network: Network) -> Floats:
    """[cell]. pyAgrum's arrays have their axes in the reverse order of their names."""
    tables = []
    for node in range(len(network.names)):
        table = fitted.cpt(f"x{node}")
        axes = table.names[::-1]
        order = [axes.index(f"x{member}") for member in network.family(node)]
        tables.append(table.toarray().transpose(order).ravel())
    return np.concatenate(tables)
