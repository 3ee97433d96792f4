"""The work of one round that no worker has yet, cut into tasks as they are needed, so that it takes little memory."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pipeline.experiments.config.setting import Setting
from pipeline.experiments.run.resume.remaining import Survey
from pipeline.experiments.run.schedule.sizing import Pace
from pipeline.experiments.run.worker.messages import Held, Piece, Restarts


@dataclass(frozen=True)
class Order:
    """A task, as the submitter keeps it."""

    setting: Setting
    pieces: Sequence[Piece]
    only: tuple[str, range] | None = None  # a key of EM and some of its restarts, if that is all that is to be run
    deaths: int = 0  # of workers that had it
    avoided: frozenset[str] = frozenset()  # their machines
    is_suspect: bool = False  # whether it must run with nothing beside it, since it may be what kills them

    @property
    def experiments(self) -> int:
        """How many it completes."""
        return 0 if self.only else sum(len(piece.experiments) for piece in self.pieces)


@dataclass
class _Gathering:
    """The restarts of one experiment that tasks of their own have run so far."""

    awaited: int
    restarts: list[Restarts] = field(default_factory=list)


class Backlog:
    """What the `surveys` lack. Failures among the first `tried` experiments of a setting are not tried again."""

    def __init__(
        self, settings: Sequence[Setting], surveys: Mapping[str, Survey], tried: Mapping[str, int], pace: Pace
    ) -> None:
        pace.left = {name: survey.count_to_run(tried[name]) for name, survey in surveys.items()}
        self.unsent = sum(pace.left.values())  # experiments
        self._surveys = surveys
        self._pace = pace
        self._orders: deque[Order] = deque()
        self._pieces: deque[tuple[Setting, Piece]] = deque()
        self._unstored: dict[tuple[str, int], int] = {}  # the experiments of each shard that has been begun
        self._gatherings: dict[tuple[str, int], _Gathering] = {}
        self._untouched = self._shards(settings, tried)

    @property
    def is_empty(self) -> bool:
        """Whether there is no order now."""
        return not self._orders and self._next_piece() is None

    @property
    def has_work_for_any(self) -> bool:
        """Whether any idle worker would be given the next order."""
        return not self._orders[0].avoided if self._orders else not self.is_empty

    def first(self) -> Order:
        """The next order, of a backlog that is not empty."""
        if not self._orders and self._next_piece():
            self._cut()
        return self._orders[0]

    def take(self) -> Order:
        """Remove that order."""
        self.unsent -= self._orders[0].experiments
        return self._orders.popleft()

    def put_back(self, order: Order) -> None:
        """Have an order sent next."""
        self.unsent += order.experiments
        self._orders.appendleft(order)

    def postpone(self, setting: Setting, piece: Piece) -> None:
        """Take back experiments that a task did not begin."""
        self.unsent += len(piece.experiments)
        self._pieces.appendleft((setting, piece))

    def gather(self, order: Order, restarts: Restarts | None) -> None:
        """Take in what an order for some restarts gave. After the last, their experiment can be completed."""
        (piece,) = order.pieces
        key = (order.setting.name, piece.experiments[0])
        gathering = self._gatherings[key]
        gathering.awaited -= 1
        if restarts is not None:
            gathering.restarts.append(restarts)
        if not gathering.awaited:
            del self._gatherings[key]
            last = self._marked(order.setting, replace(piece, restarts=gathering.restarts))
            self._orders.appendleft(Order(order.setting, [last]))

    def stored(self, setting: str, shard: int, experiments: int) -> None:
        """Note that so many experiments of a shard need no more work."""
        self._pace.left[setting] -= experiments
        self._unstored[setting, shard] -= experiments
        if not self._unstored[setting, shard]:
            del self._unstored[setting, shard]

    def unstored(self, setting: str, shard: int) -> int:
        """How many of a shard's experiments are not yet stored."""
        return self._unstored.get((setting, shard), 0)

    def _shards(self, settings: Sequence[Setting], tried: Mapping[str, int]) -> Iterator[tuple[Setting, Piece]]:
        # The slowest settings go first, so that the round ends on short tasks.
        for setting in sorted(settings, key=lambda setting: -self._pace.seconds_each(setting.name)):
            for shard, experiments in self._surveys[setting.name].to_run(tried[setting.name]):
                self._unstored[setting.name, shard] = len(experiments)
                yield setting, Piece(shard, experiments)

    def _next_piece(self) -> tuple[Setting, Piece] | None:
        if not self._pieces and (found := next(self._untouched, None)):
            self._pieces.append(found)
        return self._pieces[0] if self._pieces else None

    def _cut(self) -> None:
        setting, piece = self._pieces.popleft()
        groups = self._restart_groups(setting, piece) if setting.splits_restarts else []
        size = 1
        if not setting.splits_restarts:
            size = self._pace.slice_size(setting.name, len(piece.experiments), self.unsent)
        if rest := piece.experiments[size:]:
            self._pieces.appendleft((setting, Piece(piece.shard, rest)))
            piece = Piece(piece.shard, piece.experiments[:size])
        if groups:
            self._gatherings[setting.name, piece.experiments[0]] = _Gathering(len(groups))
            self._orders += [Order(setting, [piece], only=group) for group in groups]
            return
        pieces = [piece]
        room = 0 if rest or setting.splits_restarts else self._pace.batch_size(setting.name) - size
        while (found := self._next_piece()) and found[0] is setting and len(found[1].experiments) <= room:
            pieces.append(self._pieces.popleft()[1])
            room -= len(pieces[-1].experiments)
        self._orders.append(Order(setting, [self._marked(setting, piece) for piece in pieces]))

    def _restart_groups(self, setting: Setting, piece: Piece) -> list[tuple[str, range]]:
        """For the first experiment of a piece."""
        work = self._surveys[setting.name].begun.get(piece.shard)
        keys = [key for key in setting.record.em_asked if work is None or piece.experiments[0] in work.em.get(key, ())]
        return [(key, group) for key in keys for group in setting.restart_groups(key)]

    def _marked(self, setting: Setting, piece: Piece) -> Piece:
        """A slice of a shard that had no files needs nothing of the store, and so its worker need not look there."""
        if len(piece.experiments) == self.unstored(setting.name, piece.shard):
            return replace(piece, is_whole=True)
        if piece.shard in self._surveys[setting.name].begun:
            return piece
        return replace(piece, held=Held(unfitted=dict.fromkeys(setting.record.em_asked, piece.experiments)))
