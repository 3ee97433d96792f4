"""First guesses at what an experiment costs. They size blocks and the first tasks; measurements size the rest."""

import math

from pipeline.model import Network
from pipeline.store import SettingRecord
from pipeline.sweep.config.setting import Setting, wanted_em

TASK_SECONDS = 4.0
_BLOCK_SIZES = (1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000)
_BLOCK_BYTES = 2**25
_SELECTORS = ("map", "entropy", "bma", "mean")


def block_size(network: Network, n: int, missing: float, restarts: int, experiments: int) -> int:
    """As many experiments as take seconds and fit in memory, but few enough to spread a small sweep over workers."""
    stored = 8 * restarts * network.n_cells + 2 * n * len(network.names)
    seconds = _em_seconds(network.n_cells, n, missing, restarts)
    most = min(TASK_SECONDS / seconds, _BLOCK_BYTES / stored, max(100, experiments / 100))
    return max(size for size in _BLOCK_SIZES if size <= max(most, 1))


def guess_fit(setting: Setting) -> float:
    """Seconds for one experiment's EM runs."""
    record = setting.record
    runs = (record.em[key]["restarts"] for key in wanted_em(record))
    return 2e-4 + sum(_em_seconds(setting.cells, record.n, record.missing, restarts) for restarts in runs)


def guess_reduce(setting: Setting) -> float:
    """Seconds for one experiment's methods and metrics."""
    return 2e-4 + 5e-6 * setting.cells + _slow_methods(setting.record) * min(1.0, 0.05 + setting.cells / 1000)


def _slow_methods(record: SettingRecord) -> int:
    return sum(record.methods[label].method not in _SELECTORS for label in record.request.methods)


def _em_seconds(cells: int, n: int, missing: float, restarts: int) -> float:
    return 5e-4 + 1.2e-7 * cells * n * (0.5 + 10 * min(missing, 0.6) ** 3) * math.ceil(restarts / 32)
