"""What the roles say to one another. Times are event times, in milliseconds.

A venue's bars topic carries `Open`, then `Bars` (or `Rows`, when a source is split), then `End`.
Its node passes `Open` and `End` on to the fusion topic, with a `Report` for each round between
and a `Notice` at each change of a sell-off or slide. Those of a split source are its producer's.
"""

from dataclasses import dataclass, field
from typing import TypeAlias

from stream.market.bars import Bars
from stream.market.outliers import Outlier
from stream.market.rows import Rows
from stream.signals.declaration import Readings
from stream.signals.drawdown import Notice
from stream.spectral import LocalEstimate

ACTIVE, SET_ASIDE, RETIRED, REINSTATED = STATUSES = "active", "set aside", "retired", "reinstated"


@dataclass(frozen=True, slots=True)
class Open:
    """A producer has started on a venue, and will leave no gap after `start`.

    `peers` are all the venues that it feeds, so that the first `Open` to reach the aggregator
    tells it whom to wait for. `epoch` counts the producer's starts. Venues with the same `source`
    hold disjoint rows of it.
    """

    venue: str
    start: int
    epoch: int
    replay: bool
    peers: tuple[str, ...]
    source: str | None = None


@dataclass(frozen=True, slots=True)
class End:
    """This epoch of the producer has nothing for the venue after `time`."""

    venue: str
    time: int
    epoch: int
    failed: bool = False
    """The producer has given up on the venue, which has not run out of bars."""


@dataclass(frozen=True, slots=True)
class Status:
    """An operator has retired or reinstated a venue, or its node has set it aside or resumed it."""

    venue: str
    status: str

    def after(self, earlier: str | None) -> str:
        """The venue's status from now on. Only an operator can bring back a retired one."""
        return RETIRED if earlier == RETIRED and self.status != REINSTATED else self.status


@dataclass(frozen=True, slots=True)
class Report:
    """All that a node has to say from `start` to `end`.

    The estimate and the readings, if there are any, are for the round that closes at `end`.
    """

    venue: str
    start: int
    end: int
    estimate: LocalEstimate | None
    readings: Readings | None = None
    due: int | None = None
    """The latest time of the venue's next report, if a closure may put it past the next round."""


@dataclass(frozen=True, slots=True)
class Context:
    """What a report's reader likes to know and fusion does not need.

    Each of `rounds` is its end, the venue's mean log return, and the largest loadings on the
    leading factor by symbol. `centrality` has the most central assets, each time they are renewed.
    """

    venue: str
    rounds: list[tuple[int, float, dict[str, float]]]
    centrality: list[tuple[int, dict[str, float]]] = field(default_factory=list)


ForNode: TypeAlias = Open | Bars | Rows | Notice | Outlier | End
ForAggregator: TypeAlias = Open | Report | Notice | Outlier | Status | End
