"""The command line. Commands import the library inside their functions, so that `--help` answers at once."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from pipeline._option_names import worded_by
from pipeline.cli.answers import predict, validate
from pipeline.cli.fit import fit
from pipeline.cli.flags import as_flag
from pipeline.cli.init import init
from pipeline.cli.networks import compare, convert, impute, score
from pipeline.cli.questions import explain, query, sample, sensitivity, uncertainty
from pipeline.cli.report import report
from pipeline.cli.stores import cancel, merge, status
from pipeline.cli.structure import structure
from pipeline.cli.sweeps import submit
from pipeline.cli.terminal import plain_warnings, say

app = typer.Typer(
    help="Learn a discrete Bayesian network from data with missing values.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"bnsweep {version('bnsweep')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


_FOR_NETWORKS = (predict, validate, score, impute, sample, compare, convert)
for _command in (
    fit,
    structure,
    query,
    explain,
    sensitivity,
    uncertainty,
    *_FOR_NETWORKS,
    submit,
    status,
    cancel,
    merge,
    report,
    init,
):
    app.command()(_command)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 0 done, 2 bad input, 3 not converged, 130 interrupted, 1 else."""
    # We run our own threads; BLAS's would only compete with them.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    atexit.register(gc.freeze)  # Python's last collection of numba's many objects is a fifth of a short fit.
    if isinstance(sys.stdout, io.TextIOWrapper):  # A state's name may have letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with plain_warnings(), worded_by(as_flag), _working_folder_on_path():
            app(args=None if argv is None else list(argv), prog_name="bnsweep")
    except SystemExit as stop:
        if isinstance(stop.code, int):
            return stop.code
        return 0 if stop.code is None else 1
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if os.environ.get("BNSWEEP_TRACEBACK"):
            raise
        return _explain(error)
    return 0


@contextmanager
def _working_folder_on_path() -> Iterator[None]:
    """`python -m pipeline` finds a user's module there, so the script must too. Last, so that it shadows no library."""
    added = [] if os.getcwd() in sys.path else [os.getcwd()]
    sys.path += added
    try:
        yield
    finally:
        sys.path[:] = [entry for entry in sys.path if entry not in added]


def _explain(error: Exception) -> int:
    """Print the error, and return the exit status that it calls for."""
    from pipeline.model import InputError

    if isinstance(error, InputError | OSError):
        say(f"error: {error}")
    else:
        say(f"error: {type(error).__name__}: {error}\nSet BNSWEEP_TRACEBACK=1 to see where it happened.")
    return 2 if isinstance(error, InputError) else 1
