"""The words for sell-offs, slides, outliers and the book."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log1p
from typing import NamedTuple, Self

from consumers.wording.figures import Record, amount, bar_time, moment, percent, when
from stream.runtime.times import SECOND, parse_time

DRAWDOWNS = {"selloff": "sell-off", "slide": "slide"}
"""By the event's `type`."""

UNWATCHED = {
    "retired": "Its venues were retired, so it may still be going on.",
    "silent": "Its venues stopped trading, so it may still be going on.",
}
"""By the `reason` of an event that ends an episode although nobody saw it end."""


def fallers(worst: Mapping[str, float], most: int = 5) -> str:
    """The assets that fell most. Empty if the venues are private."""
    return ", ".join(f"{name} {move:+.1%}" for name, move in list(worst.items())[:most])


def witnesses(seen: int, of: int) -> str:
    """Empty if one venue is all there is."""
    return f"{seen:,} of {of:,} venues" * (of > 1)


def book_result(profit: float) -> str:
    return f"{'lost' if profit < 0 else 'gained'} {amount(abs(profit))}"


def contributions(shares: Mapping[str, float], most: int = 5) -> str:
    """The positions that carry most of the book's risk. A hedge is negative."""
    return ", ".join(f"{name} {share:.0%}" for name, share in list(shares.items())[:most])


def unpriced(share: float) -> str:
    """Empty if the whole book has prices."""
    return f"{percent(share)} of the book has no prices, and is not in this figure." * (share > 0)


@dataclass(frozen=True, slots=True)
class Drawdown:
    """One sell-off or slide. Its figures are those of its deepest known point.

    Times are as people read them, so a daily or longer bar stands on its own date.
    """

    name: str
    dated: bool
    opened: int
    ended: int | None
    """None while it is open."""
    unwatched: str
    """Why it may not be over although it has `ended`, or nothing."""
    level: str
    """The highest that it reached."""
    peak: int
    """What `fall` is measured from."""
    fall: float
    breadth: float
    worst: Mapping[str, float]
    book_return: float | None
    venues: Sequence[str]
    """The most that saw it at once, of `trading`."""
    trading: int

    @classmethod
    def from_events(cls, events: Sequence[Record]) -> Self:
        """`events` are those of one episode, in order. The first ones may be missing."""
        first, last = events[0], events[-1]
        deepest = max(reversed(events), key=lambda event: event["fall"])
        widest = max(reversed(events), key=lambda event: len(event["venues"]))
        profit = deepest.get("book_return")
        return cls(
            name=DRAWDOWNS[last["type"]],
            dated="date" in first,
            opened=bar_time(first, int(first["episode"]) * SECOND),
            ended=bar_time(last, parse_time(last["time"])) if last["level"] == "over" else None,
            unwatched=UNWATCHED.get(last.get("reason", ""), ""),
            level="critical" if any(e["level"] == "critical" for e in events) else "warning",
            peak=bar_time(deepest, parse_time(deepest["since"])),
            fall=float(deepest["fall"]),
            breadth=float(deepest["breadth"]),
            worst={name: float(move) for name, move in deepest["worst"].items()},
            book_return=None if profit is None else float(profit),
            venues=[str(name) for name in widest["venues"]],
            trading=int(widest["of"]),
        )

    def moment(self, time: int) -> str:
        return moment(time, dated=self.dated)

    def at(self, time: int) -> str:
        return f"{'on' if self.dated else 'at'} {self.moment(time)}"

    @property
    def kind(self) -> str:
        return f"critical {self.name}" if self.level == "critical" else self.name

    @property
    def depth(self) -> str:
        """It may have gone deeper since its last event, unless it was seen to end."""
        return f"{self.fall:.1%}" + " or more" * (self.ended is None or bool(self.unwatched))

    @property
    def witnesses(self) -> str:
        return witnesses(len(self.venues), self.trading)

    @property
    def spread(self) -> str:
        """How broad it was, and who saw it."""
        seen = f", seen by {self.witnesses}" * (self.trading > 1)
        return f"{self.breadth:.0%} of assets fell{seen}"


class Outlier(NamedTuple):
    """One asset's own accident. A halving and a doubling are of one `size`."""

    when: str
    what: str
    size: float

    @classmethod
    def from_event(cls, event: Record, *, levels: bool) -> Self:
        move = event["return"]
        if levels:
            what, size = f"{event['symbol'] or 'a stream'} {move:+,.1f} deviations", move
        else:
            what, size = (
                f"{event['symbol'] or 'an asset'} {move:+,.1%}",
                log1p(max(move, -0.999999)),
            )
        return cls(when(event, zone=""), f"{what} on {event['venue']}", abs(size))


def limit_change(event: Record) -> str:
    """What a `limit` event says."""
    if event["value_at_risk"] is None or event["limit"] is None:
        return "The book or its limit was removed."
    state = "is well under" if event["level"] == "over" else "passed"
    at_risk, limit = amount(event["value_at_risk"]), amount(event["limit"])
    return f"Value at risk of {at_risk} {state} the limit of {limit}."
