"""What a role knows about its own health. Plain numbers here; `consumers.metrics` serves them."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

_PATIENCE_SECONDS = 60.0


@dataclass(slots=True)
class Telemetry:
    """Counts, levels and moments are keyed by a name and a venue, which is "" for the whole role.

    A moment is when something last happened, and is served as an age.
    """

    role: str
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    levels: dict[tuple[str, str], float] = field(default_factory=dict)
    moments: dict[tuple[str, str], float] = field(default_factory=dict)
    notes: dict[str, Mapping[str, int]] = field(default_factory=dict)
    latest: Mapping[str, Any] | None = None
    outage: str | None = None
    selloff: Mapping[str, Any] | None = None
    events: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The latest event of each type."""
    remarks: Sequence[str] = ()
    """What an operator should know, though the role is healthy."""
    stalled: str | None = None
    """Why it makes no progress, though it could work."""
    blind: str | None = None
    """Which venues the aggregator cannot see and why, in whole sentences."""
    _due: float = field(default_factory=lambda: time.monotonic() + _PATIENCE_SECONDS)

    def mark(self, name: str, venue: str = "") -> None:
        self.moments[name, venue] = time.time()

    def forget(self, venue: str) -> None:
        """Stop describing a venue that is now another process's. Its counts stay."""
        for table in (self.levels, self.moments):
            for key in [key for key in table if key[1] == venue]:
                del table[key]
        self.notes.pop(venue, None)

    def beat(self, pause: float = 0.0) -> None:
        """Say that work was done, and that more will be after at most `pause` seconds."""
        self._due = time.monotonic() + pause + _PATIENCE_SECONDS

    def trouble(self) -> str | None:
        """Why the role is unhealthy, if it is."""
        return self.fault() or self.stalled

    def fault(self) -> str | None:
        """Why the role cannot work, if it cannot."""
        if self.outage:
            return self.outage
        overdue = time.monotonic() - self._due
        return f"stuck: its next step is {overdue:.0f} s overdue" if overdue > 0 else None
