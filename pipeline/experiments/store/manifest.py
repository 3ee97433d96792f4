"""What a store says about itself."""

import json
import math
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pipeline.experiments.simulate.missingness import DEFAULT_MECHANISM
from pipeline.model import InputError

FORMAT_VERSION = 1  # A release that adds a column must raise it, since this one would take such a file for damaged.
ALGORITHM_VERSION = 2  # Under 1, all methods shared this one version. Under 2, each has its own.
DEFAULT_EM = "default"  # the key of a setting's own run of EM
GROWING = ("em", "methods", "metric_versions", "stored_as")  # the keys of a setting that submissions add to
EARLY_STOP: dict[str, Any] = {"tol": 1e-3, "accelerate": False}  # the defaults of EM in version 0.1


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid")


def _is_none(value: object) -> bool:
    return value is None


def timestamp() -> str:
    """The present time, as a manifest has it. Later ones sort after it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def superseded_label(label: str, version: str) -> str:
    """Where the rows of a label's earlier version are kept."""
    return f"{label}@{version}"


def metric_key(metric: str) -> str:
    """What a metric is called where its version stands among those of the methods' labels."""
    return f"\0{metric}"


class MethodRecord(_Record):
    """The stored form of the `Learner` that a label stands for."""

    method: str  # a built-in name, module:function, or __main__:NAME for a function that was passed as an object
    options: dict[str, Any] = {}
    knowledge: dict[str, Any] | None = None  # under the keys of a knowledge file
    em: str | None = None  # a key of the setting's `em`; None if the method uses no candidates
    source: str | None = None  # a digest of the code of a user's own method
    version: int = 1
    em_version: int = 1
    superseded: bool = False  # whether it holds the rows of another label's earlier version
    time_limit: float | None = None  # the seconds after which it is stopped, and has failed
    grid_name: str | None = None  # the name of the entry, if a grid made this label of it
    grid: dict[str, Any] = {}  # and this label's value of each of the grid's options

    @property
    def stamp(self) -> str:
        """All that its numbers depend on, besides its options: such as `v2`, `v1.em2` or `3f09a1c7`."""
        parts = [] if self.source is None else [self.source[:8]]
        if self.source is None or self.version != 1:
            parts.append(f"v{self.version}")
        if self.em_version != 1:
            parts.append(f"em{self.em_version}")
        return ".".join(parts)


class Request(_Record):
    """What the latest submission that named a setting asked of it."""

    experiments: int = Field(ge=1)
    methods: list[str]
    metrics: list[str]
    command: str = ""
    precision: float | None = Field(default=None, exclude_if=_is_none)
    stopped_at: int | None = Field(default=None, exclude_if=_is_none)  # the experiments that gave that precision
    keep_restarts: bool = Field(default=True, exclude_if=bool)
    # A part of a job array runs one shard in so many, from the first. Parts may share a store, so it is not stored.
    first_shard: int = Field(default=0, exclude=True)
    shard_step: int = Field(default=1, exclude=True)

    @property
    def needed(self) -> int:
        """How many experiments make the setting complete."""
        return self.stopped_at or self.experiments


class Packing(_Record):
    """The first experiments of a setting, which a merge has put in shards of a larger size."""

    experiments: int = Field(ge=1)
    shard_size: int = Field(ge=1)

    @property
    def shards(self) -> int:
        """How many shards they fill. The last may be short."""
        return math.ceil(self.experiments / self.shard_size)


class DataRecord(_Record):
    """The real data of a setting."""

    name: str
    content: str  # a digest of the rows as they were read
    identity: str  # a digest of the whole file, which is the same under any network, name and format
    folds: int
    weights: str | None = None  # the name of their column
    weight_kind: str | None = None  # None if it was stored when all weights were taken for counts


class PublishedRecord(_Record):
    """The values that a paper reports for a setting."""

    citation: str
    relative_medians: dict[str, dict[str, dict[str, float]]]  # by the baseline's label, the metric and the label


class SettingRecord(_Record):
    """One setting. Its methods and metrics grow with each submission, and `request` is replaced; its data stay."""

    network: str  # as the metrics name it
    content: str  # a digest of the network's structure and numbers
    tables: str  # how the reference's CPTs come about
    n: int
    missing: float  # the mean rate over the nodes that have missing values
    missingness: dict[str, Any]
    fixed: list[str] = []
    data_key: str  # an experiment's random streams derive from (seed, data_key, experiment)
    block_size: int = Field(ge=1)  # the experiments in a shard, which has one file in each folder
    packing: Packing | None = Field(default=None, exclude_if=_is_none)
    em: dict[str, dict[str, Any]]  # EM options by key; "default" is the setting's own
    em_defaults: dict[str, Any] = EARLY_STOP  # what applies where the config states no `tol`
    methods: dict[str, MethodRecord]
    request: Request
    data: DataRecord | None = None  # None if they are simulated
    mechanism_label: str | None = None  # if that is not the name in `missingness`
    data_version: str | None = None  # a digest of the user's own source and mechanism
    superseded: bool = False  # whether it holds the rows of another setting's earlier `data_version`
    target: str | None = None
    metric_versions: dict[str, str] = {}  # of the user's own metrics, and of those that depend on the target
    stored_as: dict[str, str] = {}  # for each version of the user's code, the digest that version 0.1 gave it
    all_in_measures: bool = False  # whether `measures/` must have each time, and repeat what `metrics/` holds
    published: PublishedRecord | None = Field(default=None, exclude_if=_is_none)

    def shard_of(self, experiment: int) -> int:
        """The shard that holds an experiment."""
        packing = self.packing
        if packing is None:
            return experiment // self.block_size
        if experiment < packing.experiments:
            return experiment // packing.shard_size
        return packing.shards + (experiment - packing.experiments) // self.block_size

    def shard_range(self, shard: int) -> range:
        """The experiments that a shard has room for."""
        return range(self._first_in(shard), self._first_in(shard + 1))

    @property
    def shards_asked(self) -> range:
        """The shards that hold the experiments that are needed."""
        request = self.request
        return range(request.first_shard, self.shard_of(request.needed - 1) + 1, request.shard_step)

    def asked_in(self, shard: int) -> range:
        """The experiments of one shard that are needed."""
        return range(self._first_in(shard), min(self._first_in(shard + 1), self.request.needed))

    @property
    def em_asked(self) -> list[str]:
        """The keys of the EM runs that the requested methods need."""
        keys = (self.methods[label].em for label in self.request.methods)
        return [key for key in dict.fromkeys(keys) if key is not None]

    def requesting(self, **changes: Any) -> "SettingRecord":
        """The same setting, with these changes to its request."""
        return self.model_copy(update={"request": self.request.model_copy(update=changes)})

    def _first_in(self, shard: int) -> int:
        packing = self.packing
        if packing is None:
            return shard * self.block_size
        if shard < packing.shards:
            return shard * packing.shard_size
        return packing.experiments + (shard - packing.shards) * self.block_size

    @property
    def mechanism(self) -> str:
        """Which values go missing. A record leaves the default out."""
        return self.mechanism_label or self.missingness.get("mechanism", DEFAULT_MECHANISM)

    @property
    def hidden_share(self) -> float:
        """The share of the nodes that each experiment draws, and hides."""
        return self.missingness.get("hidden_share", 0.0)

    @property
    def versions(self) -> dict[str, str]:
        """The version that each label now stands for."""
        return {label: method.stamp for label, method in self.methods.items() if not method.superseded}

    @property
    def row_versions(self) -> dict[str, str]:
        """The same, with the versions of metrics, each under its `metric_key`."""
        return self.versions | {metric_key(metric): version for metric, version in self.metric_versions.items()}

    def is_superseded_metric(self, metric: str) -> bool:
        """Whether this name holds the rows of another metric's earlier version."""
        return metric not in self.metric_versions and metric.rpartition("@")[0] in self.metric_versions


class Manifest(_Record):
    """The content of `manifest.json`."""

    format_version: int = FORMAT_VERSION
    algorithm_version: int
    id: str  # tells this store from another at the same path on another machine
    seed: int
    created: str
    updated: str
    settings: dict[str, SettingRecord]
    inputs: dict[str, str] = {}  # each input file's SHA-256
    versions: dict[str, str] = {}  # of the packages, at the latest submission

    @property
    def current(self) -> dict[str, SettingRecord]:
        """The settings that are not superseded."""
        return {name: record for name, record in self.settings.items() if not record.superseded}


def parse_manifest(content: bytes, where: str) -> Manifest:
    """A manifest of the format that this release reads. Errors name the file as `where`."""
    try:
        version = json.loads(content)["format_version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{where} is damaged, or is not a sweep's manifest") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{where} has format version {version!r}; this bnsweep reads version {FORMAT_VERSION}")
    try:
        return Manifest.model_validate_json(content)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            raise InputError(f"{where} has the unknown key {key}; a later release of bnsweep may read it") from None
        raise InputError(f"{where} is damaged: {key}: {fault['msg']}") from None
