"""What an answer is made from, and what it consists of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, TypeAlias

from consumers.wording.events import (
    DRAWDOWNS,
    Drawdown,
)
from consumers.wording.figures import (
    Record,
)
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry

Tone: TypeAlias = Literal["good", "warn", "bad", "plain", "unknown"]

UNKNOWN_YET = "Not known yet"


class Answer(NamedTuple):
    """`short` is read at a glance, `reason` explains it, and `caveat` is what it does not say."""

    question: str
    tone: Tone
    short: str
    reason: str
    facts: Mapping[str, str] = {}
    caveat: str = ""


@dataclass(frozen=True, slots=True)
class Situation:
    """What is known at the end of a run's latest round."""

    latest: Record
    """That round's estimate, or nothing before the first. An older run's lacks the newer keys."""
    drawdowns: Mapping[str, Sequence[Drawdown]]
    """By type, in order of time. A type that the run did not look for is absent."""
    is_market: bool
    threshold: float
    horizon: int
    totals: Mapping[str, int]
    """How many `forecasts` and `breaches` there were, and `book_forecasts` and `book_breaches`."""
    central: Sequence[str] = ()
    fragile_share: float | None = None
    """The share of rounds that were called fragile, of those in which it was known."""
    move_since_peak: float | None = None
    """The mean asset's return from the peak before `falling` to the end of the latest round."""

    @classmethod
    def live(cls, model: Model, aggregator: Telemetry) -> Self:
        """From what a running aggregator holds, which is only the latest event of each type."""
        events, horizon = aggregator.events, model.horizon_rounds * model.round
        drawdowns = {
            kind: [Drawdown.from_events([events[kind]])] if kind in events else []
            for kind in DRAWDOWNS
        }
        totals = {name: n for (name, venue), n in dict(aggregator.counts).items() if not venue}
        latest = aggregator.latest or {}
        return cls(latest, drawdowns, model.is_market, model.alarm_above, horizon, totals)

    @property
    def falling(self) -> list[Drawdown]:
        """The open sell-off, then the open slide."""
        return [one for some in self.drawdowns.values() for one in some[-1:] if one.ended is None]


def not_recorded(question: str) -> Answer:
    reason = "An earlier version wrote this run. Repeat it to get this figure."
    return Answer(question, "unknown", "Not recorded", reason)
