"""Numbers and times as people write them. Each parser raises `ValueError("is not ...")`."""

import calendar
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from stream.arrays import Floats, Ints

MISSING = (
    *("", "NaN", "nan", "NaT", "NA", "<NA>", "N/A", "n/a", "#N/A", "#N/A N/A"),
    *("null", "NULL", "None", ".", "-", "--"),
)
NOT_A_TIME = "is not a time such as 2024-01-31T12:00:00Z or 1706702400"
MONTHS = "ym"
"""The date order under which `192607` is a month. Among other times it is a fault."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_EPOCH_SECONDS = (315_532_800, 7_258_118_400)
"""From 1980 to 2200: narrow enough that a number's size tells its unit."""

_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d\d(?=,))*(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?"),
}
_SHORTENED = {"K": 1e3, "M": 1e6, "B": 1e9, "万": 1e4, "亿": 1e8}
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_NUMERIC = re.compile(r"[$€£]? ?[+-]?[\d.,][\d.,'’ ]*(?:[eE][+-]?\d+)? ?[$€£]?")

_DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?!\d)")
_COMPACT = re.compile(
    r"((?:19|2[01])\d\d)(\d\d)(\d\d)(?:[T ]?(\d\d):?(\d\d):?(?:(\d\d)(?:000)?)?Z?)?"
)
_COMPACT_MONTH = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])")
_MONTH = re.compile(r"((?:19|20)\d\d)[-/M](0[1-9]|1[0-2])")
_QUARTER = re.compile(r"((?:19|20)\d\d)[- ]?Q([1-4])")
_WEEK = re.compile(r"\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)")
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_NAMED_MONTH = re.compile(r"[A-Z]{3,9} \d\d?,? \d{4}|\d\d?[- ]?[A-Z]{3,9}[- ]?(?:\d{4}|\d\d)(?!\d)")
_MONTH_FORMATS = ("%b %d %Y", "%d %b %Y", "%d %b %y", "%B %d %Y", "%d %B %Y")
_YEAR = re.compile(r"(?:19|20)\d\d")
_TIME_OF_DAY = re.compile(
    r"(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?(?:[ Z+AP-].*)?", re.I
)
_CLOCK = re.compile(
    r"(?:(?:T|,? +)(\d\d?)(?:[:.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?)?(?:[- ]?([AP])M)?)?"
    r" ?(Z|UTC|GMT)?(?:([+-])(\d\d?):?(\d\d)?)?"
)
_DAY_FIRST = re.compile(rb"(?<![\d./-])(?:1[3-9]|2\d|3[01])([-/.])\d\d?\1\d\d")
_MONTH_FIRST = re.compile(rb"(?<![\d./-])\d\d?([-/.])(?:1[3-9]|2\d|3[01])\1\d\d")


def is_number(text: str) -> bool:
    """Whether this is a number under either decimal mark."""
    return bool(_NUMERIC.fullmatch(_signed(text))) and any(map(str.isdigit, text))


def is_missing(text: str) -> bool:
    """Whether a cell says that it is empty. Bloomberg gives its reason after `#N/A`."""
    return text in MISSING or text.lower() in MISSING or text.startswith("#N/A")


def parse_number(text: str, decimal: str) -> float:
    """Read a number, correctly rounded. A cell that says it is empty gives NaN.

    >>> parse_number("1.234,5", ","), parse_number("$1,234.5", "."), parse_number("(0.5)", ".")
    (1234.5, 1234.5, -0.5)
    """
    text = _signed(text)
    if is_missing(text):
        return math.nan
    text = text.strip("$€£ ")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    elif decimal == "," and "." in text:
        raise ValueError("has a decimal point where the other numbers have a comma")
    if not _NUMBER.fullmatch(text := text.replace(decimal, ".")):
        raise ValueError("is not a number")
    return float(text)


def parse_volume(text: str, decimal: str) -> float:
    """Read a number that a website may have shortened.

    >>> parse_volume("61.25K", ".")
    61250.0
    """
    text = text.strip()
    if scale := _SHORTENED.get(text[-1:]):
        return parse_number(text[:-1], decimal) * scale
    return parse_number(text, decimal)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of these numbers prove, if any does: `1,234` proves neither."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if ("," in cell or "." in cell) and is_number(cell):
            marks = [mark for mark in ".," if _reads(cell, mark)]
            votes.update(marks if len(marks) == 1 else ())
    return votes.most_common(1)[0][0] if votes else None


@lru_cache(maxsize=4096)
def is_time(text: str) -> bool:
    """Whether this is a time with either the day or the month first."""
    for order in ("dmy", "mdy", MONTHS):
        with suppress(ValueError):
            parse_stamp(text, order)
            return True
    return False


def is_time_of_day(text: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(text))


def is_year(text: str) -> bool:
    return bool(_YEAR.fullmatch(text.strip()))


def is_compact_month(text: str) -> bool:
    return bool(_COMPACT_MONTH.fullmatch(text.strip()))


def needs_date_order(text: str) -> bool:
    found = _DATE.match(text.strip())
    return bool(found and len(found[1]) <= 2)


def date_order(lines: bytes) -> str | None:
    """The order that a day after the 12th proves, if the text has one."""
    return "dmy" if _DAY_FIRST.search(lines) else "mdy" if _MONTH_FIRST.search(lines) else None


def parse_moment(text: str, order: str | None) -> int:
    """Read a date, or a time since 1970 in any unit. One without an offset is UTC.

    >>> {parse_moment(t, "dmy") for t in ("1571302800", "2019-10-17 09-AM", "17.10.19 11:00+02")}
    {1571302800000}
    """
    clock, offset = parse_stamp(text, order)
    return clock - (offset or 0)


@lru_cache(maxsize=1 << 15)
def parse_stamp(text: str, order: str | None) -> tuple[int, int | None]:
    """What the local clock showed, and its offset from UTC if the text gives one.

    A week, a month or a quarter stands for its last day, when its close or its return is known.
    """
    text = _plain(text).upper()
    if not text.isascii():
        text = _EAST_ASIAN.sub(r"\1-\2-\3", text)
    if found := _QUARTER.fullmatch(text):
        text = f"{found[1]}-{3 * int(found[2]):02}"
    try:
        if found := _WEEK.fullmatch(text):
            text = found[1]
        elif found := (_COMPACT_MONTH if order == MONTHS else _MONTH).fullmatch(text):
            year, month = map(int, found.groups())
            text = f"{year}-{month}-{calendar.monthrange(year, month)[1]}"
        elif found := _COMPACT.fullmatch(text.removesuffix(".0")):  # a float, if it had gaps
            text = "{}-{}-{} {}:{}:{}".format(*found.groups("00")) + "Z" * text.endswith("Z")
        elif text.isdecimal():
            return _from_epoch(int(text)), 0
        elif is_number(text) and not _DATE.match(text):
            return _from_epoch(parse_number(text, decimal_mark([text]) or ".")), 0
        return _from_calendar(text, order)
    except (ValueError, OverflowError):
        raise ValueError(NOT_A_TIME) from None


def from_epochs(values: Ints | Floats) -> Ints | None:
    """Milliseconds from numbers that are all in one unit. None if they are not."""
    if not len(values) or (per_second := _unit(values.min().item())) is None:
        return None
    if per_second != _unit(values.max().item()):
        return None
    if values.dtype.kind == "f":
        return np.rint(values * (1000 / per_second)).astype(np.int64)
    whole = values.astype(np.int64, copy=False)
    if per_second == 1000:
        return whole
    return whole * 1000 if per_second == 1 else whole // (per_second // 1000)


def _plain(text: str) -> str:
    return (
        text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    ).strip()


def _signed(text: str) -> str:
    """Accountants write a loss in brackets."""
    text = _plain(text)
    return f"-{text[1:-1]}" if text[:1] == "(" and text[-1] == ")" else text


def _reads(text: str, decimal: str) -> bool:
    try:
        parse_number(text, decimal)
    except ValueError:
        return False
    return True


def _unit(value: float) -> int | None:
    low, high = _EPOCH_SECONDS
    return next((n for n in (1, 10**3, 10**6, 10**9) if low * n <= value < high * n), None)


def _from_epoch(value: float) -> int:
    if per_second := _unit(value):
        whole = isinstance(value, int)
        return int(value) * 1000 // per_second if whole else round(value * (1000 / per_second))
    raise ValueError(value)


def _from_calendar(text: str, order: str | None) -> tuple[int, int | None]:
    if found := _DATE.match(text):
        first, middle, last = int(found[1]), int(found[3]), int(found[4])
        if len(found[1]) == 4:
            day = datetime(first, middle, last, tzinfo=UTC)
        elif order in (None, MONTHS):
            raise ValueError(text)
        else:
            year = last if len(found[4]) == 4 else last + (2000 if last < 70 else 1900)
            month, date = (middle, first) if order == "dmy" else (first, middle)
            day = datetime(year, month, date, tzinfo=UTC)
    elif found := _NAMED_MONTH.match(text):
        day = _with_named_month(" ".join(re.findall(r"\d+|[A-Z]+", found[0])))
    else:
        raise ValueError(text)
    if not (clock := _CLOCK.fullmatch(text, found.end())) or not 1900 <= day.year < 2200:
        raise ValueError(text)
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    if clock[5] and hour <= 12:
        hour = hour % 12 + (12 if clock[5] == "P" else 0)
    offset = timedelta(hours=int(clock[8] or 0), minutes=int(clock[9] or 0))
    # Without a time of day, "-05" after a date is more likely an hour than an offset.
    if offset > timedelta(hours=14) or (clock[7] and not clock[1]):
        raise ValueError(text)
    microsecond = int((clock[4] or "").ljust(6, "0")[:6])
    moment = day.replace(hour=hour, minute=minute, second=second, microsecond=microsecond)
    ahead = (-offset if clock[7] == "-" else offset) // _MILLISECOND
    return (moment - _EPOCH) // _MILLISECOND, ahead if clock[6] or clock[7] else None


def _with_named_month(text: str) -> datetime:
    for pattern in _MONTH_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(text, pattern).replace(tzinfo=UTC)
    raise ValueError(text)
