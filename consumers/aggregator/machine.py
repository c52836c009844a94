"""The aggregator: fusion reports in, an estimate a round and events out. No I/O, no clock."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

from consumers.aggregator.events import EventQueue
from consumers.aggregator.rounds import Round, Rounds
from consumers.sequence import STRAY, Sequencer, refuse_future
from stream.broker import Record
from stream.market.outliers import Outlier
from stream.runtime.changes import Change, round_after
from stream.runtime.errors import MessageError
from stream.runtime.limits import most_venues
from stream.runtime.options import names, option
from stream.runtime.settings import Model, duration
from stream.runtime.times import FIRST_TIME, MINUTE, format_time
from stream.signals.declaration import ClosedRound, count, declared
from stream.signals.drawdown import OVER, Notice
from stream.signals.episodes import Event
from stream.signals.fusion import FusedSignals
from stream.spectral import Fusion, make_fusion
from stream.state import load, save
from stream.wire.codec import VERSION, decode_for_aggregator
from stream.wire.estimates import EstimateRecord as EstimateRecord
from stream.wire.messages import ACTIVE, RETIRED, End, Open, Report, Status
from stream.wire.topics import check_venue

log = logging.getLogger(__name__)

TOTALS = (
    *("rounds", "messages", "late", "duplicates", "dead_letters"),
    *("fusion_bytes", "covariance_bytes", "selloffs", "slides"),
    *(total.name for signal in declared() if not signal.optional for total in signal.totals),
)


@dataclass(frozen=True, slots=True)
class Closing:
    """Closing a round"""

    grace: int = duration(2 * MINUTE, "how long a live venue is waited for")
    venues: tuple[str, ...] | None = option(
        None,
        lambda text: tuple(map(check_venue, names(text))),
        "VENUE,...",
        "wait for these from the start; for a replay with several producers",
    )


class Aggregator:
    """Once loaded, it must be given the records from `rounds.earliest_offset`, as it was when
    saved, to `next_offset` before any `close`.
    """

    next_offset: int
    totals: Counter[str]
    rounds: Rounds
    events: EventQueue
    _episode: int | None
    _fusion: Fusion
    _signals: FusedSignals

    def __init__(self, model: Model, closing: Closing, now: int) -> None:
        self.rounds = Rounds(
            model.round, closing.grace, most_venues(model.k), closing.venues or (), now
        )
        self.events = EventQueue(self.rounds, model.round, closing.grace, now)
        self._released: list[Event] = []
        self._episode = None
        self.totals = Counter(dict.fromkeys(TOTALS, 0))
        self.next_offset = 0
        self.latest: Mapping[str, Any] | None = None
        self._k = model.k
        self._warned: set[str] = set()
        self._fusion = make_fusion(model.method, model.k, weights=model.weights)
        self._model, self._settings = model, model.at(FIRST_TIME)
        self._signals = FusedSignals(self._settings)

    def after_load(self) -> None:
        self.totals = Counter({**dict.fromkeys(TOTALS, 0), **self.totals})

    @property
    def split(self) -> int | None:
        """How many venues hold rows dealt out from one source, if any do."""
        return sum(venue.source is not None for venue in self.rounds.venues.values()) or None

    @property
    def status_changes(self) -> list[Change]:
        changes = []
        for name, venue in self.rounds.venues.items():
            old = ACTIVE
            for _, time, new in venue.status.changes:
                changes.append(
                    Change(round_after(time, self._model.round), name, "status", old, new)
                )
                old = new
        return changes

    def handle(self, records: Iterable[Record], now: int) -> list[tuple[Record, str]]:
        """Take in records of the fusion topic. Returns the bad ones, each with its reason."""
        rejected, new = [], 0
        for record in records:
            # After a restart, pending reports are read again. They were counted the first time.
            again = record.offset < self.next_offset
            try:
                for stray in self._handle(record, again, now):
                    rejected.append((stray, STRAY))
            except MessageError as error:
                rejected += [] if again else [(record, str(error))]
            if not again:
                self.next_offset, new = record.offset + 1, new + 1
        self.totals["messages"] += new
        self.totals["dead_letters"] += len(rejected)
        return rejected

    def close(self, now: int) -> Iterator[EstimateRecord]:
        """A record for each round that is now over and has an estimate."""
        for closed in self.rounds.close(now):
            self._note(self.events.through_round(closed.end, closed.estimates))
            if record := self._fuse(closed):
                self.totals["rounds"] += 1
                count(self.totals, record)
                self.latest = record
                yield record
        self._note(self.events.release(now))

    def take_events(self) -> list[Event]:
        """The events that `close` has produced since this was last called."""
        events, self._released = self._released, []
        return events

    def skip_to(self, offset: int) -> None:
        """Resume at `offset`. Lost reports count as rounds in which their venues were silent."""
        self.next_offset = offset
        for venue in self.rounds.venues.values():
            venue.sequencer = Sequencer()

    def _note(self, events: list[Event]) -> None:
        self._released += events
        for event in events:
            if event["type"] == "selloff":
                self.totals["selloffs"] += event["episode"] != self._episode
                self._episode = event["episode"]
            elif event["type"] == "slide":  # it has one event before it is over
                self.totals["slides"] += event["level"] != OVER

    def _handle(self, record: Record, again: bool, now: int) -> list[Record]:
        match message := decode_for_aggregator(record.value, self._k):
            case Report():
                refuse_future(message.end, now)
                return self._report(message, record, again, now)
            case Notice() | Outlier() if not again:
                refuse_future(message.time, now)
                venue = self.rounds.venues.get(message.venue)
                if not (venue and venue.status.latest == RETIRED):
                    self.totals["duplicates"] += not self.events.offer(message, now)
            case Status() if not again:
                self._set_status(message, record.offset, now)
            case Open() if not again:
                refuse_future(message.start, now)
                self.rounds.open(message, now)
            case End() if not again:
                refuse_future(message.time, now)
                self.rounds.end(message, now)
        return []

    def _set_status(self, mark: Status, offset: int, now: int) -> None:
        if self.rounds.set_status(mark, offset, now):
            log.warning("aggregator: %s is %s", mark.venue, mark.status)
            if mark.status == RETIRED:
                self.events.withdraw(mark.venue, now)

    def _report(self, report: Report, record: Record, again: bool, now: int) -> list[Record]:
        turn = self.rounds.report(report, record, now)
        if again and report.end <= self.rounds.venues[report.venue].reached:
            self.rounds.enter(report, record.offset, now)
        if turn.duplicates and not again:
            self.totals["duplicates"] += turn.duplicates
        for ready, source in turn.ready:
            if not self.rounds.enter(ready, source.offset, now):
                self.totals["late"] += 1
                self._was_late(ready)
            assets = ready.estimate.assets if ready.estimate else 0
            self.totals["fusion_bytes"] += len(source.value)
            self.totals["covariance_bytes"] += 8 * assets * (assets + 1) // 2
        return turn.strays

    def _was_late(self, report: Report) -> None:
        level = logging.DEBUG if report.venue in self._warned else logging.WARNING
        self._warned.add(report.venue)
        text = "%s was too late for the round of %s; if it keeps being, raise --grace"
        log.log(level, text, report.venue, format_time(report.end))

    def _fuse(self, closed: Round) -> EstimateRecord | None:
        sources = {self.rounds.venues[name].source for name in closed.estimates}
        disjoint = len(sources) == 1 and None not in sources
        estimate = self._fusion.update(closed.estimates, independent=disjoint)
        if estimate is None:
            return None
        if (settings := self._model.at(closed.end)) is not self._settings:
            self._change_settings(settings)
        readings = dict(sorted(closed.readings.items()))
        retired = [name for name, v in self.rounds.venues.items() if v.status.latest == RETIRED]
        fused = ClosedRound(closed.end, estimate, closed.estimates, readings, disjoint, retired)
        signals, when = self._signals.update(fused), {"time": format_time(closed.end)}
        if "date" in signals:
            when["date"] = signals.pop("date")
        for raised in fused.events:
            self.events.add(event := {"version": VERSION, "type": raised["type"], **when, **raised})
            self._released.append(event)
        body = estimate.as_json()
        last = {"assets": body.pop("assets"), "venues": body.pop("venues"), "version": VERSION}
        return cast(EstimateRecord, {**when, **body, **signals, **last})

    def _change_settings(self, settings: Model) -> None:
        """Rebuild the signals with new settings and their present state, as a restart would."""
        saved, self._signals = save(self._signals), FusedSignals(settings)
        load(self._signals, saved)
        self._settings = settings
