"""How long experiments take, guessed at first and then measured, and how many of them make a task."""

import math
from collections.abc import Sequence

from pipeline.experiments.config.setting import Setting
from pipeline.experiments.config.sharding import TASK_SECONDS, guess_em_seconds

_SHORTEST_TASK = 0.5
_SHORTEST_SLICE = 2.0  # The slices of a shard all go through the submitter, so a short shard stays whole.
_OVERRUN = 2.0  # how many times its planned length a task may run
# Tasks lengthen with the cluster, so that the scheduler gets about 50 a second however many threads there are.
_SECONDS_A_THREAD = 0.02
_TURNS = 4  # the tasks that each thread is still to get, while their time is unknown
_QUICK_METHODS = ("map", "entropy", "bma", "mean")  # Any other may take any time, until it has been timed.


class Pace:
    """The seconds that one experiment of each setting takes, and the size of tasks that follows from them."""

    def __init__(self, settings: Sequence[Setting]) -> None:
        self.left: dict[str, int] = {}  # experiments, by setting
        self.longest_task: dict[str, float] = {}  # by setting, of those that have ended
        self._seconds = {setting.name: _first_guess(setting) for setting in settings}
        self._unknown = {setting.name for setting in settings if _slow_methods(setting)}
        self._timed: set[str] = set()
        self._task_seconds = TASK_SECONDS
        self._longest = TASK_SECONDS
        self._threads = 1

    @property
    def time_limit(self) -> float:
        """After so many seconds, a task stores what it has and leaves the rest."""
        return _OVERRUN * self._longest

    def seconds_each(self, setting: str) -> float:
        """For one experiment."""
        return self._seconds[setting]

    def seconds_left(self) -> float:
        """The CPU time that the work still needs."""
        return sum(count * self._seconds[setting] for setting, count in self.left.items())

    def measured(self, setting: str, seconds_each: float) -> None:
        """Take in a task's timing, by a geometric mean, which soon forgets one that is far out either way."""
        weight = 0.75 if setting in self._timed else 1.0
        self._seconds[setting] = self._seconds[setting] ** (1 - weight) * max(seconds_each, 1e-6) ** weight
        self._timed.add(setting)
        self._unknown.discard(setting)

    def spread_over(self, threads: int) -> None:
        """Shorten tasks when little work is left for each thread, so that none idles at the end."""
        self._threads = max(threads, 1)
        share = self.seconds_left() / (2 * threads) if threads > 1 else math.inf
        self._longest = max(TASK_SECONDS, threads * _SECONDS_A_THREAD)
        self._task_seconds = min(self._longest, max(_SHORTEST_TASK, share))

    def slice_size(self, setting: str, experiments: int, unsent: int) -> int:
        """How many of these experiments of one shard to send next, so that the slices come out even.

        While their time is unknown, enough of all that are `unsent` are kept back to give every thread some.
        """
        if setting in self._unknown:
            return max(1, min(experiments, unsent // (_TURNS * self._threads)))
        slices = max(1, round(experiments * self._seconds[setting] / max(self._task_seconds, _SHORTEST_SLICE)))
        return math.ceil(experiments / slices)

    def batch_size(self, setting: str) -> float:
        """How many experiments a task may have if it takes several shards, which it does once the time is known."""
        return self._task_seconds / self._seconds[setting] if setting in self._timed else 0.0


def _slow_methods(setting: Setting) -> int:
    record = setting.record
    return sum(record.methods[label].method not in _QUICK_METHODS for label in record.request.methods)


def _first_guess(setting: Setting) -> float:
    record = setting.record
    restarts = [record.em[key]["restarts"] for key in record.em_asked]
    em_seconds = sum(guess_em_seconds(setting.parameters, record.n, record.missing, count) for count in restarts)
    other_seconds = _slow_methods(setting) * min(1.0, 0.05 + setting.parameters / 1000)
    return 4e-4 + 5e-6 * setting.parameters + em_seconds + other_seconds
