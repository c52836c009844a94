"""A run's sell-offs, one for each episode in `events.jsonl`, and the words for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from consumers.run_folder import EVENTS, read_lines
from stream.runtime.errors import DataError
from stream.runtime.times import parse_time


@dataclass(frozen=True, slots=True)
class Selloff:
    """One episode. `fall`, `breadth` and `worst` are those of its deepest known point."""

    opened: int
    ended: int | None
    """When it was declared over. None while it is open."""
    level: str
    """The highest that it reached."""
    since: int
    """The peak before it opened."""
    fall: float
    breadth: float
    worst: Mapping[str, float]
    venues: Sequence[str]
    """The most that saw it at once, of `trading`."""
    trading: int

    @classmethod
    def from_events(cls, events: Sequence[Mapping[str, Any]]) -> Self:
        """`events` are those of one episode, in order."""
        last = events[-1]
        deepest = max(reversed(events), key=lambda event: event["fall"])
        widest = max(reversed(events), key=lambda event: len(event["venues"]))
        return cls(
            opened=parse_time(events[0]["time"]),
            ended=parse_time(last["time"]) if last["level"] == "over" else None,
            level="critical" if any(e["level"] == "critical" for e in events) else "warning",
            since=parse_time(events[0]["since"]),
            fall=float(deepest["fall"]),
            breadth=float(deepest["breadth"]),
            worst={name: float(move) for name, move in deepest["worst"].items()},
            venues=[str(name) for name in widest["venues"]],
            trading=int(widest["of"]),
        )

    @property
    def depth(self) -> str:
        """An open episode may have gone deeper since its last event."""
        return f"{self.fall:.1%}" + (" or more" if self.ended is None else "")

    @property
    def witnesses(self) -> str:
        """Empty if one venue is all there is."""
        return f"seen by {len(self.venues):,} of {self.trading:,} venues" * (self.trading > 1)

    def extent(self) -> str:
        """How deep, how broad, and who saw it."""
        parts = f"down {self.depth}", f"{self.breadth:.0%} of assets fell", self.witnesses
        return ", ".join(filter(None, parts))

    def fallers(self, most: int = 5) -> str:
        """The assets that fell most. Empty if the venues are private."""
        return ", ".join(f"{name} {move:+.1%}" for name, move in list(self.worst.items())[:most])


def read_selloffs(folder: Path, tail: int | None = None) -> list[Selloff] | None:
    """In order of time. None if the folder has no `events.jsonl`, so that nothing is known."""
    path = folder / EVENTS
    if not path.exists():
        return None
    episodes: dict[int, list[Mapping[str, Any]]] = {}
    try:
        for event in read_lines(path, tail):
            if event["type"] == "selloff":
                episodes.setdefault(event["episode"], []).append(event)
        return [Selloff.from_events(events) for events in episodes.values()]
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise DataError(
            f"{path} is not as Spikewatch writes it ({cause}); restore it, or repeat the run"
        ) from None
