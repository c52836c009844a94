"""The aggregator's events: deciding when each notice's turn has come. No I/O, no clock.

A replay takes notices in order of event time, so that timing cannot change its events. Live, a
fresh notice waits for nobody; an old one, from a catch-up, waits a grace for the other venues.
"""

from collections.abc import Collection
from dataclasses import dataclass

from consumers.aggregator.rounds import Rounds
from stream.market.outliers import Outlier
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_ASSETS, MAX_VENUES
from stream.runtime.times import SECOND, format_time
from stream.signals.drawdown import KINDS, OVER, SELLOFF, SLIDE, Notice
from stream.signals.episodes import Episodes, Event
from stream.state import Unsaved
from stream.wire.codec import VERSION
from stream.wire.messages import RETIRED

_STREAMS = {SELLOFF: "Notice", SLIDE: "Slide", None: "Outlier"}


@dataclass(slots=True)
class _Pending:
    notice: Notice | Outlier
    arrived: Unsaved[int] = 0
    reason: str | None = None
    """Why it ends the venue's part in an episode, if that is not the market's doing."""


class EventQueue:
    count: int
    """How many events there have been."""
    pending: list[_Pending]
    """In order of event time."""
    _episodes: Episodes
    _slides: Episodes
    _added: dict[str, Event]
    """The latest of each type that came through `add`."""
    _heard: dict[str, int]
    """The time of each venue's latest notice of each kind."""
    _named: dict[str, list[str]]
    """Each venue's outliers at the time of its latest."""
    _trading: list[str]

    def __init__(self, rounds: Rounds, length: int, grace: int, now: int) -> None:
        self._rounds, self._length, self._grace, self._started = rounds, length, grace, now
        self.count, self.pending = 0, []
        self._episodes, self._slides = Episodes(SELLOFF), Episodes(SLIDE)
        self._kinds = {SELLOFF: self._episodes, SLIDE: self._slides}
        self._added, self._heard, self._named, self._trading = {}, {}, {}, []

    def after_load(self) -> None:
        for pending in self.pending:
            pending.arrived = self._started

    @property
    def latest(self) -> Event | None:
        """The latest sell-off."""
        return self._episodes.latest

    @property
    def latest_by_type(self) -> dict[str, Event]:
        return {k: one.latest for k, one in self._kinds.items() if one.latest} | self._added

    def add(self, event: Event) -> None:
        """Count an event that the aggregator has raised itself, at the close of a round."""
        self.count += 1
        self._added[event["type"]] = event

    def offer(self, notice: Notice | Outlier, now: int, reason: str | None = None) -> bool:
        """Take a notice in. False if it is a duplicate."""
        stream = _stream(notice.kind if isinstance(notice, Notice) else None, notice.venue)
        heard = self._heard.get(stream)
        if heard is None and len(self._heard) >= len(_STREAMS) * MAX_VENUES:
            raise MessageError(f"the run would pass the limit of {MAX_VENUES:,} venues")
        is_later = heard is None or notice.time > heard
        if isinstance(notice, Outlier) and (is_later or notice.time == heard):
            named = [] if is_later else self._named.get(notice.venue, [])
            name = f"{notice.symbol} {notice.move}"
            if name in named or len(named) >= MAX_ASSETS:
                return False
            self._named[notice.venue] = [*named, name]
        elif not is_later:
            return False
        self._heard[stream] = notice.time
        self.pending.append(_Pending(notice, now, reason))
        self.pending.sort(key=lambda held: (held.notice.time, held.notice.venue))
        return True

    def withdraw(self, venue: str, now: int) -> None:
        """End a retired venue's part in any episode, since it will never say so itself."""
        for kind in KINDS:
            if (heard := self._heard.get(_stream(kind, venue))) is not None:
                time = max(heard + SECOND, self._rounds.closed or heard)
                self.offer(Notice(venue, time, OVER, 0.0, time, 0.0, {}, kind), now, RETIRED)

    def through_round(self, end: int, reporting: Collection[str]) -> list[Event]:
        """The events up to a round that has closed. Its venues count as trading from then on."""
        events = []
        while self.pending and self.pending[0].notice.time <= end:
            events += self._take_next()
        self._trading = self._markets(reporting)
        expired = self._episodes.expire(end, self._trading) + self._slides.expire(
            end, self._trading
        )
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
        held = [pending for pending in self.pending if pending.notice.time == time]
        del self.pending[: len(held)]
        due, events = [pending.notice for pending in held], []
        reason = next((pending.reason for pending in held if pending.reason), None)
        # Before the first estimate, every venue of the run is taken to be trading.
        trading = self._trading or self._markets(
            [name for name, v in self._rounds.venues.items() if v.status.latest != RETIRED]
        )
        for kind, episodes in self._kinds.items():
            if notices := [one for one in due if isinstance(one, Notice) and one.kind == kind]:
                events += episodes.take_together(notices, trading, reason)
        events += [_outlier_event(outlier) for outlier in due if isinstance(outlier, Outlier)]
        self.count += len(events)
        return events

    def _markets(self, venues: Collection[str]) -> list[str]:
        """Venues that were dealt the rows of one source are one market, under its name."""
        return sorted({self._rounds.venues[name].source or name for name in venues})


def _outlier_event(outlier: Outlier) -> Event:
    when = {"time": format_time(outlier.time)} | ({"date": outlier.date} if outlier.date else {})
    what = {"venue": outlier.venue, "symbol": outlier.symbol, "return": outlier.move}
    return {"version": VERSION, "type": "outlier", **when, **what}


def _stream(kind: str | None, venue: str) -> str:
    return f"{_STREAMS[kind]} {venue}"
