"""When to tell people that the monitor is blind, and that it sees again. No I/O, no clock."""

from dataclasses import dataclass, field

from consumers.aggregator.watch import PATIENCE
from consumers.notify.wording import Message, listed
from stream.runtime.health import Condition, RunHealth, minute

_PASSING = (Condition.NO_BROKER, Condition.STUCK)
"""The aggregator's own faults, which are news only once they have lasted."""


@dataclass(slots=True)
class Blindness:
    """What receivers have been told of blindness. It is kept across restarts."""

    told: list[str] = field(default_factory=list)
    """The venues that they have been told are unseen."""
    since: int | None = None
    """When the present blindness began."""
    watched: int | None = None
    """When an aggregator last looked."""

    def news(self, health: RunHealth, now: int) -> Message | None:
        """What to say now, if anything. It is taken to have been said."""
        unseen = health.unseen
        live = any(not venue.replay for venue in health.watched.values())
        if live and self.since is None and now - (self.watched or now) > PATIENCE:
            self.since = self.watched  # a replay loses nothing by a time with no aggregator
        self.watched = now
        if now - health.time <= PATIENCE and any(v.condition in _PASSING for v in unseen.values()):
            return None
        if not unseen:
            return self._recovery(health)
        self.since = min(self.since or now, *(venue.since or now for venue in unseen.values()))
        known = set(self.told)
        seen = {name for name, venue in health.venues.items() if venue.condition.seen}
        self.told = sorted(known - seen | unseen.keys())
        if unseen.keys() <= known:
            return None
        title, lines = health.explain(listed)
        whole = len(unseen) == len(health.watched)
        return Message(title, "\n".join(lines), "critical" if whole else "warning")

    def _recovery(self, health: RunHealth) -> Message | None:
        told = {name: health.venues[name].condition for name in self.told if name in health.venues}
        proven = (health.sees or health.finished) and Condition.STARTING not in told.values()
        if self.since is None or not proven:
            return None
        lines = [f"It was blind, or partly so, from {minute(self.since)} UTC."]
        self.since, self.told = None, []
        if retired := [name for name in told if told[name] is Condition.RETIRED]:
            lines.append(f"Retired, and no longer watched: {listed(retired)}.")
        if retired and health.finished:
            return Message("Monitor has no venue left", "\n".join(lines), "warning")
        return Message("Monitor sees again", "\n".join(lines), "over")
