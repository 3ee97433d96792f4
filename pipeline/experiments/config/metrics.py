"""A setting's `metrics` and `target`, as a config writes them."""

from collections.abc import Mapping
from typing import Any

from pipeline.experiments.config.own.code import OwnCode
from pipeline.experiments.config.plugin_choice import read_choice, version_of
from pipeline.experiments.plugins import METRICS, SECONDS, Metric
from pipeline.model import InputError
from pipeline.model.errors import located


def read_metrics(entries: list[Any], code: OwnCode) -> dict[str, Metric]:
    """By label: the built-in ones in the registry's order, and then the user's own."""
    named = set()
    own: dict[str, Metric] = {}
    with located("metrics"):
        for written in entries:
            entry = read_choice(written, "metric", METRICS)
            if entry.is_own:
                label = entry.label_with_options
                metric = Metric(phrase=label, **entry.bound_plugin(code, ("case", "estimate")))
                if version_of(own.setdefault(label, metric)) != version_of(metric):
                    raise InputError(f"the label {label!r} is used twice; give each metric a name of its own")
                continue
            named.add(METRICS.named(entry.plugin, otherwise="module:function for your own").name)
            if entry.options or entry.label != entry.plugin:
                raise InputError(f"the metric {entry.plugin!r} takes no options, and no other name")
    return {name: metric for name, metric in METRICS.items() if name in named} | own


def default_metrics(*, is_real: bool, has_target: bool) -> list[str]:
    """What is measured where a config does not say."""
    if not is_real:
        return ["joint", "leaf"]
    return ["test", "error"] if has_target else ["test"]


def require_measurable(metrics: dict[str, Metric], *, is_real: bool, has_target: bool) -> None:
    """Refuse a metric that needs what the setting does not have."""
    for name, metric in metrics.items():
        if metric.needs == "reference" and is_real:
            usable = ", ".join(other for other in METRICS if METRICS[other].needs != "reference")
            raise InputError(
                f"metrics: {name!r} compares with a reference network, and real data have none; "
                f"give this setting metrics of its own, from {usable}"
            )
        if metric.needs == "target" and not has_target:
            raise InputError(f"metrics: {name!r} needs the key 'target', the node to predict")


def metric_versions(metrics: dict[str, Metric], target: str | None) -> dict[str, str]:
    """The version of each metric whose values an edit, or another target, would change."""
    versions = {}
    for name, metric in metrics.items():
        if metric.digest is not None or metric.needs == "target":
            versions[name] = str(version_of(metric, target))
    return versions


def deciding(metrics: Mapping[str, Metric]) -> list[str]:
    """The metrics whose precision decides where a setting stops: those that are ranked, and the same on any worker."""
    return [name for name, metric in metrics.items() if metric.ranked and name != SECONDS]
