"""Declaring a setting once, for flags, `SPIKEWATCH_*` variables and TOML alike.

A group of settings is a frozen dataclass whose fields are made by `option`. The field
`half_life` is the flag `--half-life`, the variable `SPIKEWATCH_HALF_LIFE` and the key
`half_life`. All three arrive as text and go through the same parser, which raises
`ValueError("expected ...")`. The first line of a group's docstring heads it in `--help`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Option:
    """How to read one setting, and how to explain it."""

    parse: Callable[[str], Any]
    metavar: str
    help: str


def option(default: T, parse: Callable[[str], T], metavar: str, help: str) -> T:
    """A dataclass field that users can set. `help` names the default where there is one."""
    return field(default=default, metadata={"option": Option(parse, metavar, help)})


def switch(help: str) -> bool:
    """A field that is off until its flag is given."""
    return option(False, boolean, "", help)


def boolean(text: str) -> bool:
    word = text.strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError("expected true or false")
    return word in ("true", "yes", "on", "1")


def integer(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or not low <= int(text) <= high:
            raise ValueError(f"expected a whole number from {low:,} to {high:,}")
        return int(text)

    return parse


def positive(high: float = math.inf) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and 0 < value <= high):
            limit = f" and at most {high:g}" if math.isfinite(high) else ""
            raise ValueError(f"expected a number above 0{limit}")
        return value

    return parse


def percentage(text: str) -> float:
    """Read `4%` or `0.04`. A bare `4` is refused, not guessed at."""
    number = text.strip().removesuffix("%")
    try:
        value = round(float(number) / (100 if number != text.strip() else 1), 12)
    except ValueError:
        value = math.nan
    if not 0 < value < 1:
        raise ValueError("expected a share between 0 and 100%, such as 4% or 0.04")
    return value


def choice(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if (word := text.strip().lower()) not in choices:
            raise ValueError(f"expected one of {', '.join(choices)}")
        return word

    return parse


def names(text: str) -> tuple[str, ...]:
    """A list with commas between its items. A TOML array arrives in this form too."""
    items = tuple(dict.fromkeys(item.strip() for item in text.split(",") if item.strip()))
    if not items:
        raise ValueError("expected names with commas between them")
    return items
