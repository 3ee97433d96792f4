"""The columns of each folder of a store.

Every `theta` is flat: nodes in order, each CPT row-major with the child last.
"""

import pyarrow as pa

# The metrics that have columns in `metrics/`: for the value, and for its standard error. No other ever will.
METRIC_COLUMNS = {"joint": ("kl_joint", "kl_joint_stderr"), "leaf": ("kl_leaf", "kl_leaf_stderr")}

_TEXT = pa.string()
_INT = pa.int64()
_REAL = pa.float64()
_FLAG = pa.bool_()
_THETA = pa.list_(_REAL)
_VALUES = pa.list_(pa.int16())  # [row, node], flat; -1 is a missing value

SCHEMAS: dict[str, pa.Schema] = {
    "problems": pa.schema(
        {
            "setting": _TEXT,
            "experiment": _INT,
            "structure": _TEXT,  # JSON: name, states and parents
            "theta": _THETA,  # the reference's; for real data, those of the user's network, if it has any
            "data": _VALUES,
            # Format 1 began without these, so they may be null.
            "realised_missing": _REAL,  # the share of `data` that is missing
            "complete": _VALUES,  # `data` before any value was hidden
            # Empty for simulated data.
            "weights": pa.list_(_REAL),  # of the rows of `data`
            "test": _VALUES,
            "test_weights": pa.list_(_REAL),
        }
    ),
    "candidates": pa.schema(
        {
            "setting": _TEXT,
            "experiment": _INT,
            "em": _TEXT,  # a key of the setting's `em` in the manifest
            "restart": _INT,
            "score": _REAL,
            "log_likelihood": _REAL,
            "entropy": _REAL,
            "iterations": _INT,
            "converged": _FLAG,
            "theta": _THETA,
        }
    ),
    # Apart from `candidates`, whose numbers do not depend on the machine.
    "timings": pa.schema(
        {
            "setting": _TEXT,
            "experiment": _INT,
            "em": _TEXT,
            "seconds": _REAL,  # the CPU time of one task's restarts; an experiment has a row for each such task
        }
    ),
    "estimates": pa.schema(
        {
            "setting": _TEXT,
            "experiment": _INT,
            "method": _TEXT,
            "status": _TEXT,
            "converged": _FLAG,
            "iterations": _INT,
            "bound": _REAL,
            "gap": _REAL,
            "details": _TEXT,  # JSON
            "theta": _THETA,
            # The ends of each entry's interval: empty if the method has none, and null in the first files of format 1.
            "lower": _THETA,
            "upper": _THETA,
            # JSON, as in `problems`, if the method learned other arcs, by which `theta` is then laid out; else null.
            "structure": _TEXT,
        }
    ),
    "metrics": pa.schema(
        {
            "setting": _TEXT,
            "network": _TEXT,
            "n": _INT,
            "missing": _REAL,
            "experiment": _INT,
            "method": _TEXT,
            # Null where that metric was not asked for.
            **{value: _REAL for value, _ in METRIC_COLUMNS.values()},
            **{stderr: _REAL for _, stderr in METRIC_COLUMNS.values()},
            "status": _TEXT,
            "gap": _REAL,
        }
    ),
    "measures": pa.schema(
        {
            "setting": _TEXT,
            "experiment": _INT,
            "method": _TEXT,
            "metric": _TEXT,
            "value": _REAL,  # null where there is nothing to measure
            "stderr": _REAL,
        }
    ),
    # With no method and no `em`, a row is about the experiment's data.
    "hosts": pa.schema(
        {
            "setting": _TEXT,
            "experiment": _INT,
            "method": _TEXT,  # for an estimate, and what was measured along with it
            "metric": _TEXT,  # only if the estimate was measured later
            "em": _TEXT,  # for restarts; a run that several hosts shared has a row for each
            "host": _TEXT,
            "cpu": _TEXT,
            "versions": _TEXT,  # JSON
        }
    ),
    "failures": pa.schema(
        {
            "setting": _TEXT,
            "experiment": _INT,
            "stage": _TEXT,  # "data", "em", "method", "metric" or "worker"
            "method": _TEXT,  # null unless one method, or the measuring of one, is at fault
            "error": _TEXT,
            "traceback": _TEXT,
        }
    ),
}

# What tells rows apart within one experiment, in the folders whose rows belong to one version of one method.
# A new row replaces the one with its key; in any other folder, all those of its experiment.
METHOD_KEYS = {
    "estimates": ("method",),
    "metrics": ("method",),
    "measures": ("method", "metric"),
    "hosts": ("method", "metric", "em"),
}
BY_EM = ("candidates", "timings")  # the folders in which a shard has a file for each run of EM
