"""Deciding when a round is over. A state machine: the caller passes the clock in.

Rounds close in order, each once. A round closes when no venue is still owing it. A replayed
venue is waited for until it has reported or ended, so a replay does not depend on timing. A live
venue is waited for during a grace period, and not at all once it has fallen silent. Nobody
waits for a venue that is retired or set aside, or that has yet to join a live run.
"""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, TypeAlias

from consumers.sequence import Sequencer, Turn
from stream.broker import Record
from stream.runtime.errors import MessageError
from stream.runtime.times import FIRST_TIME
from stream.signals.readings import Readings
from stream.spectral import LocalEstimate
from stream.state import SavedAs, Unsaved
from stream.wire.messages import ACTIVE, REINSTATED, RETIRED, End, Open, Report, Status

_ReportSequencer: TypeAlias = Annotated[
    Sequencer[Report],
    SavedAs(lambda sequencer: {"cursor": sequencer.cursor}, lambda saved: Sequencer(**saved)),
]


class StatusChange(NamedTuple):
    """It holds from this offset of the fusion topic, and for the rounds that end after `time`."""

    offset: int
    time: int | None
    status: str


@dataclass(slots=True)
class StatusHistory:
    changes: list[StatusChange] = field(default_factory=list)

    @property
    def latest(self) -> str:
        return self.changes[-1].status if self.changes else ACTIVE

    def retired_at(self, offset: int) -> bool:
        for change in reversed(self.changes):
            if change.offset < offset:
                return change.status == RETIRED
        return False


@dataclass(slots=True)
class Venue:
    heard: Unsaved[int] = 0
    sequencer: _ReportSequencer = field(default_factory=Sequencer)
    first: int | None = None
    epoch: int = 0
    ended_epoch: int = -1
    ended_at: int = 0
    replay: bool = False
    source: str | None = None
    status: StatusHistory = field(default_factory=StatusHistory)
    failed: bool = False
    """Its last `End` said that the producer had given up."""
    due: int | None = None
    """That of its last report."""
    empty_rounds: int | None = None
    """How many reports in a row have had no estimate. None during its warm-up."""
    joining: Unsaved[bool] = False
    """A live run has begun without it, and it has sent nothing yet."""
    joined_after: Unsaved[int | None] = None
    """The last round that had closed when its producer announced it."""

    @property
    def reached(self) -> int:
        return FIRST_TIME if self.sequencer.cursor is None else self.sequencer.cursor

    @property
    def ended(self) -> bool:
        """Its producer has ended, and it has sent just what was promised."""
        return self.ended_epoch >= self.epoch and self.reached == self.ended_at

    @property
    def abandoned(self) -> bool:
        return self.ended and self.failed

    @property
    def finished(self) -> bool:
        """It has ended cleanly or been retired, so its silence is no fault."""
        return (self.ended and not self.failed) or self.status.latest == RETIRED

    @property
    def awaited(self) -> bool:
        return self.status.latest == ACTIVE and not (self.ended or self.joining)

    def note(self, report: Report) -> None:
        if report.estimate is not None:
            self.empty_rounds = 0
        elif self.empty_rounds is not None:
            reopened = self.due is not None and report.due is None
            self.empty_rounds = 0 if reopened else self.empty_rounds + 1
        self.due = report.due


@dataclass(slots=True)
class Round:
    end: int
    opened: int
    offset: int
    estimates: dict[str, LocalEstimate] = field(default_factory=dict)
    readings: dict[str, Readings] = field(default_factory=dict)


class Rounds:
    """`expected` names venues to wait for even before anything is heard from them.

    The reports of open rounds are not saved, but read again from `earliest_offset`.
    """

    venues: dict[str, Venue]
    closed: int | None

    def __init__(
        self, length: int, grace: int, most_venues: int, expected: Iterable[str], now: int
    ) -> None:
        self.venues, self.closed, self._started = {}, None, now
        self._length, self._grace, self._most_venues = length, grace, most_venues
        self._expected = tuple(expected)
        self._pending: dict[int, Round] = {}
        self._queue: list[int] = []
        self._without_bars: set[str] = set()
        self.admit(self._expected, now)

    def after_load(self) -> None:
        self.venues = {name: Venue() for name in self._expected} | self.venues
        for venue in self.venues.values():
            venue.heard = self._started

    def admit(self, names: Iterable[str], now: int) -> None:
        new = [name for name in dict.fromkeys(names) if name not in self.venues]
        if len(self.venues) + len(new) > self._most_venues:
            raise MessageError(f"the run would pass the limit of {self._most_venues:,} venues")
        self.venues.update((name, Venue(now)) for name in new)

    def expect_later(self, without_bars: Iterable[str]) -> None:
        """Name the venues whose topics are empty. A live producer's venues do not wait for them."""
        self._without_bars = set(without_bars).difference(self._expected)
        self._mark_joining()

    def open(self, mark: Open, now: int) -> None:
        peers = (mark.venue, *mark.peers)
        self.admit(peers, now)
        for venue in map(self.venues.__getitem__, peers):
            if mark.epoch > venue.epoch:
                venue.epoch, venue.replay, venue.heard = mark.epoch, mark.replay, now
                venue.joining, venue.joined_after = False, None if mark.replay else self.closed
        for venue in map(self.venues.__getitem__, self._expected):
            venue.replay |= mark.replay and not venue.epoch
        venue = self.venues[mark.venue]
        venue.source = mark.source
        if venue.sequencer.cursor is None:
            venue.sequencer.cursor = venue.first = mark.start
        if self._without_bars:
            self._mark_joining()

    def end(self, mark: End, now: int) -> None:
        self.admit([mark.venue], now)
        venue = self.venues[mark.venue]
        if mark.epoch >= venue.ended_epoch:
            venue.ended_epoch, venue.ended_at = mark.epoch, max(mark.time, venue.reached)
            venue.failed = mark.failed

    def set_status(self, mark: Status, offset: int, now: int) -> bool:
        """False if it changes nothing."""
        self.admit([mark.venue], now)
        venue = self.venues[mark.venue]
        status = mark.after(venue.status.latest).replace(REINSTATED, ACTIVE)
        if status == venue.status.latest:
            return False
        times = [time for time in (self.closed, venue.sequencer.cursor) if time is not None]
        venue.status.changes.append(StatusChange(offset, max(times, default=None), status))
        venue.heard = now
        return True

    def report(self, report: Report, record: Record, now: int) -> Turn[Report]:
        """Put a report in its venue's order. The caller then `enter`s those that are ready."""
        if report.start % self._length or report.end % self._length:
            raise MessageError("its times are not on this run's grid of rounds")
        if report.venue not in self.venues:
            self.admit([report.venue], now)
        venue = self.venues[report.venue]
        turn = venue.sequencer.offer(report, record)
        for ready, _ in turn.ready:
            venue.note(ready)
        if turn.ready:
            venue.heard, venue.joining = now, False
            venue.first = report.start if venue.first is None else venue.first
            # Bars from another publisher, after the producer's end, make the venue a live one.
            venue.replay &= not (
                venue.ended_epoch >= venue.epoch and venue.reached > venue.ended_at
            )
        return turn

    def enter(self, report: Report, offset: int, now: int) -> bool:
        """Add a report's estimate to its round. False if it is too late for that round."""
        venue = self.venues[report.venue]
        if report.estimate is None or (venue.status.changes and venue.status.retired_at(offset)):
            return True
        if self.closed is not None and report.end <= self.closed:
            # The backfill of a venue that joins later is left out, and is no fault of its timing.
            return venue.joined_after is not None and report.end <= venue.joined_after
        if (pending := self._pending.get(report.end)) is None:
            pending = self._pending[report.end] = Round(report.end, now, offset)
            heapq.heappush(self._queue, report.end)
        pending.offset = min(pending.offset, offset)
        pending.estimates.setdefault(report.venue, report.estimate)
        if report.readings:
            pending.readings.setdefault(report.venue, report.readings)
        return True

    def close(self, now: int) -> Iterator[Round]:
        """The rounds that are over."""
        while self._queue and not any(self._holding_up(self._pending[self._queue[0]], now)):
            self.closed = heapq.heappop(self._queue)
            yield self._pending.pop(self.closed)

    def done(self, epoch: int) -> bool:
        """Whether every producer has ended, one of them at `epoch` or later, and all is closed."""
        fed = [venue for venue in self.venues.values() if venue.epoch or venue.replay]
        owing = self._pending or any(venue.awaited for venue in fed)
        return not owing and any(venue.epoch >= epoch for venue in fed)

    def waiting_for(self, now: int) -> tuple[int | None, dict[str, int]]:
        """The oldest open round's end, and since when each venue that holds it up has done so.

        With no round open, they are the replayed venues that have not ended.
        """
        if not self._queue:
            return None, {
                name: v.heard for name, v in self.venues.items() if v.replay and v.awaited
            }
        pending = self._pending[self._queue[0]]
        late = {name: self.venues[name].heard for name in self._holding_up(pending, now)}
        return pending.end, {name: max(heard, pending.opened) for name, heard in late.items()}

    def earliest_pending(self, default: int) -> int:
        """Where the oldest report of an open round is on the fusion topic."""
        return min([default, *(pending.offset for pending in self._pending.values())])

    def earliest_offset(self, default: int) -> int:
        """Where the oldest report that no closed round accounts for is on the fusion topic."""
        held = (venue.sequencer.earliest_held for venue in self.venues.values())
        return min([self.earliest_pending(default), *(at for at in held if at is not None)])

    def _mark_joining(self) -> None:
        live = any(venue.epoch and not venue.replay for venue in self.venues.values())
        for name, venue in self.venues.items():
            unheard = not venue.epoch and venue.first is None
            venue.joining = live and unheard and name in self._without_bars

    def _holding_up(self, pending: Round, now: int) -> Iterator[str]:
        """The venues that keep a round open."""
        waiting = now < max(pending.opened, pending.end) + self._grace
        silent_since = now - 2 * self._length - self._grace
        talking = {}
        for name, venue in self.venues.items():
            if venue.reached >= pending.end or not venue.awaited:
                continue
            if venue.replay or (waiting and venue.heard > silent_since):
                yield name
            elif venue.heard > silent_since and venue.first is not None:
                talking[name] = venue.reached
        if talking and self._is_newcomers(pending, max(talking.values()), silent_since):
            yield from talking

    def _is_newcomers(self, pending: Round, others: int, long_ago: int) -> bool:
        """Whether closing a round would make the `others` late, just for a venue far ahead.

        If that venue is up with the clock and has waited long, it is they who are behind.
        """
        front, venues = others + self._length, [self.venues[name] for name in pending.estimates]
        left_behind = self.closed is not None and front < self.closed
        current = any(venue.reached > long_ago for venue in venues)
        if left_behind or (current and pending.opened < long_ago):
            return False
        return all((venue.first or 0) > front for venue in venues)
