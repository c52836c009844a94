"""One venue's node: bar batches in, a report of O(k) numbers a round and sell-off notices out.

It has no I/O and no clock, so a node that resumes from a checkpoint sends the same messages
again, and the aggregator drops them.
"""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from consumers.node.intake import Intake, Taken
from consumers.sequence import refuse_future
from stream.arrays import Floats, State
from stream.broker import Record
from stream.market.bars import Bars
from stream.market.columns import positions
from stream.market.outliers import Outlier
from stream.market.rows import Rows
from stream.market.values import requirement
from stream.risk.keeper import BookKeeper
from stream.risk.table import AssetTable
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.settings import Model
from stream.signals.bar_signals import BarSignals
from stream.signals.drawdown import Notice
from stream.signals.readings import VenueSignals
from stream.spectral import Tracker, make_tracker
from stream.wire.codec import decode_for_node
from stream.wire.messages import Context, End, ForAggregator, Open, Report

log = logging.getLogger(__name__)

_LEADERS = 5
_CONTEXT_ROUNDS = 500


@dataclass(slots=True)
class Output:
    """The messages to publish and the records to reject, after some records were handled."""

    fusion: list[ForAggregator] = field(default_factory=list)
    context: list[Context] = field(default_factory=list)
    rejected: list[tuple[Record, str]] = field(default_factory=list)
    duplicates: int = 0
    judged_from: int | None = None
    """Where the bars began that were judged for sell-offs, if any were."""


class Node:
    next_offset: int
    intake: Intake
    _market: BarSignals
    _told: int | None  # the time of the latest notice that the producer has sent for the venue
    _reported: int | None
    _batch: Rows | None  # the rows so far of the round under way
    _symbols: tuple[str, ...]
    _tracker: Tracker | None
    _signals: VenueSignals
    book: BookKeeper

    def __init__(self, venue: str, model: Model, *, private: bool = False) -> None:
        self.venue = venue
        self.next_offset = 0
        self._model, self._private = model, private
        self.book = BookKeeper(model, private=private)
        self._market = BarSignals(venue, model, self.book.profit_from)
        self.intake = Intake(model, self._market.reader.check)
        self._blanked: set[str] = set()
        self._told = self._reported = self._batch = self._tracker = None
        self._symbols = ()
        self._signals = VenueSignals(model, private=private)
        self._output = Output()
        self._leaders: tuple[Floats, dict[str, float]] | None = None  # until the directions move

    @property
    def reported(self) -> int | None:
        return self._reported

    @property
    def notes(self) -> Counter[str]:
        """What was skipped, and why."""
        return self._market.reader.notes

    @property
    def asset_notes(self) -> dict[str, Counter[str]]:
        """What was taken as filled or passed over, by asset."""
        return self._market.reader.asset_notes | self.book.noted

    def assets(self) -> AssetTable | None:
        return self.book.table(self._tracker.subspace) if self._tracker else None

    def handle(self, records: Iterable[Record], now: int) -> Output:
        self._output = output = Output()
        for record in records:
            self.book.reach(record.offset)
            try:
                self._handle(record, now)
            except MessageError as error:
                output.rejected.append((record, str(error)))
            self.next_offset = record.offset + 1
        return output

    def skip_to(self, offset: int) -> None:
        """Resume at `offset`. Lost bars count as a halt."""
        self.next_offset, self.intake.expects_gap = offset, True
        self.book.reach(None)

    def before_load(self, state: State) -> None:
        if state["tracker"]:
            self._track(tuple(state["symbols"]))

    def _handle(self, record: Record, now: int) -> None:
        message = decode_for_node(record.value, self._model.values, self._note_blanked)
        if isinstance(message, Open | End):
            self._pass_on(message, now)
            return
        if isinstance(message, Notice | Outlier):
            refuse_future(message.time, now)
            self._announce([message])
            if isinstance(message, Notice):
                self._told = max(message.time, self._told or message.time)
            return
        refuse_future(message.end, now)
        self._accept(self.intake.take(message, record, now))

    def _accept(self, taken: Taken) -> None:
        self._output.duplicates += taken.duplicates
        self._output.rejected += taken.rejected
        for batch in taken.batches:
            self._take(batch)

    def _note_blanked(self, symbols: list[str]) -> None:
        rule = requirement(self._model.values)
        self.notes[f"numbers taken for no trade, because {rule}"] += len(symbols)
        if new := sorted(set(symbols) - self._blanked)[: MAX_ASSETS - len(self._blanked)]:
            self._blanked.update(new)
            text = "node: %s: numbers of %s were taken for no trade, because %s"
            log.warning(text, self.venue, ", ".join(new), rule)

    def _pass_on(self, mark: Open | End, now: int) -> None:
        if mark.venue != self.venue:
            raise MessageError(f"it is about {mark.venue!r}, on the topic of {self.venue!r}")
        refuse_future(mark.start if isinstance(mark, Open) else mark.time, now)
        sequencer = self.intake.sequencer
        if isinstance(mark, End):
            self._accept(self.intake.flush())
            self.intake.opened = mark.time > (sequencer.cursor or 0)
            self._output.fusion.append(replace(mark, time=self._floor(mark.time)))
            return
        if sequencer.cursor is None:
            sequencer.cursor = mark.start
        if self._reported is None:
            self._reported = self._floor(mark.start)
        self.intake.opened = True
        self._output.fusion.append(replace(mark, start=self._floor(mark.start)))

    def _take(self, batch: Bars | Rows) -> None:
        if self._reported is None:
            self._reported = self._floor(batch.start)
        if isinstance(batch, Rows):
            made = [batch]
        else:
            if self._output.judged_from is None:
                self._output.judged_from = batch.start
            made, notices = self._market.push(batch)
            # A notice goes before the report of its round, which tells that none is still to come.
            self._announce([one for one in notices if self._told is None or one.time > self._told])
        for rows in made:
            for part in rows.by_round(self._model.round):
                self._gather(part)
        if self._batch and self._batch.end <= batch.end:
            self._close(self._batch)
        if (through := self._floor(batch.end)) > self._reported:
            self._output.fusion.append(Report(self.venue, self._reported, through, None))
            self._reported = through
        sent = self._output.fusion
        if sent and isinstance(sent[-1], Report) and (due := self._market.reader.due):
            sent[-1] = replace(sent[-1], due=due)

    def _announce(self, notices: list[Notice | Outlier]) -> None:
        if self._private:
            notices = [
                replace(n, worst={}) if isinstance(n, Notice) else replace(n, symbol=None)
                for n in notices
            ]
        self._output.fusion += notices

    def _gather(self, batch: Rows) -> None:
        """Add to the round under way, which may have come in several messages."""
        earlier = self._batch
        if earlier and earlier.end < batch.end:
            self._close(earlier)
        elif earlier and (earlier.end, earlier.symbols) == (batch.end, batch.symbols):
            batch = earlier.followed_by(batch)
        self._batch = batch

    def _close(self, batch: Rows) -> None:
        self._batch = None
        if self._reported is None or batch.end <= self._reported:
            return
        if len(batch.symbols) <= self._model.k:
            self.notes[f"rounds with fewer than k + 1 = {self._model.k + 1} assets"] += 1
            return
        tracker = self._track(batch.symbols)
        readings = self._signals.update(batch, tracker.directions)
        estimate = tracker.update(batch.values)
        if part := self.book.update(batch, tracker.subspace):
            readings["book"] = part
        if estimate is not None:
            report = Report(self.venue, self._reported, batch.end, estimate, readings)
            self._output.fusion.append(report)
            self._reported = batch.end
            if not self._private:
                self._describe(batch, tracker.directions)

    def _track(self, symbols: tuple[str, ...]) -> Tracker:
        model = self._model
        if self._tracker is None:
            self._tracker = make_tracker(
                model.method, model.k, len(symbols), alpha=model.alpha, seed=model.seed
            )
        elif symbols != self._symbols:
            self._tracker.reindex(positions(symbols, self._symbols))
        self._symbols = symbols
        return self._tracker

    def _describe(self, batch: Rows, directions: Floats) -> None:
        context = self._output.context
        if not context or len(context[-1].rounds) >= _CONTEXT_ROUNDS:
            context.append(Context(self.venue, []))
        if self._leaders is None or self._leaders[0] is not directions:
            self._leaders = directions, _leaders(batch.symbols, directions[0])
        move = round(sum(batch.market.tolist()), 7)
        context[-1].rounds.append((batch.end, move, self._leaders[1]))
        if self._signals.centrality:
            context[-1].centrality.append((batch.end, self._signals.centrality))

    def _floor(self, time: int) -> int:
        return time - time % self._model.round


def _leaders(symbols: tuple[str, ...], direction: Floats) -> dict[str, float]:
    """The largest loadings. A direction's sign means nothing, so the first is made positive."""
    largest = abs(direction).argsort()[: -_LEADERS - 1 : -1].tolist()
    sign = 1.0 if direction[largest[0]] >= 0 else -1.0
    return {symbols[column]: round(sign * direction.item(column), 3) for column in largest}
