"""Learn the CPTs of a discrete Bayesian network from data with missing values.

`fit` learns the CPTs, `learn_structure` the arcs too, and `validate` says how well they predict. `query`, `explain`,
`sensitivity`, `uncertainty`, `predict`, `score`, `impute`, `sample` and `compare` use a network that has them.
`read_network`, `write_network` and `read_data` deal with files. `run_sweep` compares methods over many experiments,
`merge_results` joins the stores of its parts, and `load_results` reads what it found. Bad input raises `InputError`,
and notes arrive as warnings.

Examples
--------
>>> import pipeline as bn
>>> data = bn.sample("asia", 500, missing=0.3)
>>> result = bn.fit("asia", data)
>>> bn.compare("asia", result).kl_joint < 0.1
True
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.analysis.evaluate import compare, score
    from pipeline.analysis.files import read_data, read_network, write_network
    from pipeline.analysis.fit import fit
    from pipeline.analysis.impute import impute
    from pipeline.analysis.predict import predict
    from pipeline.analysis.questions.explain import explain
    from pipeline.analysis.questions.query import query
    from pipeline.analysis.questions.sample import sample
    from pipeline.analysis.questions.sensitivity import sensitivity
    from pipeline.analysis.questions.uncertainty import uncertainty
    from pipeline.analysis.result import FitResult
    from pipeline.analysis.structure import learn_structure
    from pipeline.analysis.validate import validate
    from pipeline.experiments.results.load import Results, load_results
    from pipeline.experiments.sweep import merge_results, run_sweep
    from pipeline.model import InputError, Network

# Each name is imported when it is first used, so that `--help` loads none of NumPy, numba and Dask.
_HOMES = {
    "FitResult": "analysis.result",
    "InputError": "model",
    "Network": "model",
    "Results": "experiments.results.load",
    "compare": "analysis.evaluate",
    "explain": "analysis.questions.explain",
    "fit": "analysis.fit",
    "impute": "analysis.impute",
    "learn_structure": "analysis.structure",
    "load_results": "experiments.results.load",
    "merge_results": "experiments.sweep",
    "predict": "analysis.predict",
    "query": "analysis.questions.query",
    "read_data": "analysis.files",
    "read_network": "analysis.files",
    "run_sweep": "experiments.sweep",
    "sample": "analysis.questions.sample",
    "score": "analysis.evaluate",
    "sensitivity": "analysis.questions.sensitivity",
    "uncertainty": "analysis.questions.uncertainty",
    "validate": "analysis.validate",
    "write_network": "analysis.files",
}
__all__ = [
    "FitResult",
    "InputError",
    "Network",
    "Results",
    "compare",
    "explain",
    "fit",
    "impute",
    "learn_structure",
    "load_results",
    "merge_results",
    "predict",
    "query",
    "read_data",
    "read_network",
    "run_sweep",
    "sample",
    "score",
    "sensitivity",
    "uncertainty",
    "validate",
    "write_network",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
