"""The stored tables' columns. Every `theta` is flat: nodes in order, each table row-major with the child last."""

import pyarrow as pa

METRICS = ("joint", "leaf")

_TEXT, _INT, _REAL, _FLAG = pa.string(), pa.int64(), pa.float64(), pa.bool_()
_THETA = pa.list_(_REAL)

SCHEMAS: dict[str, pa.Schema] = {
    "problems": pa.schema(
        {
            "setting": _TEXT,
            "experiment": _INT,
            "structure": _TEXT,  # JSON: name, states and parents
            "theta": _THETA,
            "data": pa.list_(pa.int16()),  # [row, node], flat; -1 is a gap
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
            **{f"kl_{metric}": _REAL for metric in METRICS},
            **{f"kl_{metric}_stderr": _REAL for metric in METRICS},
            "status": _TEXT,
            "gap": _REAL,
        }
    ),
    "failures": pa.schema(
        {
            "setting": _TEXT,
            "experiment": _INT,
            "stage": _TEXT,  # "em", "method", "metric" or "worker"
            "method": _TEXT,  # null unless one method is at fault
            "error": _TEXT,
            "traceback": _TEXT,
        }
    ),
}

# The first few experiments of a setting are checked for whether EM stopped too early. If so, their estimates'
# `details` have this key.
STOPPED_EARLY = "stopped_early"
CHECKED_EXPERIMENTS = 3
