"""What a submission has left to do, a round at a time.

Most sweeps need one round. A setting that asks for a precision needs one for each checkpoint, and a further round
mends what the last found damaged, or what another submitter overwrote.
"""

import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

from pipeline.experiments.config.setting import Config, Setting
from pipeline.experiments.errors import ClusterError
from pipeline.experiments.run.resume.precision import checkpoints, checkpoints_reached, first_precise
from pipeline.experiments.run.resume.remaining import Survey, survey
from pipeline.experiments.store import DamagedFileError, ShardFile, Store
from pipeline.experiments.store.shard_file import DAMAGED_FOLDER

# Before each look for results that were stored and are not there. NFS may hide them for a minute.
_PAUSE_SECONDS = (0.0, 1.0, 10.0, 55.0)
_ALWAYS_CHECKED = ("metrics", "measures", "failures")  # They are small, and every summary reads them.


class Rounds:
    """The work of the present round: `surveys`, in which failures among the first `tried` experiments stand.

    `redo` has the labels whose stored rows do not count. Without `retry`, the failures that are stored stand too.
    """

    def __init__(
        self,
        store: Store,
        config: Config,
        redo: Mapping[str, Collection[str]],
        note: Callable[[str], None],
        *,
        retry: bool = True,
    ) -> None:
        self._store = store
        self.config = config
        self._note = note
        self._pauses = list(_PAUSE_SECONDS)
        self._judged = dict.fromkeys(config.records, 0)  # the last checkpoint that lacked the precision
        self.tried = {name: 0 if retry else record.request.experiments for name, record in config.records.items()}
        self.stops: dict[str, int] = {}  # the experiments that gave each setting its precision
        self._set_aside_known_damage()
        self.look(redo)
        self._before = self._whole

    @property
    def has_work(self) -> bool:
        """Whether any experiment needs a task."""
        return any(found.count_to_run(self.tried[name]) for name, found in self.surveys.items())

    @property
    def most_left(self) -> int:
        """How many experiments need a task in this round and later ones, unless a setting stops early."""
        return sum(found.count_to_run(self.tried[name]) for name, found in self._stopped(self._whole).items())

    @property
    def skipped(self) -> int:
        """How many experiments were complete before the submission."""
        return sum(found.done for found in self._stopped(self._before).values())

    def follow(self, config: Config) -> None:
        """Go on with the config as it was registered. Another submitter may have chosen the settings' shards first."""
        if config.records != self.config.records:
            self.config = config
            self.look()

    def look(self, redo: Mapping[str, Collection[str]] | None = None) -> None:
        """Find out what the store has now."""
        self._whole = survey(self._store, self.config.records, redo)
        for found in self._whole.values():
            for path in found.damaged:
                self._set_aside(self._store.file_at(path))
        self.surveys = {setting.name: self._within_reach(setting) for setting in self.config.settings}

    def advance(self) -> None:
        """Go on to the next round, now that all the tasks of this one have ended."""
        reached = {name: found.record.request.needed for name, found in self.surveys.items()}
        self.tried = {name: max(self.tried[name], count) for name, count in reached.items()}
        self.look()
        if not any(self._whole[name].until(count).pending for name, count in reached.items()):
            self._pauses = list(_PAUSE_SECONDS)
            return
        url = self._store.url
        if not self._pauses:
            raise ClusterError(f"results that workers stored are not in {url}; is it the same store on every machine?")
        if pause := self._pauses.pop(0):
            self._note(f"some results are not in {url} yet; looking again in {pause:g} s")
            time.sleep(pause)
            self.look()

    def note_damage(self, path: str) -> None:
        """Tell the user of a damaged file."""
        file = self._store.files.locate(path)
        folder = self._store.files.locate(DAMAGED_FOLDER)
        self._note(f"{file} is damaged; moving it to {folder}, and computing again what this sweep needs")

    def drop_restarts(self) -> None:
        """Delete the restarts that a config does not keep, where every method has used them."""
        listed = self._store.snapshot()
        for name, found in self.surveys.items():
            record = found.record
            if record.request.keep_restarts:
                continue
            held = {file.path for file in listed.shard_files("candidates", [name])}
            for shard, work in found.begun.items():
                reduced = set(record.asked_in(shard)).difference(work.lacking)
                for key in record.em_asked:
                    file = self._store.shard_file("candidates", name, shard, key)
                    with suppress(DamagedFileError):
                        if file.path in held and reduced.issuperset(file.contents().get((), ())):
                            self._store.files.delete(file.path)

    def _within_reach(self, setting: Setting) -> Survey:
        """The setting up to where it stops, or else to the next checkpoint that it has not reached."""
        name = setting.name
        found = self._whole[name]
        if name not in self.stops:
            reached = [count for count in checkpoints_reached(found, self.tried[name]) if count > self._judged[name]]
            if stop := first_precise(self._store, setting, reached):
                self.stops[name] = stop
            self._judged[name] = max(reached, default=self._judged[name])
        ahead = next((count for count in checkpoints(found.record.request) if count > self._judged[name]), None)
        end = self.stops.get(name, ahead)
        return found if end is None else found.until(end)

    def _stopped(self, surveys: Mapping[str, Survey]) -> dict[str, Survey]:
        return {name: own.until(self.stops[name]) if name in self.stops else own for name, own in surveys.items()}

    def _set_aside_known_damage(self) -> None:
        """That which `status` has named, and that in the small folders. Other files are checked when they are read."""
        named = self._store.named_damage()
        found = self._store.damaged(self.config.records, _ALWAYS_CHECKED)
        for file in {file.path: file for file in [*filter(ShardFile.is_damaged, named), *found]}.values():
            self._set_aside(file)
        if named:
            self._store.name_damage([])

    def _set_aside(self, file: ShardFile) -> None:
        self.note_damage(file.path)
        file.set_aside()
