"""A stored setting goes on as it was made: with its layout, its defaults of EM, and its names for the user's code."""

from dataclasses import replace

from pipeline.experiments.config.plugin_choice import former_versions_of, version_of
from pipeline.experiments.config.setting import Setting
from pipeline.experiments.run.resume.supersede import has_other_data
from pipeline.experiments.store import SettingRecord


def continued(setting: Setting, stored: SettingRecord | None) -> Setting:
    """The setting that the config asks for, in the terms of the `stored` one of its name."""
    if stored is None:
        return setting
    request = setting.record.request
    if setting.record.em_defaults != stored.em_defaults:
        assert setting.under_em_defaults is not None
        setting = replace(setting.under_em_defaults(stored.em_defaults), name=setting.name)
    layout = {key: getattr(stored, key) for key in ("block_size", "packing", "all_in_measures")}
    record = setting.record.model_copy(update=layout | {"request": request}, deep=True)
    record.stored_as = _stored_as(setting, stored)
    for method in record.methods.values():
        if method.source is not None:
            method.source = record.stored_as.get(method.source, method.source)
    if record.data_version is not None:
        record.data_version = record.stored_as.get(record.data_version, record.data_version)
    if has_other_data(stored, record):
        record.packing = None  # The packed files will move to another setting.
    for name, version in record.metric_versions.items():
        record.metric_versions[name] = record.stored_as.get(version, version)
    return replace(setting, record=record)


def _stored_as(setting: Setting, stored: SettingRecord) -> dict[str, str]:
    """A former digest covers less than today's does, so it stands only for the first version that is found to match."""
    former = {method.digest: method.former_digests for method in setting.methods.values()}
    former[version_of(*setting.data_plugins)] = former_versions_of(*setting.data_plugins)
    for metric in setting.metrics.values():
        former[version_of(metric, setting.record.target)] = former_versions_of(metric, setting.record.target)
    held = {stored.data_version, *stored.metric_versions.values(), *(each.source for each in stored.methods.values())}
    unclaimed = held.difference(stored.stored_as.values())
    found = {version: old for version, olds in former.items() if version for old in sorted(olds) if old in unclaimed}
    return found | stored.stored_as
