"""How long the run and each venue have been silent, and whether a venue is merely closed.

These clocks go into the checkpoint, so that a restart does not reset them. They feed alerts and
notifications only: no estimate depends on them.

A venue counts as closed when it stops within an hour of a time of day at which it has stopped
before. The hour allows for summer time. Exchanges that our own producer follows never close.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from consumers.aggregator.rounds import Venue
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import DAY, HOUR, SECOND, parse_time

_PAUSES_KEPT = 12
_OVERNIGHT = 4 * HOUR
_LONGEST_CLOSURE = 5 * DAY
"""What closes overnight may stay closed for this long, as over Easter."""


@dataclass(slots=True)
class _Activity:
    """`heard` and `estimated` are by the wall clock, and the rest is event time."""

    heard: int
    estimated: int
    reached: int = 0
    last_round: int = 0
    pauses: list[tuple[int, int]] = field(default_factory=list)
    """The start and length of its latest absences from the estimates."""

    def usual_pause(self, round_length: int) -> int:
        """How long it may be expected to be away after its last round."""
        lengths = [
            length
            for start, length in self.pauses
            if (self.last_round - start + HOUR) % DAY <= 2 * HOUR
        ]
        longest = max(lengths, default=0)
        if longest >= _OVERNIGHT:
            return max(longest, _LONGEST_CLOSURE) + round_length
        return longest and longest + round_length


class Silences:
    _estimated: int
    _venues: dict[str, _Activity]

    def __init__(self, round_length: int, now: int) -> None:
        self._round, self._estimated = round_length, now
        self._venues = {}

    def note(self, record: Mapping[str, Any], now: int) -> None:
        """Take in an estimate."""
        self._estimated, end = now, parse_time(record["time"])
        for name in record["venues"]:
            venue = self._activity(name, now)
            if venue.last_round and (length := end - venue.last_round) > 2 * self._round:
                venue.pauses = [*venue.pauses, (venue.last_round, length)][-_PAUSES_KEPT:]
            venue.estimated, venue.last_round = now, end

    def report(self, venues: Mapping[str, Venue], telemetry: Telemetry, now: int) -> None:
        """Set the clocks of the venues that `telemetry` has one for, which are those still open."""
        telemetry.moments["activity", ""] = self._estimated / SECOND
        still_open = {name for name in venues if ("activity", name) in telemetry.moments}
        telemetry.levels["finished", ""] = bool(venues) and not still_open
        for name in self._venues.keys() - still_open:
            telemetry.levels.pop(("venue_closed", name), None)
            if name not in venues:
                del self._venues[name]
        for name, venue in venues.items():
            activity = self._activity(name, now)
            if venue.reached != activity.reached or name not in still_open:
                activity.reached, activity.heard = venue.reached, now
            if name in still_open:
                followed = venue.abandoned or venue.epoch > max(venue.ended_epoch, 0)
                exchange = followed and not venue.replay
                pause = 0 if exchange else activity.usual_pause(self._round)
                telemetry.moments["activity", name] = activity.heard / SECOND
                telemetry.levels["venue_closed", name] = (
                    self._round < now - activity.estimated < pause
                )

    def _activity(self, name: str, now: int) -> _Activity:
        if name not in self._venues:
            self._venues[name] = _Activity(now, now)
        return self._venues[name]
