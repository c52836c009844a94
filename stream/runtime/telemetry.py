"""What a role knows about its own health. Plain numbers here; `consumers.metrics` serves them."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stream.runtime.health import Condition, RunHealth

_PATIENCE_SECONDS = 60.0


class Progress(NamedTuple):
    """The next offset that a venue's node will read, and the end of the last bar that it took."""

    offset: int
    last_bar: int


@dataclass(slots=True)
class Telemetry:
    """Counts, levels and moments are keyed by a name and a venue, which is "" for the whole role.

    A moment is when something last happened, and is served as an age. All three are only for
    the metrics: what a decision hangs on has a field of its own.
    """

    role: str
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    levels: dict[tuple[str, str], float] = field(default_factory=dict)
    moments: dict[tuple[str, str], float] = field(default_factory=dict)
    notes: dict[str, Mapping[str, int]] = field(default_factory=dict)
    latest: Mapping[str, Any] | None = None
    outage: str | None = None
    events: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The latest event of each type."""
    remarks: Sequence[str] = ()
    """What an operator should know, though the role is healthy."""
    serving: dict[str, Progress | None] = field(default_factory=dict)
    """The venues that a worker or a producer is at work on."""
    leading: bool | None = None
    """Whether an aggregator writes the estimates or stands by, once that is known."""
    judged: RunHealth | None = None
    """The leading aggregator's last judgement. Read it through `health`."""
    _due: float = field(default_factory=lambda: time.monotonic() + _PATIENCE_SECONDS)

    @property
    def health(self) -> RunHealth | None:
        """What the monitor can see at this moment."""
        if (judged := self.judged) and self.fault():
            return judged.failed(Condition.NO_BROKER if self.outage else Condition.STUCK)
        return judged

    @property
    def blind(self) -> str | None:
        return health.blindness if (health := self.health) else None

    def mark(self, name: str, venue: str = "") -> None:
        self.moments[name, venue] = time.time()

    def forget(self, venue: str) -> None:
        """Stop describing a venue that is now another process's. Its counts stay."""
        for table in (self.levels, self.moments):
            for key in [key for key in table if key[1] == venue]:
                del table[key]
        self.notes.pop(venue, None)
        self.serving.pop(venue, None)

    def stand_by(self) -> None:
        """Stop describing a run that another aggregator leads. The counts stay."""
        self.leading, self.judged, self.latest, self.events = False, None, None, {}
        self.levels.clear()
        self.moments.clear()

    def beat(self, pause: float = 0.0) -> None:
        """Say that work was done, and that more will be after at most `pause` seconds."""
        self._due = time.monotonic() + pause + _PATIENCE_SECONDS

    def trouble(self) -> str | None:
        """Why the role is unhealthy, if it is."""
        judged = self.judged
        return self.fault() or (judged.waiting if judged and judged.stalled else None)

    def fault(self) -> str | None:
        """Why the role cannot work, if it cannot."""
        if self.outage:
            return self.outage
        overdue = time.monotonic() - self._due
        return f"stuck: its next step is {overdue:.0f} s overdue" if overdue > 0 else None
