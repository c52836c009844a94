"""Judging each venue's health, from its reports and its roles' heartbeats. No I/O, no clock.

Whether a venue is closed is for its own calendar to say, which its node does in `Report.due`.
The clocks here go into the checkpoint, so that a restart does not reset them. No estimate depends
on them.
"""

from dataclasses import dataclass, field

from consumers.aggregator.rounds import Rounds, Venue
from consumers.heartbeats import Heartbeat
from stream.runtime.health import Condition, RunHealth, VenueHealth
from stream.runtime.limits import MAX_VENUES
from stream.runtime.times import CLOCK_SKEW, FIRST_TIME, MINUTE, SECOND
from stream.wire.messages import RETIRED, SET_ASIDE

PATIENCE = 90 * SECOND
"""How long a role may be away. A restart, or one worker taking over from another, is shorter."""
SETTLING = 45 * SECOND
"""After a start or an outage, the other roles get this long to be heard again."""
SLACK = 3 * MINUTE
"""How late a report may be on top of a whole round."""
_FIRST_REPORT = 15 * MINUTE
"""A producer may need this long to fetch a venue's history."""
_NOTICEABLE_WAIT = 2 * SECOND
_ROLES = {"node": Condition.NO_WORKER, "producer": Condition.NO_PRODUCER}


@dataclass(slots=True)
class _Clocks:
    """When a venue's last report came, and the event time that it reached."""

    heard: int
    reached: int = FIRST_TIME
    beats: dict[str, int] = field(default_factory=dict)
    """The last heartbeat of each role. A role that was never heard is never missed."""
    offset: int = 0
    """How far its node has read, and when that last grew."""
    read: int = 0
    last_bar: int = FIRST_TIME
    """Where its node's last bar ends, and when that last grew."""
    advanced: int = 0
    unseen_since: int | None = None
    late_since: int | None = None
    """Since when every report has come after the next one was due."""


class Watch:
    estimated: int
    """When the last estimate was made."""
    _venues: dict[str, _Clocks]

    def __init__(self, round_length: int, grace: int, now: int) -> None:
        self._round, self._grace, self._started = round_length, grace, now
        self._overdue = 2 * round_length + SLACK
        self.estimated, self._venues = now, {}

    def hear(self, heartbeat: Heartbeat, now: int) -> None:
        for name in heartbeat.venues:
            if name not in self._venues and len(self._venues) >= 2 * MAX_VENUES:
                continue
            clocks = self._clocks(name, now)
            if heartbeat.ended:
                clocks.beats.pop(heartbeat.role, None)
            elif not (heartbeat.first and heartbeat.role in clocks.beats):
                clocks.beats[heartbeat.role] = now
            if progress := heartbeat.progress.get(name):
                if progress.offset != clocks.offset:
                    clocks.offset, clocks.read = progress.offset, now
                if clocks.last_bar < progress.last_bar <= now + CLOCK_SKEW:
                    clocks.last_bar, clocks.advanced = progress.last_bar, now

    def forget_heartbeats(self) -> None:
        for clocks in self._venues.values():
            clocks.beats.clear()

    def judge(self, rounds: Rounds, now: int) -> RunHealth:
        end, owing = rounds.waiting_for(now)
        patience = self._grace if end is None else _NOTICEABLE_WAIT
        waited = {name: now - since for name, since in owing.items() if now - since > patience}
        stalled = end is not None and any(
            rounds.venues[name].replay and wait > self._grace for name, wait in waited.items()
        )
        # A venue that has sent nothing yet may be known from heartbeats alone.
        named = {name: Venue() for name, clocks in self._venues.items() if clocks.beats}
        venues = {
            name: self._judge_venue(venue, self._clocks(name, now), name in waited, now)
            for name, venue in sorted((named | rounds.venues).items())
        }
        return RunHealth(now, self.estimated, venues, end, stalled)

    def _clocks(self, name: str, now: int) -> _Clocks:
        if name not in self._venues:
            self._venues[name] = _Clocks(now)
        return self._venues[name]

    def _judge_venue(self, venue: Venue, clocks: _Clocks, holds_up: bool, now: int) -> VenueHealth:
        if venue.reached != clocks.reached or venue.finished:
            clocks.reached, clocks.heard = venue.reached, now
        live = not (venue.finished or venue.replay)
        late = live and FIRST_TIME < venue.reached < clocks.heard - self._round - SLACK
        clocks.late_since = (clocks.late_since or clocks.heard) if late else None
        if venue.finished or venue.status.latest == SET_ASIDE:
            clocks.beats.clear()  # if it comes back, its roles have not been missing meanwhile
        condition = self._known_condition(venue) or self._condition(venue, clocks, now)
        latest = max(venue.reached, clocks.last_bar)
        reached = None if latest == FIRST_TIME else latest
        if not condition.unseen:
            clocks.unseen_since = None
        elif clocks.unseen_since is None:
            clocks.unseen_since = self._since(venue, clocks, condition, reached, now)
        since = clocks.unseen_since
        return VenueHealth(
            condition, clocks.heard, since, reached, venue.due, venue.replay, holds_up
        )

    def _known_condition(self, venue: Venue) -> Condition | None:
        """What an operator or another role has said of it."""
        if venue.finished:
            return Condition.RETIRED if venue.status.latest == RETIRED else Condition.ENDED
        if venue.status.latest == SET_ASIDE:
            return Condition.SET_ASIDE
        return Condition.GIVEN_UP if venue.abandoned else None

    def _condition(self, venue: Venue, clocks: _Clocks, now: int) -> Condition:
        """What the clocks say. A new fault counts once the roles have had time to catch up."""
        condition = self._missing_role(venue, clocks, now) or self._flow(venue, clocks, now)
        if condition.unseen and clocks.unseen_since is None:
            catching_up = clocks.late_since and now - clocks.late_since < PATIENCE
            if catching_up or now - self._started < SETTLING:
                return Condition.STARTING
        return condition

    def _missing_role(self, venue: Venue, clocks: _Clocks, now: int) -> Condition | None:
        for role, condition in _ROLES.items():
            # Later bars show that something without a heartbeat has taken the role over.
            if role in clocks.beats and venue.reached < clocks.beats[role] + PATIENCE < now:
                return condition
        return None

    def _flow(self, venue: Venue, clocks: _Clocks, now: int) -> Condition:
        """Whether its bars come, on time and with prices."""
        if venue.replay:
            return Condition.TRADING if venue.due is None else Condition.CLOSED
        reported, overdue = venue.reached != FIRST_TIME, self._overdue
        # The close of a publisher that keeps running behind may be yesterday's.
        keeps_late = clocks.heard - (clocks.late_since or clocks.heard) > overdue
        if venue.due is not None and now <= venue.due + self._round + SLACK and not keeps_late:
            has_closed = venue.empty_rounds or now > venue.reached + self._round + SLACK
            return Condition.CLOSED if has_closed else Condition.TRADING
        if now - clocks.heard > (overdue if reported else max(overdue, _FIRST_REPORT)):
            if "node" not in clocks.beats:
                return Condition.NO_REPORTS
            in_vain = clocks.read > max(clocks.advanced + PATIENCE, now - overdue)
            return Condition.UNUSABLE if in_vain else Condition.SILENT
        if not reported:
            unread = clocks.beats.keys() == {"producer"} and now - clocks.heard > PATIENCE
            return Condition.NO_REPORTS if unread else Condition.STARTING
        if clocks.late_since:
            return Condition.BEHIND
        # The venues that share one source's rows may each go without for a round or two.
        halted = venue.source is None and (venue.empty_rounds or 0) >= 2
        return Condition.NO_ESTIMATES if halted else Condition.TRADING

    def _since(
        self, venue: Venue, clocks: _Clocks, cause: Condition, reached: int | None, now: int
    ) -> int:
        """The end of the last bar that was judged or, in a closure, when a role went missing."""
        lost = [clocks.beats[role] for role, missing in _ROLES.items() if cause is missing]
        if venue.replay or reached is None:
            return min(lost, default=clocks.heard)
        if venue.empty_rounds:
            reached = venue.reached - venue.empty_rounds * self._round
        return min(max([reached, *lost]) if venue.due else reached, now)
