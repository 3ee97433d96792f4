"""What a reader must know before trusting a sweep's figures: one sentence or two for each thing."""

import itertools
from collections.abc import Iterator

import numpy as np

from pipeline.experiments.results.pairing import metric_names, ranked, unique
from pipeline.experiments.results.statistics import ALPHA, can_reject
from pipeline.experiments.results.summary import Summary
from pipeline.experiments.results.wording import among, counted, digits, listed
from pipeline.experiments.store.manifest import EARLY_STOP

_MOST_ERRORS = 3
_ALIKE = 0.005  # Medians within this share of each other print as the same ratio.
_TROUBLES = {
    "time_limit": "{method} was cut off by its time limit in {where}: those results are the best that it had, and may "
    "differ on another machine.",
    "not_proved": "{method} ended without proving its estimate optimal in {where}.",
    "chains_disagree": "The Markov chains of {method} disagreed in {where}.",
}


def caveats(summary: Summary) -> list[str]:
    """The sentences that apply to this sweep, the gravest first."""
    if not summary.pairings and summary.settings["complete"].any():
        return [
            "No estimate has a value of the metrics that were asked for: there was nothing to measure.",
            *_failures(summary),
        ]
    if not summary.pairings:
        return ["No experiment has finished yet, so there is nothing to compare.", *_failures(summary)]
    checks = (
        _stopped_early,
        _failures,
        _unfinished,
        _precision,
        _left_out,
        _not_pooled,
        _superseded,
        _repeated_folds,
        _too_few,
        _same_maximum,
        _zero_baseline,
        _zero_in_pool,
        _infinite,
        _sampled,
        _troubled,
    )
    return [sentence for check in checks for sentence in check(summary)]


def _where(summary: Summary, settings: list[str]) -> str:
    return among(unique(settings), len(summary.settings))


def _stopped_early(summary: Summary) -> Iterator[str]:
    settings = [
        name
        for name, record in summary.manifest.current.items()
        if record.em_defaults == EARLY_STOP
        and any(method.em and EARLY_STOP.items() <= record.em[method.em].items() for method in record.methods.values())
    ]
    if settings:
        yield (
            f"In {_where(summary, settings)}, EM stops at tol = {EARLY_STOP['tol']}, which was the default when the "
            "first experiments were stored. On large samples that is far from convergence. A setting that is stored "
            "now runs to convergence unless its config states tol."
        )


def _superseded(summary: Summary) -> Iterator[str]:
    if summary.superseded:
        settings = list(itertools.chain(*summary.superseded.values()))
        yield (
            f"The rows of earlier versions of methods, in {_where(summary, settings)}, are kept and left out of these "
            f"figures: {listed(list(summary.superseded))}."
        )
    earlier = [name for name, record in summary.manifest.settings.items() if record.superseded]
    if earlier:
        yield f"The settings of an earlier source or mechanism are kept, and left out here: {listed(earlier)}."


def _failures(summary: Summary) -> Iterator[str]:
    failures = summary.failures
    if failures.empty:
        return
    failed = len(failures.drop_duplicates(["setting", "experiment"]))
    yield (
        f"{counted(failed, 'experiment')} failed, in {_where(summary, list(failures['setting']))}. "
        "Submit the sweep again to retry."
    )
    for error, count in failures["error"].value_counts().head(_MOST_ERRORS).items():
        yield f"Error ({counted(count, 'time')}): {' '.join(error.split())[:300]}"


def _unfinished(summary: Summary) -> Iterator[str]:
    progress = summary.settings
    short = list(progress.loc[progress["complete"] < progress["asked"], "setting"])
    if short:
        complete = progress[["complete", "asked"]].min(axis=1).sum()
        yield (
            f"{complete:,} of {counted(progress['asked'].sum(), 'experiment')} are complete; some are lacking in "
            f"{_where(summary, short)}. The statistics use those in which all the methods shown have a result."
        )


def _precision(summary: Summary) -> Iterator[str]:
    complete = dict(zip(summary.settings["setting"], summary.settings["complete"], strict=True))
    stopped = []
    exhausted = []
    for name, record in summary.manifest.current.items():
        if record.request.stopped_at:
            stopped.append(name)
        elif record.request.precision is not None and complete[name] >= record.request.experiments:
            exhausted.append(name)
    if stopped:
        yield f"The precision that the config asks for was reached early in {_where(summary, stopped)}."
    if exhausted:
        yield (
            f"All the experiments that the config allows were run in {_where(summary, exhausted)}, where the "
            "intervals may be wider than its precision."
        )


def _left_out(summary: Summary) -> Iterator[str]:
    has_some = set(zip(summary.statuses["setting"], summary.statuses["method"], strict=True))
    absent: dict[tuple[str, str], list[str]] = {}
    for paired in ranked(summary.pairings):
        if paired.metric in paired.record.request.metrics:
            for method in paired.record.request.methods:
                if method not in paired.methods:
                    how_many = "too few" if (paired.setting, method) in has_some else "no"
                    absent.setdefault((method, how_many), []).append(paired.setting)
    for (method, how_many), settings in absent.items():
        yield f"{method} has {how_many} results in {_where(summary, settings)}, so it is left out there."


def _not_pooled(summary: Summary) -> Iterator[str]:
    methods = unique(method for pool in summary.pools for method in pool.methods_left_out)
    settings = [setting for pool in summary.pools for setting in pool.settings_left_out]
    if methods:
        yield f"The pooled figures leave out {listed(methods)}, which too few of the settings have."
    if settings:
        yield f"The pooled figures leave out {_where(summary, settings)}, where one of their methods has no results."


def _repeated_folds(summary: Summary) -> Iterator[str]:
    repeated = [paired.setting for paired in summary.pairings if paired.repeats > 1]
    if repeated:
        yield (
            f"The experiments of {_where(summary, repeated)} split the same rows again and again, so the tests and "
            "intervals count them as one set of folds."
        )


def _same_maximum(summary: Summary) -> Iterator[str]:
    figures = summary.figures
    rows = figures[(figures["relative_median"] - 1).abs() < _ALIKE]
    found = []
    for (_, setting), part in rows.groupby(["metric", "setting"], sort=False):
        methods = summary.manifest.settings[setting].methods
        run = methods[part["baseline"].iloc[0]].em
        if run and part.loc[[methods[label].em == run for label in part["method"]], "rank"].nunique() > 1:
            found.append(setting)
    if found:
        yield (
            f"In {_where(summary, found)}, the tests separate methods that use the same restarts of EM and whose "
            f"medians are within {_ALIKE:.1%} of each other. If all the restarts approach one maximum, such ranks "
            "only show where each restart stopped."
        )


def _too_few(summary: Summary) -> Iterator[str]:
    few = [
        paired.setting
        for paired in ranked(summary.pairings)
        if len(paired.methods) > 1 and not can_reject(len(paired.values) / paired.repeats, len(paired.methods))
    ]
    if few:
        yield (
            f"There are too few experiments in {_where(summary, few)} for the Friedman test to reject at "
            f"{ALPHA:.0%}, so all methods share rank 1 there."
        )
    small = [
        pool for pool in summary.pools if len(pool.methods) > 1 and not can_reject(len(pool.medians), len(pool.methods))
    ]
    if small:
        networks = counted(len(small[0].medians), small[0].unit)
        yield f"Over {networks}, the Friedman test cannot reject at {ALPHA:.0%}, so all pooled methods share rank 1."


def _zero_baseline(summary: Summary) -> Iterator[str]:
    figures = summary.figures
    rows = figures[(figures["method"] == figures["baseline"]) & (figures["median"] == 0)]
    for (metric, baseline), part in rows.groupby(["metric", "baseline"], sort=False):
        yield (
            f"The median {metric_names(metric).phrase} of {baseline} is 0 in {_where(summary, list(part['setting']))}, "
            "so there is no ratio to it there. The medians and the ranks stand."
        )


def _zero_in_pool(summary: Summary) -> Iterator[str]:
    pooled = summary.pooled
    for pool in summary.pools:
        has_zero = dict(zip(pool.methods, (np.vstack(pool.medians) == 0).any(axis=0), strict=True))
        for method in pooled.loc[(pooled["metric"] == pool.metric) & pooled["ratio"].isna(), "method"]:
            if has_zero[method]:
                yield (
                    f"The median of {method} is 0 in some settings, so its {metric_names(pool.metric).phrase} has no "
                    "pooled ratio. Its rank and its counts stand."
                )


def _infinite(summary: Summary) -> Iterator[str]:
    rows = summary.figures[summary.figures["infinite"] > 0]
    for metric, part in rows.groupby("metric", sort=False):
        names = metric_names(metric)
        cause = f", which {names.infinite_because}" if names.infinite_because else ""
        yield (
            f"{names.title} is infinite for {counted(part['infinite'].sum(), 'estimate')} of "
            f"{listed(unique(part['method']))}{cause}. They rank last in "
            "their experiments. A ratio of two infinite medians is shown as n/a."
        )


def _sampled(summary: Summary) -> Iterator[str]:
    rows = summary.figures[summary.figures["sampled"] > 0]
    for metric, part in rows.groupby("metric", sort=False):
        names = metric_names(metric)
        unit = f" {names.unit}".rstrip()
        yield (
            f"{names.title} was sampled, not exact, for {counted(part['sampled'].sum(), 'estimate')} in "
            f"{_where(summary, list(part['setting']))}. The typical standard error of one such value is "
            f"{digits(part['stderr'].median())}{unit}."
        )


def _troubled(summary: Summary) -> Iterator[str]:
    rows = summary.statuses[summary.statuses["status"].isin(_TROUBLES)]
    for (status, method), part in rows.groupby(["status", "method"], sort=False):
        where = f"{counted(part['experiments'].sum(), 'experiment')} of {_where(summary, list(part['setting']))}"
        sentence = _TROUBLES[status].format(method=method, where=where)
        optimality_gaps = part["largest_optimality_gap"]
        if optimality_gaps.notna().any():
            sentence += f" The largest optimality gap left is {digits(optimality_gaps.max())} of the score."
        yield sentence
