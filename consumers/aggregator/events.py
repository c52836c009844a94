"""The aggregator's events: deciding when each notice's turn has come. No I/O, no clock.

A replay takes notices in order of event time, so that timing cannot change its events. Live, a
fresh notice waits for nobody; an old one, from a catch-up, waits a grace for the other venues.
"""

from collections.abc import Collection
from dataclasses import dataclass

from consumers.aggregator.rounds import Rounds
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_VENUES
from stream.runtime.times import SECOND, format_time
from stream.signals.episodes import Episodes, Event
from stream.signals.outliers import Outlier
from stream.signals.selloff import OVER, Notice
from stream.state import Unsaved
from stream.wire.codec import VERSION
from stream.wire.messages import RETIRED


@dataclass(slots=True)
class _Pending:
    notice: Notice | Outlier
    arrived: Unsaved[int] = 0


class EventQueue:
    count: int
    """How many events there have been."""
    pending: list[_Pending]
    """In order of event time."""
    _episodes: Episodes
    _heard: dict[str, int]
    _trading: list[str]

    def __init__(self, rounds: Rounds, length: int, grace: int, now: int) -> None:
        self._rounds, self._length, self._grace, self._started = rounds, length, grace, now
        self.count, self.pending = 0, []
        self._episodes, self._heard, self._trading = Episodes(), {}, []

    def after_load(self) -> None:
        for pending in self.pending:
            pending.arrived = self._started

    @property
    def latest(self) -> Event | None:
        return self._episodes.latest

    def offer(self, notice: Notice | Outlier, now: int) -> bool:
        """Take a notice in. False if it is a duplicate."""
        stream = f"{type(notice).__name__} {notice.venue}"
        if stream not in self._heard and len(self._heard) >= 2 * MAX_VENUES:
            raise MessageError(f"the run would pass the limit of {MAX_VENUES:,} venues")
        if stream in self._heard and notice.time <= self._heard[stream]:
            return False
        self._heard[stream] = notice.time
        self.pending.append(_Pending(notice, now))
        self.pending.sort(key=lambda held: (held.notice.time, held.notice.venue))
        return True

    def withdraw(self, venue: str, now: int) -> None:
        """End a retired venue's part in any sell-off, since it will never say so itself."""
        if (heard := self._heard.get(f"{Notice.__name__} {venue}")) is not None:
            time = max(heard + SECOND, self._rounds.closed or heard)
            self.offer(Notice(venue, time, OVER, 0.0, time, 0.0, {}), now)

    def through_round(self, end: int, reporting: Collection[str]) -> list[Event]:
        """The events up to a round that has closed. Its venues count as trading from then on."""
        events = []
        while self.pending and self.pending[0].notice.time <= end:
            events += self._take_next()
        self._trading = self._markets(reporting)
        expired = self._episodes.expire(end, self._trading)
        self.count += len(expired)
        return events + expired

    def release(self, now: int) -> list[Event]:
        """The events that need not wait for a round. Call it when no more rounds can close."""
        events = []
        while self.pending and self._is_due(self.pending[0], now):
            events += self._take_next()
        return events

    def _is_due(self, pending: _Pending, now: int) -> bool:
        notice = pending.notice
        catching_up = notice.time + self._grace < now < pending.arrived + self._grace
        catching_up &= isinstance(notice, Notice)  # an outlier must not hold up what is behind it
        for name, venue in self._rounds.venues.items():
            if not venue.awaited or venue.reached >= notice.time:
                continue
            behind = name != notice.venue and venue.reached + self._length < notice.time
            if venue.replay or (catching_up and behind):
                return False
        return True

    def _take_next(self) -> list[Event]:
        time = self.pending[0].notice.time
        due = [held.notice for held in self.pending if held.notice.time == time]
        del self.pending[: len(due)]
        notices = [notice for notice in due if isinstance(notice, Notice)]
        # Before the first estimate, every venue of the run is taken to be trading.
        trading = self._trading or self._markets(
            [name for name, v in self._rounds.venues.items() if v.status.latest != RETIRED]
        )
        events = self._episodes.take_together(notices, trading) if notices else []
        events += [_outlier_event(outlier) for outlier in due if isinstance(outlier, Outlier)]
        self.count += len(events)
        return events

    def _markets(self, venues: Collection[str]) -> list[str]:
        """Venues that were dealt the rows of one source are one market, under its name."""
        return sorted({self._rounds.venues[name].source or name for name in venues})


def _outlier_event(outlier: Outlier) -> Event:
    where = {"time": format_time(outlier.time), "venue": outlier.venue, "symbol": outlier.symbol}
    return {"version": VERSION, "type": "outlier", **where, "return": outlier.move}
