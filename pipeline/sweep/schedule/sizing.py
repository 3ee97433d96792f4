"""How long experiments take, as measured so far, and how many of them make a task."""

import math
from collections.abc import Mapping, Sequence

from pipeline.sweep.config import cost
from pipeline.sweep.config.setting import Setting, wanted_em

_SHORTEST_TASK = 0.5
_OVERRUN = 2.0  # how many times its planned length a task may run
# Tasks lengthen with the cluster, so that the scheduler gets about 50 a second however many threads there are.
_SECONDS_A_THREAD = 0.02
_LARGE_CLUSTER = 16  # threads, from which a task may take several blocks
_MOST_SPLIT_TASKS = 128  # of one slice, where restarts are tasks of their own


class Pace:
    def __init__(self, settings: Sequence[Setting], left: Mapping[str, int]) -> None:
        self.left = dict(left)  # experiments, by setting
        self._seconds = {s.name: {"fit": cost.guess_fit(s), "reduce": cost.guess_reduce(s)} for s in settings}
        self._task_seconds = self._longest = cost.TASK_SECONDS
        self._bundle_seconds = 0.0

    @property
    def time_limit(self) -> float:
        return _OVERRUN * self._longest

    def seconds_each(self, setting: str) -> float:
        return sum(self._seconds[setting].values())

    def seconds_left(self) -> float:
        return sum(count * self.seconds_each(setting) for setting, count in self.left.items())

    def measured(self, setting: str, stage: str, seconds_each: float) -> None:
        # A geometric mean, so that a guess that is far out is soon forgotten in either direction.
        self._seconds[setting][stage] = self._seconds[setting][stage] ** 0.25 * max(seconds_each, 1e-6) ** 0.75

    def spread_over(self, threads: int) -> None:
        """Shorten tasks when little work is left for each thread, so that none idles at the end."""
        share = self.seconds_left() / (2 * threads) if threads > 1 else math.inf
        self._longest = max(cost.TASK_SECONDS, threads * _SECONDS_A_THREAD)
        self._task_seconds = min(self._longest, max(_SHORTEST_TASK, share))
        self._bundle_seconds = min(self._task_seconds, threads * _SECONDS_A_THREAD) * (threads >= _LARGE_CLUSTER)

    def bundle_size(self, setting: Setting) -> int:
        """How many whole blocks one task should take through both stages; 0 if each block needs its own graph."""
        if any(len(restart_groups(setting, key)) > 1 for key in wanted_em(setting.record)):
            return 0
        return round(self._bundle_seconds / (setting.record.block_size * self.seconds_each(setting.name)))

    def slice_size(self, setting: str, stage: str, experiments: int, tasks_each: int = 0) -> int:
        """How many of these experiments to send next, so that the slices come out even."""
        slices = max(1, round(experiments * self._seconds[setting][stage] / self._task_seconds))
        size = math.ceil(experiments / slices)
        return min(size, max(1, _MOST_SPLIT_TASKS // tasks_each)) if tasks_each else size


def restart_groups(setting: Setting, key: str) -> list[range]:
    """An experiment's restarts, by task."""
    options = setting.record.em[key]
    runs = 1 if options["start"] == "given" else options["restarts"]
    size = setting.restarts_per_task or runs
    return [range(start, min(start + size, runs)) for start in range(0, runs, size)]
