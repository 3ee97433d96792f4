"""The public surface of the installed bnsweep, as lines of text."""

import inspect
import json
import pkgutil
import warnings
from pathlib import Path

import pandas as pd
from typer.main import get_command

import pipeline as bn
from pipeline.cli import app
from tests.release.observe import GARDEN, command, copy_inputs, garden_rows, run_sweep

OTHER_NAMES = (
    "pipeline.estimators.problem:Problem",
    "pipeline.estimators.problem:Candidates",
    "pipeline.estimators.problem:Estimate",
    "pipeline.formats:Notice",
    "pipeline.formats:to_pgmpy",
    "pipeline.formats:to_pyagrum",
)
# What the manual promises a user's own method. The rest of `Problem` is the engine's business.
PROBLEM_MEMBERS = ("network", "data", "fixed", "hidden", "seed", "hold_fixed")
TABLES = ("problems", "candidates", "estimates", "metrics", "failures")
METHOD_OPTIONS = {
    "entropy": {"slack": 0.1},
    "bma": {"temperature": 2.0, "restarts": 2, "tol": 0.1, "max_iter": 2, "start": "given", "prior": "none"},
    "c_entropy": {"slack": 0.1, "best": "em", "starts": 1, "time_limit": 5.0},
    "global_map": {"gap": 0.01, "time_limit": 5.0},
    "bayes": {"prior": "count:1", "chains": 2, "sweeps": 20, "level": 0.5, "start": "given"},
}
READING = {
    "columns": {"rain": "rain"},
    "ignore": ["season"],
    "weights": "w",
    "na": ["-"],
    "unknown": "gap",
    "codes": False,
    "first_code": 0,
    "decimal": ",",
    "sheet": None,
    "states": {"snails": ["few", "many"]},
}
_BATCH_KEYS = {"cores": 2, "memory": "4GB", "walltime": "02:00:00", "min_jobs": 1, "max_jobs": 2, "tls": False}
CLUSTER_FILES = {
    "local": {"workers": 1, "memory": "1GB", "tls": False},
    "ssh": {
        "hosts": ["localhost"],
        "workers": 2,
        "python": "python",
        "host": "127.0.0.1",
        "tls": True,
        "ssh_options": ["-4"],
        "worker_args": ["--no-nanny"],
    },
    "slurm": _BATCH_KEYS | {"host": "127.0.0.1", "logs": "logs", "poll_seconds": 5.0, "options.queue": "short"},
    "pbs": _BATCH_KEYS | {"interface": "lo"},
    "sge": _BATCH_KEYS,
}
SWEEP = """
experiments = 2
methods = ["map", "bayes"]
settings = [{ network = "asia", n = 20, missing = 0.3 }]
"""


def surface(folder):
    folder = copy_inputs(folder)
    (folder / "sweep.toml").write_text(SWEEP)
    with warnings.catch_warnings(action="ignore"):
        parts = (_names(), _flags(), _fitting(), _sweeps(folder), _json_keys(folder), _cluster_keys(folder))
        return sorted({line for part in parts for line in part})


def _signature(name, function):
    """A line for each parameter, with its place if it may be passed by position, and one for those that are needed."""
    parameters = [each for each in inspect.signature(function).parameters.values() if not each.name.startswith("_")]
    for place, parameter in enumerate(parameters):
        default = parameter.default
        shown = getattr(default, "__name__", None) or repr(default)
        yield f"{name}: parameter {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}: parameter {parameter.name} is number {place}"
        if default is not parameter.empty:
            yield f"{name}: parameter {parameter.name} defaults to {shown}"
    named = (each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL))
    yield f"{name}: needs {[each.name for each in named if each.default is each.empty]}"


def _members(name, instance, only=None):
    inherited = dir(tuple) if isinstance(instance, tuple) else ()
    for member in only or [each for each in dir(instance) if not each.startswith("_") and each not in inherited]:
        yield f"{name}.{member}"
        try:
            value = getattr(instance, member)
        except bn.InputError:  # It is there, but only after another kind of fit.
            continue
        if inspect.ismethod(value):
            yield from _signature(f"{name}.{member}", value)
        elif isinstance(value, pd.DataFrame):
            yield from _columns(f"{name}.{member}", value)


def _columns(name, frame):
    return (f"{name}: column {column}" for column in frame.columns)


def _keys(name, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            yield from _keys(f"{name}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _keys(f"{name}[]", item)


def _names():
    for path in (*(f"pipeline:{name}" for name in bn.__all__), *OTHER_NAMES):
        named = pkgutil.resolve_name(path)
        yield path
        if inspect.isfunction(named) or path.endswith((":Network", ":Estimate", ":Problem")):
            yield from _signature(path, named)
    yield f"InputError is a ValueError: {issubclass(bn.InputError, ValueError)}"


def _flags():
    root = get_command(app)
    for name, found in {"": root, **root.commands}.items():
        for parameter in found.params:
            if parameter.param_type_name == "option":
                for flag in (*parameter.opts, *parameter.secondary_opts):
                    takes = "nothing" if parameter.is_flag else "values" if parameter.multiple else "a value"
                    yield f"bnsweep {name} {flag} takes {takes}"
                    if parameter.default is not None:
                        yield f"bnsweep {name} {flag} defaults to {parameter.default!r}"
        yield f"bnsweep {name} needs {sum(parameter.required for parameter in found.params)} things"


def looks_around(problem, candidates, em, seen):
    """A user's method that notes what it is given."""
    seen += _members("Problem", problem, PROBLEM_MEMBERS)
    seen += _members("Candidates", candidates, ("theta", "score", "log_likelihood", "entropy", "iterations"))
    seen += _members("em", em, ("restarts", "tol", "max_iter", "prior", "start", "accelerate"))
    from pipeline.estimators.problem import Estimate

    return Estimate(candidates.theta[0], details={"seen": seen}, converged=bool(candidates.converged[0]))


def _fitting():
    rows = garden_rows()
    result = bn.fit(GARDEN, rows, sweeps=20)
    yield from _members("FitResult", result)
    yield from _members("Network", result.network)
    yield from _members("read_data()", bn.read_data(rows), ("values", "weights", "names", "states"))
    yield from _members("compare()", bn.compare(GARDEN, result))
    yield from bn.fit(GARDEN, rows, method=f"{__name__}:looks_around", seen=[]).details["seen"]
    for method, options in METHOD_OPTIONS.items():
        network = GARDEN if "start" in options else "[rain][snails|rain]"
        yield from _keys(f"{method}: details", bn.fit(network, rows, method=method, **options).details)
        yield from (f"{method}: option {option}" for option in options)
    bn.read_data(rows.assign(w=1), "[rain][snails|rain]", **READING)
    yield from (f"reading: option {option}" for option in READING)


def _sweeps(folder):
    reports = []
    outcome = run_sweep(folder / "sweep.toml", folder / "out", progress=reports.append)
    yield from _members("run_sweep()", outcome)
    yield from _members("progress", reports[-1])
    results = bn.load_results(folder / "out")
    yield from _members("Results", results)
    yield from _members("Results.plot", results.plot)
    yield from _members("Results.experiment()", results.experiment("asia-n20-m0.3"))
    for name in ("candidates", "estimates", "ranks", "pairwise", "relative_medians"):
        yield from _columns(f"Results.{name}()", getattr(results, name)())
    yield from _keys("manifest", json.loads((folder / "out/manifest.json").read_text()))
    for table in TABLES:
        yield from _columns(f"store: {table}", pd.read_parquet(folder / "out" / table))
    results.report(folder / "report.csv")
    yield from _columns("report.csv", pd.read_csv(folder / "report.csv"))


def _json_keys(folder):
    rows = folder / "rows.csv"
    sweep = ["submit", folder / "sweep.toml", "--out", folder / "out"]
    commands = {
        "sample": ["sample", GARDEN, "-n", 30, "--missing", 0.2, "-o", rows],
        "fit": ["fit", GARDEN, rows, "-o", folder / "fitted.bif", "--intervals", folder / "intervals.csv"],
        "score": ["score", GARDEN, rows],
        "impute": ["impute", GARDEN, rows, "-o", folder / "filled.csv"],
        "compare": ["compare", GARDEN, folder / "fitted.bif"],
        "convert": ["convert", GARDEN, folder / "garden.net"],
        "init": ["init", folder / "starter"],
        "submit": sweep,
        "submit --dry-run": [*sweep, "--dry-run"],
        "status": ["status", folder / "out"],
        "report": ["report", folder / "out", "-o", folder / "report.md"],
    }
    for name, arguments in commands.items():
        yield from _keys(f"bnsweep {name} --json", json.loads(command(*arguments, "--json")))
    yield from _columns("--intervals", pd.read_csv(folder / "intervals.csv"))


def _cluster_keys(folder):
    """The keys of a sweep's own config are held by inputs/kinds.toml, which uses them all."""
    for kind, keys in CLUSTER_FILES.items():
        path = Path(folder, f"{kind}.toml")
        path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in {"kind": kind, **keys}.items()))
        command("submit", folder / "sweep.toml", "--out", folder / "out", "--cluster", path, "--dry-run")
        yield from (f"cluster file, {kind}: key {key}" for key in keys)
