"""What the monitor can see: one state for each venue, and one for the run.

`consumers.aggregator.watch` decides it. The metrics, `/health`, `/latest`, the page and the
notifications only read it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Self

from stream.runtime.times import format_time

_MOST_NAMED = 5


class Condition(StrEnum):
    STARTING = "starting"
    """It has yet to be heard from, or is catching up."""
    TRADING = "trading"
    CLOSED = "closed"
    ENDED = "ended"
    RETIRED = "retired"

    SET_ASIDE = "set aside"
    GIVEN_UP = "given up"
    NO_WORKER = "no worker"
    NO_PRODUCER = "no producer"
    NO_REPORTS = "no reports"
    SILENT = "silent"
    UNUSABLE = "unusable"
    BEHIND = "behind"
    NO_ESTIMATES = "no estimates"

    NO_BROKER = "no broker"
    STUCK = "stuck"
    STOPPED = "stopped"

    @property
    def unseen(self) -> bool:
        """A sell-off there would not be told in time."""
        return self in _CAUSES

    @property
    def seen(self) -> bool:
        return self in (Condition.TRADING, Condition.CLOSED)

    @property
    def finished(self) -> bool:
        """Nothing more is expected of it."""
        return self in (Condition.ENDED, Condition.RETIRED)


_CAUSES = {
    Condition.SET_ASIDE: "Bars of {} were lost unread. Reinstate or retire it.",
    Condition.GIVEN_UP: "The producer has given up on {}. Its log says why.",
    Condition.NO_WORKER: "No worker is reading {}.",
    Condition.NO_PRODUCER: "The producer of {} is down, or is getting no bars.",
    Condition.NO_REPORTS: "No worker is reporting on {}. Check the publisher and the workers.",
    Condition.SILENT: "Nothing has come from {}.",
    Condition.UNUSABLE: "Messages of {} hold no new bar that can be used. See the worker's log.",
    Condition.BEHIND: "The latest bars of {} are old. The publisher or the worker is behind.",
    Condition.NO_ESTIMATES: "Two rounds of {} have made no estimate. Trading may be halted.",
    Condition.NO_BROKER: "The aggregator cannot reach Kafka.",
    Condition.STUCK: "The aggregator is stuck.",
    Condition.STOPPED: "The aggregator has stopped with an error. See its log.",
}


@dataclass(frozen=True, slots=True)
class VenueHealth:
    condition: Condition
    heard: int
    """When its last report came, by the wall clock."""
    since: int | None = None
    """If it is unseen, from when."""
    reached: int | None = None
    """The event time up to which its bars have been judged."""
    due: int | None = None
    """If a closure lies ahead, the event time by which trading must have resumed."""
    replay: bool = False
    holds_up: bool = False
    """The oldest open round is waiting for it."""


def _named(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def minute(moment: int) -> str:
    return format_time(moment)[:16].replace("T", " ")


@dataclass(frozen=True, slots=True)
class RunHealth:
    time: int
    """When the aggregator made this judgement. It and `estimated` are by the wall clock."""
    estimated: int
    venues: Mapping[str, VenueHealth]
    awaited_round: int | None = None
    """The end of the round that some venues hold up. None if they are ones yet to start or end."""
    stalled: bool = False
    """A replay cannot go on without them."""

    @property
    def watched(self) -> dict[str, VenueHealth]:
        return {name: v for name, v in self.venues.items() if not v.condition.finished}

    @property
    def unseen(self) -> dict[str, VenueHealth]:
        return {name: v for name, v in self.venues.items() if v.condition.unseen}

    @property
    def sees(self) -> bool:
        """Silence means calm."""
        return not self.unseen and any(v.condition.seen for v in self.venues.values())

    @property
    def finished(self) -> bool:
        return bool(self.venues) and not self.watched

    @property
    def waiting(self) -> str | None:
        if not (names := sorted(name for name, v in self.venues.items() if v.holds_up)):
            return None
        end = self.awaited_round
        what = "the run" if end is None else f"the round of {format_time(end)}"
        advice = "; start its producer and a node worker, or run `spikewatch retire VENUE`"
        return f"{what} is waiting for {_named(names)}{advice if self.stalled else ''}"

    @property
    def blindness(self) -> str | None:
        """Which venues are unseen, why and since when, in whole sentences."""
        if not self.unseen:
            return None
        title, lines = self.explain()
        return " ".join([f"{title}.", *lines])

    def failed(self, condition: Condition) -> Self:
        """This state once the aggregator itself has stopped working."""
        lost = {
            name: replace(venue, condition=condition, since=venue.since or self.time)
            for name, venue in self.watched.items()
        }
        return replace(self, venues={**self.venues, **lost})

    def explain(self, named: Callable[[Sequence[str]], str] = _named) -> tuple[str, list[str]]:
        """A headline for the unseen venues, and the sentences under it."""
        unseen, of = self.unseen, len(self.watched)
        whole = len(unseen) == of
        title = "Monitor is blind" + ("" if whole else f" to {len(unseen)} of {of} venues")
        began = {name: minute(venue.since or self.time) for name, venue in unseen.items()}
        since = max(began.values())
        lines = [f"Since {since} UTC, a sell-off {'' if whole else 'there '}would go unseen."]
        for cause, sentence in _CAUSES.items():
            if names := [name for name, venue in unseen.items() if venue.condition is cause]:
                lines.append(sentence.format(named(names)))
        if (first := min(began.values())) < since:
            longest = [name for name in began if began[name] == first]
            lines.append(f"For {named(longest)} it began at {first} UTC.")
        return title, lines

    def as_json(self) -> dict[str, Any]:
        def text(moment: int | None) -> str | None:
            return None if moment is None else format_time(moment)

        venues = {
            name: {
                "condition": venue.condition.value,
                "unseen_since": text(venue.since),
                "reached": text(venue.reached),
                "due": text(venue.due),
            }
            for name, venue in self.venues.items()
        }
        return {"sees": self.sees, "blindness": self.blindness, "venues": venues}
