"""From a venue's messages to batches that are whole, in order, and each there once. No I/O."""

from collections.abc import Callable
from dataclasses import dataclass, field

from consumers.node.merging import Merger
from consumers.sequence import STRAY, SavedRecord, Sequencer
from stream.broker import Record
from stream.market.bars import Bars
from stream.market.rows import Rows
from stream.runtime.errors import MessageError
from stream.runtime.settings import Model
from stream.runtime.times import DAY, FIRST_TIME, format_time
from stream.wire.codec.fields import LAST_TIME
from stream.wire.codec.frames import MAGIC

_PLAIN_GAP = 5 * DAY
"""A publisher that never said `Open` may leave a gap this long, as over Easter, undoubted."""


@dataclass(slots=True)
class Taken:
    """What one message set free."""

    batches: list[Bars | Rows] = field(default_factory=list)
    rejected: list[tuple[Record, str]] = field(default_factory=list)
    duplicates: int = 0


@dataclass(slots=True)
class _BatchSequencer(Sequencer[Bars | Rows]):
    """Saves what it holds, so that retention cannot take it."""

    _held: list[tuple[Bars | Rows, SavedRecord, int]] = field(default_factory=list)


class Intake:
    """`check` raises `MessageError` for bars that cannot follow the ones taken so far."""

    opened: bool
    """Whether a producer has promised to leave no gap."""
    expects_gap: bool
    """Whether messages are known to be lost, so that the next gap is believed at once."""
    sequencer: _BatchSequencer
    _merger: Merger

    def __init__(self, model: Model, check: Callable[[Bars], None]) -> None:
        self.opened = self.expects_gap = False
        self.sequencer, self._merger, self._check = _BatchSequencer(), Merger(model), check

    def take(self, batch: Bars | Rows, record: Record) -> Taken:
        if isinstance(batch, Bars):
            self._check(batch)
        # Our own producer sends whole bars, as frames.
        if isinstance(batch, Rows) or (self.opened and record.value.startswith(MAGIC)):
            taken = self.flush()
            self._sequence(batch, record, taken)
            return taken
        taken = Taken()
        if (cursor := self.sequencer.cursor) is not None and batch.start < cursor:
            if reason := self._merger.missed(batch, cursor):
                taken.rejected.append((record, reason))
            if batch.end <= cursor:
                taken.duplicates += not reason
                return taken
            batch = batch.between(cursor, batch.end)
        taken.duplicates += not self._merger.add(batch, record)
        return self._close(taken, everything=False)

    def flush(self) -> Taken:
        """Stop waiting for the rest of any bar's symbols."""
        return self._close(Taken(), everything=True)

    def held(self, now: int) -> tuple[int, str]:
        """How many batches are being held, and why."""
        ahead, parts, reasons = self.sequencer.held, self._merger.overdue(now), []
        if ahead and (cursor := self.sequencer.cursor) is not None:
            gap = f"{format_time(cursor)} to {format_time(ahead[0].start)}"
            reasons.append(f"{len(ahead)} for the missing bars from {gap}")
        if parts:
            start = format_time(min(part.bars.start for part in parts))
            reasons.append(f"{len(parts)} for the other symbols of the bar of {start}")
        return len(ahead) + len(parts), " and ".join(reasons)

    def _close(self, taken: Taken, *, everything: bool) -> Taken:
        for bars, record in self._merger.close(everything=everything):
            try:
                self._check(bars)
            except MessageError as error:
                taken.rejected.append((record, str(error)))
            else:
                self._sequence(bars, record, taken)
        taken.rejected += [(stray, STRAY) for stray in self._merger.take_strays()]
        return taken

    def _sequence(self, batch: Bars | Rows, record: Record, taken: Taken) -> None:
        cursor = batch.start if self.sequencer.cursor is None else self.sequencer.cursor
        slack = LAST_TIME - FIRST_TIME if self.expects_gap else 0 if self.opened else _PLAIN_GAP
        turn = self.sequencer.offer(batch, record, slack)
        taken.duplicates += turn.duplicates
        taken.rejected += [(stray, STRAY) for stray in turn.strays]
        for ready, _ in turn.ready:
            taken.batches.append(ready.between(cursor, ready.end))
            cursor, self.expects_gap = ready.end, False
