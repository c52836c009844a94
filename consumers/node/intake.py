"""From a venue's messages to batches that are whole, in order, and each there once. No I/O."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from consumers.node.early import EarlyBars, arrival
from consumers.node.merging import Merger, Part
from consumers.sequence import GAP_AFTER, STRAY, SavedRecord, Sequencer
from stream.broker import Record
from stream.market.bars import Bars
from stream.market.rows import Rows
from stream.runtime.errors import MessageError
from stream.runtime.settings import Model
from stream.runtime.times import DAY, FIRST_TIME, format_time
from stream.wire.codec.fields import LAST_TIME
from stream.wire.codec.frames import MAGIC

_PLAIN_GAP = 5 * DAY
"""The longest gap that is accepted at once from a publisher that never said `Open`."""


@dataclass(slots=True)
class Taken:
    """The batches that one message made ready, in order, and what was left out."""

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
    _early: EarlyBars
    _gaps: list[tuple[int, int]]
    """The latest spans that were passed over, so that their bars are not taken for repeats."""

    def __init__(self, model: Model, check: Callable[[Bars], None]) -> None:
        self.opened = self.expects_gap = False
        self.sequencer, self._merger, self._check = _BatchSequencer(), Merger(model), check
        self._early, self._gaps = EarlyBars(), []

    def take(self, batch: Bars | Rows, record: Record, now: int) -> Taken:
        if isinstance(batch, Rows):
            self._sequence(batch, record, taken := self.flush())
            return taken
        self._check(batch)
        cursor = FIRST_TIME if self.sequencer.cursor is None else self.sequencer.cursor
        ready, refused = self._early.screen(batch, record, arrival(record, now), cursor)
        return self._take_all(ready, Taken(rejected=refused))

    def flush(self) -> Taken:
        """Stop waiting for the clock, and for the rest of any bar's symbols."""
        return self._close(self._take_all(self._early.release(), Taken()), everything=True)

    def held(self, now: int) -> tuple[int, str]:
        """How many batches are being held, and why."""
        ahead, parts, reasons = self.sequencer.held, self._merger.overdue(now), []
        if ahead and (cursor := self.sequencer.cursor) is not None:
            gap = f"{format_time(cursor)} to {format_time(ahead[0].start)}"
            reasons.append(f"{len(ahead)} for the missing bars from {gap}")
        if parts:
            start = format_time(min(part.bars.start for part in parts))
            reasons.append(f"{len(parts)} for the other symbols of the bar of {start}")
        if early := self._early.held:
            end = format_time(early[0].bars.end)
            reasons.append(f"{len(early)} for being stamped {end}, ahead of the clock")
        return len(ahead) + len(parts) + len(early), " and ".join(reasons)

    def _take_all(self, parts: list[Part], taken: Taken) -> Taken:
        for bars, record in parts:
            try:
                self._take(bars, record, taken)
            except MessageError as error:
                taken.rejected.append((record, str(error)))
        return taken

    def _take(self, bars: Bars, record: Record, taken: Taken) -> None:
        if self.opened and record.value.startswith(MAGIC):  # our own producer sends whole bars
            self._sequence(bars, record, self._close(taken, everything=True))
            return
        if (cursor := self.sequencer.cursor) is not None and bars.start < cursor:
            if reason := self._overtaken(bars) or self._merger.missed(bars, cursor):
                taken.rejected.append((record, reason))
            if bars.end <= cursor:
                taken.duplicates += not reason
                return
            bars = bars.between(cursor, bars.end)
        taken.duplicates += not self._merger.add(bars, record)
        self._close(taken, everything=False)

    def _overtaken(self, bars: Bars) -> str | None:
        for start, end in self._gaps:
            if not np.isnan((lost := bars.between(start, end)).close).all():
                span = f"{format_time(lost.start)} to {format_time(lost.end)}"
                return f"the bars from {span} came after a later one, and are left out"
        return None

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
            if ready.start > cursor:
                self._gaps = [*self._gaps, (cursor, ready.start)][-GAP_AFTER:]
            taken.batches.append(ready.between(cursor, ready.end))
            cursor, self.expects_gap = ready.end, False
