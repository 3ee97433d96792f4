"""A sweep's results: plain Parquet files and a manifest, in a folder or a bucket."""

from pipeline.store.files import StoreError
from pipeline.store.manifest import DataRecord, Manifest, MethodRecord, Request, SettingRecord
from pipeline.store.schemas import SCHEMAS
from pipeline.store.shards import DamagedFileError, Shard
from pipeline.store.store import Store

__all__ = [
    "SCHEMAS",
    "DamagedFileError",
    "DataRecord",
    "Manifest",
    "MethodRecord",
    "Request",
    "SettingRecord",
    "Shard",
    "Store",
    "StoreError",
]
