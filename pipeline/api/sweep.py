"""Run a sweep from Python."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

from pipeline.store import Store
from pipeline.sweep.cluster.spec import choose_cluster
from pipeline.sweep.config.reading import read_config
from pipeline.sweep.progress import Progress
from pipeline.sweep.run import SweepResult, run


def run_sweep(
    config: str | Path,
    out: str | Path | None = None,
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
    progress: Callable[[Progress], None] | None = None,
    note: Callable[[str], None] = warnings.warn,
) -> SweepResult:
    """Run what the store at `out` lacks of a config's sweep, and count the experiments done, skipped and failed.

    The arguments are those of `bnsweep submit`. `progress` is called several times a second, and `note` with each
    remark, such as that a damaged file was found. A failed experiment raises nothing: see the result's `failed`.
    """
    paths = {"scheduler_file": scheduler_file, "cluster": cluster}
    paths |= {"tls_ca_file": tls_ca_file, "tls_cert": tls_cert, "tls_key": tls_key}
    checked = read_config(config, experiments)
    spec = choose_cluster(workers=workers, scheduler=scheduler, wait=wait, dashboard=dashboard, **paths)
    flags: dict[str, object] = {"experiments": experiments, "workers": workers, "scheduler": scheduler}
    flags |= {name: path and os.path.abspath(path) for name, path in paths.items()}
    command = ["bnsweep", "submit", os.path.abspath(config)]
    for name, value in flags.items():
        command += [] if value is None else [f"--{name.replace('_', '-')}", str(value)]
    return run(checked, Store(default_out(config) if out is None else out), spec, command, progress or _ignore, note)


def default_out(config: str | Path) -> Path:
    return Path("results", Path(config).stem)


def _ignore(_: Progress) -> None:
    pass
