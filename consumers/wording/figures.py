"""Numbers, names and times as people read them."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any, TypeAlias

from stream.runtime.times import DAY, HOUR, MINUTE, SECOND, format_time, parse_time

Record: TypeAlias = Mapping[str, Any]
"""An estimate or an event, as it is in the run's folder."""

UNKNOWN = "–"
YEAR = 365 * DAY + 6 * HOUR
MONTH = YEAR // 12

_PERIODS = {
    HOUR: "hour",
    DAY: "day",
    7 * DAY: "week",
    MONTH: "month",
    3 * MONTH: "quarter",
    YEAR: "year",
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def number(value: float | None) -> str:
    """Three significant digits, or all of those before the point."""
    if value is None or not isfinite(value):
        return UNKNOWN
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value:#.3g}" if value else "0"


def amount(money: float | None) -> str:
    """In the book's currency. However large it is, it has no exponent."""
    return f"{money:,.0f}" if money is not None and abs(money) >= 1e9 else number(money)


def percent(share: float | None) -> str:
    """A share of a whole. Only none reads as 0%, and only all as 100%."""
    if share is None or not isfinite(share):
        return UNKNOWN
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"


def size(count: float) -> str:
    """A number of bytes."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{number(count)} {unit}"
        count /= 1000
    return f"{number(count)} TB"


def count(times: int, noun: str) -> str:
    return f"{times:,} {noun}{'' if times == 1 else 's'}"


def few(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 4 else [*names[:3], f"{len(names) - 3:,} more"])


def spike_name(rank: int) -> str:
    return f"λ{rank}".translate(_SUBSCRIPTS)


def length(duration: int) -> str:
    """A duration in its two largest units, such as `2 h 15 min`."""
    if duration >= 2 * YEAR or duration == YEAR:
        return count(round(duration / YEAR), "year")
    if duration % MONTH == 0:
        return count(duration // MONTH, "month")
    parts = []
    for unit, span in (("d", DAY), ("h", HOUR), ("min", MINUTE), ("s", SECOND)):
        whole, duration = divmod(duration, span)
        parts += [f"{whole:,} {unit}"] if whole else []
    return " ".join(parts[:2])


def period(duration: int) -> str:
    """A duration as it follows "the next"."""
    return _PERIODS.get(duration) or length(duration)


def moment(time: int, *, dated: bool = False) -> str:
    """`2021-04-18 03:45`, with the seconds only if there are any; or, if `dated`, the day."""
    text = format_time(time).replace("T", " ").removesuffix("Z").removesuffix(":00")
    return text[:10] if dated else text


def bar_time(record: Record, time: int) -> int:
    """Where people place the bar that closed at `time`: on its own date, if `record` has a date."""
    if "date" not in record:
        return time
    return time - parse_time(record["time"]) + parse_time(record["date"])


def when(record: Record, key: str = "time", zone: str = " UTC") -> str:
    """One of a record's times. A daily or longer bar is named by its date.

    >>> when({"time": "2021-04-18T03:21:00Z"})
    '2021-04-18 03:21 UTC'
    >>> slide = {"time": "2008-09-16T00:00Z", "date": "2008-09-15", "since": "2008-09-13T00:00Z"}
    >>> when(slide), when(slide, "since")
    ('2008-09-15', '2008-09-12')
    """
    dated = "date" in record
    return moment(bar_time(record, parse_time(record[key])), dated=dated) + zone * (not dated)
