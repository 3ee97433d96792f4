"""Fitting a config to a store: what is new is added, and what would make stored results wrong is refused."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace

from pipeline._option_names import option
from pipeline.experiments.config.setting import Config
from pipeline.experiments.run.resume import supersede
from pipeline.experiments.run.resume.remaining import EVERYTHING
from pipeline.experiments.run.resume.stored_terms import continued
from pipeline.experiments.store import SCHEMAS, Manifest, SettingRecord, Store
from pipeline.experiments.store.conflicts import conflicts
from pipeline.experiments.store.files import Folder
from pipeline.experiments.store.manifest import ALGORITHM_VERSION, GROWING, timestamp
from pipeline.experiments.store.versions import package_versions
from pipeline.model import InputError


def fitted(config: Config, manifest: Manifest, url: str) -> Config:
    """The config as the store with this manifest continues it. One that contradicts the store is refused."""
    settings = tuple(continued(setting, manifest.settings.get(setting.name)) for setting in config.settings)
    config = replace(config, settings=settings)
    if faults := conflicts(manifest, config.seed, config.records):
        raise InputError(
            f"{config.name} does not match the results in {url}:{faults}\n"
            f"Use a new {option('out')}. The stored results are unchanged."
        )
    return config


def adapted(
    store: Store, config: Config, note: Callable[[str], None] = lambda text: None
) -> tuple[Config, dict[str, list[str]]]:
    """The `fitted` config, and by setting the labels whose version changed. Writes nothing."""
    manifest = _existing(store)
    if manifest is None:
        return config, {}
    config = fitted(config, manifest, store.url)
    changed = {}
    remarks: list[str] = []
    for setting in config.settings:
        if stored := manifest.settings.get(setting.name):
            changed[setting.name] = supersede.changed_labels(stored, setting.record)
            if supersede.has_other_data(stored, setting.record):
                changed[setting.name] = [EVERYTHING]
            remarks.extend(supersede.notes(stored, setting.record))
    for remark in dict.fromkeys(remarks):
        note(remark)
    return config, changed


def register(store: Store, config: Config, command: str) -> Config:
    """Record the config in the store's manifest, and return it as `adapted` does."""
    with store.locked() as renew:
        config, _ = adapted(store, config)
        now = timestamp()
        stored = _existing(store)
        manifest = stored or Manifest(
            algorithm_version=ALGORITHM_VERSION,
            id=uuid.uuid4().hex,
            seed=config.seed,
            created=now,
            updated=now,
            settings={},
        )
        store.manifest = manifest
        for setting in config.settings:
            old = setting.record
            if setting.name in manifest.settings:
                old = supersede.supersede(store, setting.name, setting.record, renew)
            else:
                store.withhold(setting.withheld)
            manifest.settings[setting.name] = _merged(old, setting.record, command)
        manifest.algorithm_version = ALGORITHM_VERSION
        manifest.updated = max(now, manifest.updated)  # Another submitter's clock may be ahead.
        manifest.versions = package_versions()
        manifest.inputs |= config.inputs
        store.write_manifest(manifest, first=stored is None)
    if isinstance(store.files, Folder):
        for folder in ("", *SCHEMAS):
            store.files.tidy(folder)
    return config


def record_stops(store: Store, stops: Mapping[str, int]) -> None:
    """Note in the manifest how many experiments gave each of these settings the precision that it asks for."""
    with store.locked():
        manifest = store.read_manifest() or store.manifest
        for name, experiments in stops.items():
            manifest.settings[name].request.stopped_at = experiments
        store.write_manifest(manifest)


def _existing(store: Store) -> Manifest | None:
    manifest = store.read_manifest()
    if manifest is None and any(store.files.names(folder) for folder in SCHEMAS):
        manifest = store.read_manifest()  # Another submitter may have just begun.
        if manifest is None:
            raise InputError(
                f"{store.url} has results but no manifest.json to say what they are; use a new {option('out')}"
            )
    return manifest


def _merged(old: SettingRecord, new: SettingRecord, command: str) -> SettingRecord:
    request = new.request.model_copy(update={"command": command})
    grown = {key: getattr(old, key) | getattr(new, key) for key in GROWING}
    latest = {"request": request, "target": new.target or old.target, "published": new.published or old.published}
    return old.model_copy(update=grown | latest)
