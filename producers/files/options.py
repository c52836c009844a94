"""The settings that settle what files leave open."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from stream.runtime.options import choice, integer, option
from stream.runtime.times import DAY, parse_duration

MONTH = 28 * DAY
"""What stands for a month where a length has to be a number: the most that never holds two."""


def parse_bar_length(text: str) -> int:
    """Read a duration, or calendar months or years such as `1mo` and `1y`."""
    if found := re.fullmatch(r"([1-9]\d?) ?(?:(mo(?:nths?)?)|y|years?)", text.strip().lower()):
        return int(found[1]) * MONTH * (1 if found[2] else 12)
    return parse_duration(text)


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


@dataclass(frozen=True, slots=True)
class TableOptions(ReadOptions):
    """The same, with the run's `--values`."""

    values: str = "prices"
