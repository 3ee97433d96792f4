"""A sweep from its config to a complete store."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pipeline.experiments.cluster.spec import ClusterSpec
from pipeline.experiments.config.setting import Config
from pipeline.experiments.errors import ClusterError, SchedulerLostError
from pipeline.experiments.progress import Progress
from pipeline.experiments.run.resume.register import adapted, record_stops, register
from pipeline.experiments.run.resume.rounds import Rounds
from pipeline.experiments.store import Store, StoreError

if TYPE_CHECKING:
    from pipeline.experiments.cluster.connect import Cluster

RESUMABLE = "Finished work is stored; the same command resumes the sweep."


@dataclass(frozen=True)
class SweepResult:
    """What `run_sweep` returns: where the store is, and what became of the experiments.

    Attributes
    ----------
    out : str
        The store's folder or URL, which `load_results` takes.
    done : int
        The experiments that this run completed, over all settings.
    skipped : int
        Those that were complete before it.
    failed : int
        Those that failed. `Results.failures` says why.
    detached : str or None
        If the sweep was handed to the cluster, where its store lies on the scheduler's host: at `out`, or in a folder
        of that host's own. Nothing is `done` yet then.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pipeline as bn
    >>> _ = Path("tiny.toml").write_text('''
    ... experiments = 8
    ... methods = ["map", "bma"]
    ... settings = [{ network = "asia", n = [20, 80], missing = 0.3 }]
    ... ''')
    >>> outcome = bn.run_sweep("tiny.toml", workers=1)
    >>> outcome.done + outcome.skipped, outcome.failed
    (16, 0)
    """

    out: str
    done: int
    skipped: int
    failed: int
    detached: str | None = None


@dataclass(frozen=True)
class Submission:
    """What to run, where to store it, and whom to tell."""

    config: Config
    store: Store
    spec: ClusterSpec
    command: str  # what `status` will offer for finishing the sweep
    report: Callable[[Progress], None]
    note: Callable[[str], None]

    def rounds(self, *, retry: bool = True) -> Rounds:
        """What there is to do. Without `retry`, experiments that have failed before are left as they are."""
        config, changed = adapted(self.store, self.config, self.note)
        return Rounds(self.store, config, changed, self.note, retry=retry)


def run(submission: Submission, rounds: Rounds) -> SweepResult:
    """Compute what the store lacks."""
    store = submission.store
    if rounds.has_work:
        from pipeline.experiments.cluster.connect import connect  # Dask is slow to import.

        store.check_writable()
        with connect(submission.spec, submission.note) as cluster:
            rounds.follow(register(store, rounds.config, submission.command))
            _complete(submission, cluster, rounds)
    else:
        register(store, rounds.config, submission.command)
    if rounds.stops:
        record_stops(store, rounds.stops)
    rounds.drop_restarts()
    done = max(0, sum(found.done for found in rounds.surveys.values()) - rounds.skipped)
    return SweepResult(store.url, done, rounds.skipped, sum(found.failed for found in rounds.surveys.values()))


def _complete(submission: Submission, cluster: "Cluster", rounds: Rounds) -> None:
    from pipeline.experiments.run.schedule.driver import Driver

    driver = Driver(cluster, submission.store, rounds, submission.note)
    try:
        while rounds.has_work:
            try:
                driver.run(submission.report)
            except SchedulerLostError:
                cluster.rejoin(submission.note, lambda waiting: submission.report(driver.progress(waiting)))
                rounds.look()
    except (ClusterError, StoreError) as error:
        raise type(error)(f"{error}\n{RESUMABLE}") from None
