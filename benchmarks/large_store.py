"""How many files a large sweep has before and after `merge`, and how much of them a resume reads.

    python benchmarks/large_store.py [--experiments 100000] [--folder DIR]

One experiment of Alarm with 10,000 rows is run, and its files are repeated under every other experiment's number, since
running them all would take days of CPU time. Each is deleted once it is merged, so the disk needs 0.5 MB for each
experiment. It prints JSON.
"""

import argparse
import json
import re
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pyarrow as pa

import pipeline as bn
from pipeline.experiments.run.resume.status import read_status
from pipeline.experiments.store import Store
from pipeline.experiments.store.checksums import fill_in
from pipeline.experiments.store.parquet import encode

STUDY = {"em": {"tol": 1e-3}, "settings": [{"network": "alarm", "n": 10_000, "missing": 0.6}]}
MARK = 123_456_789_012  # an experiment's number whose bytes occur nowhere else in a file


def template(store: Store, path: str) -> bytes:
    """A stored file, as it would be for the experiment `MARK`, with blank checksums."""
    file = store.file_at(path)
    rows = file.read()
    rows = rows.set_column(rows.column_names.index("experiment"), "experiment", pa.array([MARK] * len(rows)))
    (record,) = store.manifest.settings.values()
    content = bytes(encode(file.folder, rows, record.row_versions))
    return re.sub(
        rb"(size|crc32|blocks):([0-9a-f]+)", lambda found: b"%s:%s" % (found[1], b"0" * len(found[2])), content
    )


def renumbered(content: bytes, number: int) -> bytes:
    """A template for another experiment. Encoding the rows anew would take fifty times as long."""
    listed = b"[%d, %d]" % (MARK, MARK + 1)
    content = content.replace(listed, (b"[%d, %d]" % (number, number + 1)).ljust(len(listed)))
    changed = bytearray(content.replace(MARK.to_bytes(8, "little"), number.to_bytes(8, "little")))
    fill_in(changed)
    return bytes(changed)


def cost(work: Callable[[], object]) -> dict[str, float]:
    """The CPU time that it takes, and the megabytes that it reads."""
    read = psutil.Process().io_counters().read_chars
    began = time.process_time()
    work()
    megabytes = (psutil.Process().io_counters().read_chars - read) / 1e6
    return {"cpu_seconds": round(time.process_time() - began, 1), "mb_read": round(megabytes)}


def measure(folder: Path, experiments: int) -> dict[str, object]:
    """Make the store, merge it, and resume and check the merged one."""
    store = Store.open(bn.run_sweep(STUDY | {"experiments": 1}, folder / "swept", workers=1).out)
    (record,) = store.manifest.settings.values()
    if record.block_size != 1:
        raise SystemExit("this setting no longer has one experiment in a shard")
    record.request.experiments = experiments
    store.write_manifest(store.manifest)
    templates = {path: template(store, path) for path in store.paths()}

    def paths(number: int) -> dict[Path, bytes]:
        return {Path(store.url, re.sub("_0{6}", f"_{number:06d}", path)): templates[path] for path in templates}

    for number in range(1, experiments):
        for path, content in paths(number).items():
            path.write_bytes(renumbered(content, number))
    found: dict[str, object] = {"experiments": experiments, "files_before": len(store.paths())}
    deleted = 0

    def delete_merged(done: int, total: int) -> None:
        nonlocal deleted
        for number in range(deleted, done):
            for path in paths(number):
                deleter.submit(path.unlink)
        deleted = done

    out = folder / "merged"
    with ThreadPoolExecutor(4) as deleter:
        found["merge"] = cost(lambda: bn.merge_results(store.url, out, progress=delete_merged))
    found["peak_mb"] = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
    sizes = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
    found |= {"files_after": len(sizes), "mb": round(sum(sizes) / 1e6), "largest_file_mb": round(max(sizes) / 1e6)}

    def resume() -> None:
        if bn.run_sweep(STUDY | {"experiments": experiments}, out, workers=1).skipped != experiments:
            raise SystemExit("the merged store lacks experiments")

    def check() -> None:
        if read_status(Store.open(out)).damaged:
            raise SystemExit("the merged store is damaged")

    return found | {"resume": cost(resume), "status": cost(check)}


def main() -> None:
    """Measure in a temporary folder."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--experiments", type=int, default=100_000)
    parser.add_argument("--folder", help="where to make the temporary folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        print(json.dumps(measure(Path(folder), arguments.experiments), indent=1))


if __name__ == "__main__":
    main()
