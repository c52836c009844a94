"""Times and durations. Inside Spikewatch both are whole milliseconds, and times are UTC."""

import re
import time
from datetime import UTC, datetime, timedelta

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY

FIRST_TIME = -5_364_662_400_000
"""The start of 1800. A time before 1970 is negative."""
CLOCK_SKEW = 5 * MINUTE
"""How far past this machine's clock an event time may be and still be believed."""

_UNITS = {"w": WEEK, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 1}
_MONTH = re.compile(r"\d{4}-\d\d")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def now() -> int:
    """The wall clock. It never enters an estimate."""
    return time.time_ns() // 1_000_000


def parse_duration(text: str) -> int:
    """Read `90s`, `15m`, `1.5h`, `7d` or `2w`.

    >>> parse_duration("15m")
    900000
    """
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(ms|s|m|h|d|w)(?:(?<=m)in)?", text.strip().lower())
    if not match or (duration := round(float(match[1]) * _UNITS[match[2]])) <= 0:
        raise ValueError("expected a duration such as 30s, 15m, 4h or 1d")
    return duration


def format_duration(duration: int) -> str:
    """Write a duration in the largest unit, up to days, that divides it."""
    unit = next(name for name, size in _UNITS.items() if size <= DAY and duration % size == 0)
    return f"{duration // _UNITS[unit]}{unit}"


def parse_time(text: str) -> int:
    """Read an ISO 8601 month, date or time. One without an offset is UTC."""
    text = text.strip()
    try:
        moment = datetime.fromisoformat(f"{text}-01" if _MONTH.fullmatch(text) else text)
    except ValueError:
        raise ValueError(
            "expected a time such as 2024-01, 2024-01-31 or 2024-01-31T12:00"
        ) from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def format_time(moment: int) -> str:
    """Write a time to the second.

    >>> format_time(1618717500000)
    '2021-04-18T03:45:00Z'
    """
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment // SECOND))
