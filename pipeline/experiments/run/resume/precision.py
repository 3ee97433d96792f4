"""Where a setting that asks for a precision stops.

It is judged at fixed numbers of experiments, each time on all the experiments before that number and on no others. So
the stop depends on the stored values alone, and never on the workers or on interruptions.
"""

import copy
import math
from collections.abc import Iterator

from pipeline.experiments.config.metrics import deciding
from pipeline.experiments.config.setting import Setting
from pipeline.experiments.run.resume.remaining import Survey
from pipeline.experiments.store import Request, Store

_FEWEST = 50
_GROWTH = 1.25


def checkpoints(request: Request) -> Iterator[int]:
    """The numbers of experiments at which a setting may stop early."""
    count = _FEWEST
    while request.precision is not None and count < request.experiments:
        yield count
        count = math.ceil(count * _GROWTH)


def checkpoints_reached(found: Survey, tried: int = 0) -> list[int]:
    """Those before which no experiment is left to run."""
    request = found.record.request
    if request.precision is None:
        return []
    reached = next((experiments[0] for _, experiments in found.to_run(tried)), request.experiments)
    return [count for count in checkpoints(request) if count <= reached]


def first_precise(store: Store, setting: Setting, counts: list[int]) -> int | None:
    """The first of the `counts` at which every relative median has the precision. The store must have those."""
    if not counts:
        return None
    from pipeline.experiments.results.pairing import Measures, pair_requested  # They import pandas.
    from pipeline.experiments.results.statistics import relative_medians

    record = setting.record
    precision = record.request.precision
    assert precision is not None
    as_asked = copy.copy(store)  # The manifest may still name other versions of the metrics.
    as_asked.manifest = store.manifest.model_copy(update={"settings": {setting.name: record}})
    measures = Measures(as_asked)

    def is_precise(metric: str, count: int) -> bool:
        paired = pair_requested(measures, setting.name, record, metric, count)
        if paired is None or len(paired.values) < _FEWEST:
            return False
        baseline = paired.methods.index(paired.baseline())
        medians = relative_medians(paired.values, baseline, repeats=paired.repeats)
        distances = (*(medians.ratio - medians.low), *(medians.high - medians.ratio))
        return all(distance <= precision for distance in distances)  # NaN is not.

    metrics = deciding(setting.metrics)
    return next((count for count in counts if all(is_precise(metric, count) for metric in metrics)), None)
