"""A sweep's results: plain Parquet files and a manifest, in a folder or a bucket."""

from pipeline.experiments.store.files import StoreError
from pipeline.experiments.store.manifest import (
    DataRecord,
    Manifest,
    MethodRecord,
    PublishedRecord,
    Request,
    SettingRecord,
)
from pipeline.experiments.store.reading import StoredSweep
from pipeline.experiments.store.schemas import SCHEMAS
from pipeline.experiments.store.shard_file import DamagedFileError, ShardFile
from pipeline.experiments.store.store import Store

__all__ = [
    "SCHEMAS",
    "DamagedFileError",
    "DataRecord",
    "Manifest",
    "MethodRecord",
    "PublishedRecord",
    "Request",
    "SettingRecord",
    "ShardFile",
    "Store",
    "StoreError",
    "StoredSweep",
]
