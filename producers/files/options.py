"""The settings that settle what files leave open."""

from dataclasses import dataclass

from stream.runtime.options import choice, integer, option
from stream.runtime.times import parse_duration


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Where files are ambiguous"""

    bar_length: int | None = option(
        None, parse_duration, "DURATION", "read bars of this length, and pass over the others"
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
