"""Run a sweep from Python, and merge the stores of its parts."""

import os
import shlex
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline._option_names import option
from pipeline.experiments.cluster.spec import choose_cluster
from pipeline.experiments.config.parse import read_config
from pipeline.experiments.config.sharding import part_of
from pipeline.experiments.progress import Progress
from pipeline.experiments.run.detached.control import detach_sweep, join_and_run
from pipeline.experiments.run.submit import Submission, SweepResult
from pipeline.experiments.store import Store
from pipeline.experiments.store.blocking import remarking
from pipeline.experiments.store.merging import merge
from pipeline.experiments.store.union import open_stores
from pipeline.model import InputError


def run_sweep(
    config: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    client: Any = None,
    *,
    experiments: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | Path | None = None,
    cluster: str | Path | None = None,
    tls_ca_file: str | Path | None = None,
    tls_cert: str | Path | None = None,
    tls_key: str | Path | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    detach: bool = False,
    shard: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    note: Callable[[str], None] = warnings.warn,
) -> SweepResult:
    """Run a sweep, or what its store still lacks of it.

    Finished work is kept, so the same call resumes a sweep that was interrupted, and tries failed experiments again.
    The keywords are those of `bnsweep submit`. At most one of `client`, `workers`, `scheduler`, `scheduler_file` and
    `cluster` may be given; no number but a time depends on which.

    Parameters
    ----------
    config : str, Path or dict
        The sweep's TOML file, or a dict with the same keys. In a dict, a method, a mechanism, a metric or a source
        may be a function, a network a `Network`, and data a DataFrame; paths are relative to the working folder.
    out : str or Path, optional
        The store: a folder or an s3:// URL. By default it is results/NAME, for a config called NAME.toml. A dict
        has no default.
    client : distributed.Client, optional
        Run on this client's cluster. Both are left running.
    experiments : int, optional
        How many experiments each setting has, in place of the config's number.
    workers : int, optional
        How many workers to start on this machine. By default there is one for each core.
    scheduler : str, optional
        Join the running Dask scheduler at tcp://HOST:PORT or tls://HOST:PORT.
    scheduler_file : str or Path, optional
        Join the running Dask scheduler that wrote this file.
    cluster : str or Path, optional
        Start the cluster that this TOML file describes: local, over SSH, or through a batch system.
    tls_ca_file, tls_cert, tls_key : str or Path, optional
        To join a scheduler over TLS: the authority's certificate, this client's, and this client's private key.
    wait : float, optional
        Give up after this many seconds with no worker that can work, or without the scheduler. By default the sweep
        waits for workers without limit, and ten minutes for a scheduler that it has lost.
    dashboard : bool, default False
        Serve Dask's dashboard, for a cluster that this call starts. Every user of this machine can read it.
    detach : bool, default False
        Hand the sweep to the running cluster, and return at once. The same call without `detach` joins it again.
    shard : str, optional
        "I/N" runs only part I, counted from 0, of N. The parts may share a store, or each have their own.
    progress : callable, optional
        Called several times a second while experiments run, with a `Progress`, which has the counts `total`,
        `finished`, `failed` and `workers`.
    note : callable, default `warnings.warn`
        Called with the text of each remark, such as that a damaged file was found.

    Returns
    -------
    SweepResult
        The store's location `out`, and how many experiments were `done`, `skipped` as already stored, and `failed`.
        A failed experiment raises nothing.

    Raises
    ------
    InputError
        If the config or an argument is wrong, or the config contradicts what the store holds.
    OSError
        If the cluster or the store fails.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pipeline as bn
    >>> _ = Path("tiny.toml").write_text('''
    ... experiments = 8
    ... methods = ["map", "bma"]
    ... settings = [{ network = "asia", n = [20, 80], missing = 0.3 }]
    ... ''')
    >>> bn.run_sweep("tiny.toml", "first-try", experiments=2, workers=1).done  # two settings, two experiments each
    4
    >>> bn.run_sweep("tiny.toml", "first-try", experiments=2, workers=1).skipped
    4

    A dict, with a metric of your own:

    >>> def worst_entry(case, estimate):
    ...     return abs(estimate.theta - case.reference.theta).max()
    >>> study = {
    ...     "experiments": 3,
    ...     "methods": ["map", "available_cases"],
    ...     "metrics": [worst_entry],
    ...     "settings": [{"network": "asia", "n": 50, "missing": 0.3, "mechanism": "mar"}],
    ... }
    >>> bn.run_sweep(study, "second-try", workers=1).done
    3
    """
    paths = {
        "scheduler_file": scheduler_file,
        "cluster": cluster,
        "tls_ca_file": tls_ca_file,
        "tls_cert": tls_cert,
        "tls_key": tls_key,
    }
    checked = read_config(config, experiments)
    if shard is not None:
        checked = part_of(checked, shard)
    spec = choose_cluster(client=client, workers=workers, scheduler=scheduler, wait=wait, dashboard=dashboard, **paths)
    if detach and (shard is not None or not spec.is_running):
        raise InputError(
            f"{option('detach')} hands a whole sweep to a cluster that is already running, so it needs "
            f"{option('scheduler')} or {option('scheduler_file')}, and does not go with {option('shard')}"
        )
    flags: dict[str, object] = {"experiments": experiments, "workers": workers, "scheduler": scheduler}
    for name, path in paths.items():
        flags[name] = os.path.abspath(path) if path else path
    command = ""  # No command line can pass a dict.
    if not isinstance(config, Mapping):
        command = _submit_command(config, flags)
        out = default_out(config) if out is None else out
    if out is None:
        raise InputError("a config that is a dict needs out, the folder or URL to store its results in")
    submission = Submission(checked, Store(out), spec, command, progress or _ignore, note)
    with remarking(submission.store.files, note):
        return detach_sweep(submission) if detach else join_and_run(submission)


def merge_results(
    stores: Sequence[str | Path] | str | Path,
    out: str | Path,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> str:
    """Write one store that has all the rows of several, in few files. With one store, that compacts it.

    The stores are only read, so a merge that is interrupted loses nothing, and the same call starts it again. The new
    store can be read, resumed and extended like any other.

    Parameters
    ----------
    stores : str, Path or a list of them
        The stores' folders or s3:// URLs, such as those of a job array's parts.
    out : str or Path
        The new store, which must hold no sweep yet.
    progress : callable, optional
        Called now and then with the number of experiments that have been written, and their total.

    Returns
    -------
    str
        The new store's whole path or URL.

    Raises
    ------
    InputError
        If the stores disagree: in their seed, in a setting or a method of the same name, or in their values.
    OSError
        If a file is damaged, or cannot be read or written.

    Examples
    --------
    >>> import pipeline as bn
    >>> study = {"experiments": 4, "settings": [{"network": "asia", "n": 20, "missing": 0.3}]}
    >>> parts = [bn.run_sweep(study, f"part{index}", shard=f"{index}/2", workers=1).out for index in range(2)]
    >>> bn.load_results(bn.merge_results(parts, "whole")).settings["complete"].tolist()
    [4]
    """
    target = Store(out)
    merge(open_stores(stores), target, progress or _ignore)
    return target.url


def default_out(config: str | Path) -> Path:
    """Where a config's sweep is stored if the user does not say."""
    return Path("results", Path(config).stem)


def _submit_command(config: str | Path, flags: dict[str, object]) -> str:
    """The command line that does what this call does. The store keeps it, for `status` to offer."""
    command = ["bnsweep", "submit", os.path.abspath(config)]
    for name, value in flags.items():
        if value is not None:
            command += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(command)


def _ignore(*_: object) -> None:
    pass
