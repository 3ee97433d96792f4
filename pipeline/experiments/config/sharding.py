"""A setting's experiments are stored in shards, whose size is fixed when the setting is first stored."""

import math
import re
from dataclasses import replace

from pipeline._option_names import option
from pipeline.experiments.config.setting import Config
from pipeline.model import InputError, Network

TASK_SECONDS = 4.0
_SHARD_SIZES = (1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000)
_SHARD_BYTES = 2**25


def shard_size(network: Network, n: int, missing: float, restarts: int, experiments: int) -> int:
    """As many experiments as take seconds and fit in memory, but few enough to spread a small sweep over workers."""
    bytes_each = 8 * restarts * network.n_cells + 2 * n * len(network.names)
    seconds_each = guess_em_seconds(network.n_cells, n, missing, restarts)
    most = min(TASK_SECONDS / seconds_each, _SHARD_BYTES / bytes_each, max(100, experiments / 100))
    return max(size for size in _SHARD_SIZES if size <= max(most, 1))


def guess_em_seconds(parameters: int, n: int, missing: float, restarts: int) -> float:
    """A first guess at one experiment's EM run, before any has been timed."""
    return 5e-4 + 1.2e-7 * parameters * n * (0.5 + 10 * min(missing, 0.6) ** 3) * math.ceil(restarts / 32)


def part_of(config: Config, part: str) -> Config:
    """The share of a sweep that one job of an array runs, from `I/N`: one shard in N of each setting.

    A new setting gets shards that divide evenly among the parts. No two parts then write the same file.
    """
    numbers = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", part) if isinstance(part, str) else None
    if not numbers or int(numbers[1]) >= int(numbers[2]):
        raise InputError(f"{option('shard')} needs I/N, where I counts from 0 to N - 1, such as 0/8; not {part!r}")
    index, count = map(int, numbers.groups())
    settings = []
    for place, setting in enumerate(config.settings):
        record = setting.record
        if record.request.precision is not None:
            raise InputError(
                f"{config.name} has a precision, and one part cannot tell when a setting has reached it; "
                f"leave out {option('shard')}, or the precision"
            )
        experiments = record.request.experiments
        shards = count * math.ceil(experiments / (count * record.block_size))
        turn = place * count // len(config.settings)  # so that settings with few shards go to different parts
        record = record.requesting(first_shard=(index - turn) % count, shard_step=count)
        record.block_size = math.ceil(experiments / shards)
        settings.append(replace(setting, record=record))
    return replace(config, settings=tuple(settings))
