"""Real data travel to each worker once, and do not stay with the scheduler."""

import numpy as np
import pandas as pd
from distributed import Client

import pipeline as bn
from pipeline.experiments.run.worker.parcels import TOPIC
from tests.experiments.lab import eventually


def watch(dask_scheduler):
    """Count the bytes of the tasks that the scheduler gets, and note the size of each parcel that it gives out."""
    seen = dask_scheduler.seen = {"tasks": 0, "parcels": []}
    dask_scheduler.original = dask_scheduler.get_metadata, dask_scheduler.stream_handlers["update-graph"]

    def get_metadata(keys):
        seen["parcels"].append(len(found := dask_scheduler.original[0](keys)))
        return found

    async def update_graph(**message):
        seen["tasks"] += sum(map(len, message["expr_ser"].frames))
        await dask_scheduler.original[1](**message)

    dask_scheduler.handlers["get_metadata"] = get_metadata
    dask_scheduler.stream_handlers["update-graph"] = update_graph


def seen(dask_scheduler):
    dask_scheduler.handlers["get_metadata"], dask_scheduler.stream_handlers["update-graph"] = dask_scheduler.original
    return dask_scheduler.seen


def test_two_settings_on_the_same_data_send_them_once_to_each_worker(tmp_path, standing, monkeypatch):
    monkeypatch.setattr("pipeline.experiments.config.sharding._SHARD_SIZES", (1,))
    monkeypatch.setattr("pipeline.experiments.run.schedule.sizing.Pace.batch_size", lambda *_: 0)
    names = [f"x{number}" for number in range(12)]
    rows = pd.DataFrame(np.random.default_rng(0).choice(list("abcdefgh"), (20_000, len(names))), columns=names)
    setting = {"network": "".join(f"[{name}]" for name in names), "data": rows, "missing": [0.1, 0.2], "folds": 3}
    with Client(standing.address, set_as_default=False) as client:
        client.run_on_scheduler(watch)
        study = {"methods": ["available_cases"], "settings": [setting]}
        assert bn.run_sweep(study, tmp_path, client=client).done == 6
        sent = client.run_on_scheduler(seen)
        least = rows.size * 3 / 8  # bytes, for values of three random bits
        assert 0 < sent["tasks"] < least
        assert 1 <= sum(size >= least for size in sent["parcels"]) <= 2
        assert not any(client.get_metadata(TOPIC).values())
        ours = client.id
    with Client(standing.address, set_as_default=False) as client:
        eventually(lambda: not any(key.startswith(ours) for key in client.get_metadata(TOPIC)))
