"""The settings that settle what files leave open."""

import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import timedelta, timezone, tzinfo
from difflib import get_close_matches
from typing import Self
from zoneinfo import ZoneInfo, available_timezones

from stream.runtime.options import choice, integer, option
from stream.runtime.times import DAY, parse_duration

MONTH = 28 * DAY
"""What stands for a month where a length has to be a number: the most that never holds two."""


def parse_bar_length(text: str) -> int:
    """Read a duration, or calendar months or years such as `1mo` and `1y`."""
    if found := re.fullmatch(r"([1-9]\d?) ?(?:(mo(?:nths?)?)|y|years?)", text.strip().lower()):
        return int(found[1]) * MONTH * (1 if found[2] else 12)
    return parse_duration(text)


def parse_timezone(text: str) -> tzinfo:
    """Read a name from the IANA database, or a fixed offset such as `+08:00` or `UTC-5`."""
    text = text.strip()
    if found := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text, re.I):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(offset if found[1] == "+" else -offset)
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text)
    names = {name.lower().rpartition("/")[2]: name for name in sorted(available_timezones())}
    close = get_close_matches(text.lower().replace(" ", "_").rpartition("/")[2], names, 1, 0.75)
    hint = f"; did you mean {names[close[0]]}?" if close else ""
    raise ValueError(f"expected a zone such as Asia/Shanghai, UTC or +08:00{hint}")


@dataclass(frozen=True, slots=True)
class Columns:
    """What a table's columns are, by heading. None is left to the guess, and "" is no column.

    `+` joins several headings, `#3` is the third column, and `*` is every one that fits.
    """

    time: str | None = None
    symbol: str | None = None
    close: str | None = None
    volume: str | None = None
    turnover: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `time=date+Clock,symbol=PERMNO,close=PRC`. A heading may have commas of its own."""
        before, *parts = re.split(r"(?:^|,)\s*([A-Za-z]+)\s*=", text.strip().rstrip(","))
        pairs = zip(parts[::2], parts[1::2], strict=True)
        given = {role.lower(): name.strip() for role, name in pairs}
        roles = asdict(cls())
        if before or not given or given.keys() - roles.keys() or 2 * len(given) < len(parts):
            raise ValueError(
                f"expected ROLE=HEADING,... with each of {', '.join(roles)} at most once, "
                "such as time=Date,symbol=Code,close=Last"
            )
        if "" in (given.get("time"), given.get("close")):
            raise ValueError("expected a heading after time= and close=")
        return cls(**given)

    @property
    def headings(self) -> set[str]:
        names = [name for name in asdict(self).values() if name]
        return {*names, *(part.strip() for name in names for part in name.split("+"))}

    @property
    def flag(self) -> str:
        """As it would be typed in a shell."""
        given = {role: name for role, name in asdict(self).items() if name}
        return f"--columns {shlex.quote(columns_text(given))}"


def columns_text(columns: Mapping[str, str | Sequence[str]]) -> str:
    """`--columns` as Python gives it.

    >>> columns_text({"time": ["date", "Clock"], "close": "PRC"})
    'time=date+Clock,close=PRC'
    """
    return ",".join(
        f"{role}={'+'.join(map(str, names)) if isinstance(names, list | tuple) else names}"
        for role, names in columns.items()
    )


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Where files are ambiguous"""

    bar_length: int | None = option(
        None, parse_bar_length, "DURATION", "read bars of this length, and pass over the others"
    )
    market: str | None = option(
        None,
        choice("spot", "um", "cm"),
        "spot|um|cm",
        "read spot, USD-margined or coin-margined futures, and pass over the others",
    )
    date_order: str | None = option(
        None, choice("dmy", "mdy"), "dmy|mdy", "whether 01/02/2024 has the day or the month first"
    )
    decimal: str | None = option(
        None, choice("point", "comma"), "point|comma", "the decimal mark of numbers such as 1,234"
    )
    duplicates: str | None = option(
        None,
        choice("first", "last"),
        "first|last",
        "which to keep of rows that contradict each other, in order of file and line",
    )
    max_inflation: int = option(
        100,
        integer(1, 10_000),
        "N",
        "refuse a zip, gzip or Parquet file that inflates to over N times its size (default 100)",
    )
    columns: Columns | None = option(
        None,
        Columns.parse,
        "ROLE=HEADING,...",
        "what a table's columns are, in place of a guess: time=date+Clock,symbol=PERMNO,close=PRC",
    )
    timezone: tzinfo | None = option(
        None, parse_timezone, "ZONE", "the zone of times that have no offset (default UTC)"
    )


@dataclass(frozen=True, slots=True)
class TableOptions(ReadOptions):
    """The same, with the run's `--values`."""

    values: str = "prices"
