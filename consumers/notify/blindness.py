"""Deciding when the monitor has gone blind, and when it sees again. No I/O, no clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from consumers.aggregator.rounds import Venue
from consumers.heartbeats import Heartbeat
from consumers.notify.wording import (
    Message,
    describe_blindness,
    describe_recovery,
    explain_blindness,
)
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import MINUTE, SECOND
from stream.wire.messages import SET_ASIDE

PATIENCE = 90 * SECOND
"""How long a role may be away. A restart, or one worker taking over from another, is shorter."""
_ROUND_SLACK = 3 * MINUTE


@dataclass(slots=True)
class Memory:
    """What outlasts a restart."""

    heard: dict[str, dict[str, int]] = field(default_factory=dict)
    """By role and venue, the time of the last heartbeat. A role never heard is never missed."""
    told: list[str] = field(default_factory=list)
    """The venues that people have been told are unseen."""
    since: int | None = None
    """When the present blindness began."""


class Blindness:
    """Judges by the heartbeats and by what the `aggregator` says of itself."""

    def __init__(self, run: str, round_length: int, aggregator: Telemetry) -> None:
        self.memory = Memory()
        self._run, self._aggregator = run, aggregator
        self._overdue = 2 * round_length + _ROUND_SLACK

    def hear(self, heartbeat: Heartbeat, now: int) -> None:
        heard = self.memory.heard.setdefault(heartbeat.role, {})
        for venue in heartbeat.venues:
            if heartbeat.ended:
                heard.pop(venue, None)
            elif not (heartbeat.first and venue in heard):
                heard[venue] = now

    def still_open(self, venues: Mapping[str, Venue]) -> dict[str, Venue]:
        """Those that have neither ended nor been retired."""
        return {n: v for n, v in venues.items() if ("activity", n) in self._aggregator.moments}

    def was_away(self, venues: Mapping[str, Venue], since: int, now: int) -> None:
        """Nobody has watched `since` then. A replay loses nothing by that."""
        live = any(not venue.replay for venue in self.still_open(venues).values())
        if live and now - since > PATIENCE and self.memory.since is None:
            self.memory.since = since

    def fail(self, venues: Mapping[str, Venue], cause: str, since: int) -> Message | None:
        """What to say, if anything, when the aggregator itself cannot go on."""
        watched = self.still_open(venues)
        return self._tell(watched, dict.fromkeys(watched, (cause, since))) if watched else None

    def judge(self, venues: Mapping[str, Venue], now: int) -> Message | None:
        """What to say now, if anything."""
        watched = self.still_open(venues)
        faults = {n: fault for n, v in watched.items() if (fault := self._fault(n, v, now))}
        trading = [n for n, v in watched.items() if not (v.replay or self._closed(n))]
        if not faults and trading and self._aggregator.counts["rounds", ""]:
            estimated = self._active("", now)
            if now - estimated > self._overdue:
                faults = dict.fromkeys(trading, ("estimates", estimated))
        return self._tell(watched, faults)

    def _fault(self, name: str, venue: Venue, now: int) -> tuple[str, int] | None:
        """Why a venue is unseen, and since when."""
        if venue.status.latest == SET_ASIDE:
            return "set aside", self._active(name, now)
        if venue.abandoned:
            return "failed", self._active(name, now)
        for role in ("node", "producer"):
            last = self.memory.heard.get(role, {}).get(name)
            # Later bars show that something without a heartbeat has taken the role over.
            if last is not None and venue.reached < last + PATIENCE < now:
                return role, last
        heard = self._active(name, now)
        if (
            venue.reached
            and not (venue.replay or self._closed(name))
            and now - heard > self._overdue
        ):
            return "silent", heard
        return None

    def _tell(
        self, watched: Mapping[str, Venue], faults: Mapping[str, tuple[str, int]]
    ) -> Message | None:
        memory = self.memory
        replay = bool(watched) and all(venue.replay for venue in watched.values())
        if not faults:
            self._aggregator.blind = None
            since, memory.since, memory.told = memory.since, None, []
            return None if since is None else describe_recovery(since, self._run, replay=replay)
        began = min(since for _, since in faults.values())
        memory.since = min(began, memory.since or began)
        causes = {name: cause for name, (cause, _) in faults.items()}
        title, lines = explain_blindness(causes, len(watched), began)
        self._aggregator.blind = " ".join([f"{title}.", *lines])
        if faults.keys() <= set(memory.told):
            return None
        memory.told = sorted({*memory.told, *faults})
        return describe_blindness(causes, len(watched), began, self._run, replay=replay)

    def _closed(self, venue: str) -> bool:
        return bool(self._aggregator.levels.get(("venue_closed", venue)))

    def _active(self, venue: str, now: int) -> int:
        return int(self._aggregator.moments.get(("activity", venue), now / SECOND) * SECOND)
