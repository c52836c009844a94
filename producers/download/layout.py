"""How the archive names its symbols, periods and files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from producers.symbols import split_pair
from stream.runtime.errors import SettingsError
from stream.runtime.times import DAY, format_duration, format_time, parse_time

_WRAPPED = ("WBTC", "WBETH", "BETH")
"""Coins whose names read like pairs."""


@dataclass(frozen=True, slots=True)
class Period:
    """The day or the month that one file holds."""

    start: int
    end: int

    @classmethod
    def day(cls, time: int) -> Self:
        start = time - time % DAY
        return cls(start, start + DAY)

    @classmethod
    def month(cls, time: int) -> Self:
        start = parse_time(format_time(time)[:7])
        return cls(start, parse_time(format_time(start + 31 * DAY)[:7]))

    @property
    def daily(self) -> bool:
        return self.end - self.start == DAY

    def __str__(self) -> str:
        return format_time(self.start)[: 10 if self.daily else 7]


@dataclass(frozen=True, slots=True)
class File:
    """One zip of the archive."""

    market: str
    symbol: str
    interval: int
    period: Period

    @property
    def name(self) -> str:
        return f"{self.symbol}-{format_duration(self.interval)}-{self.period}.zip"

    @property
    def path(self) -> str:
        """Where it is, below the archive's `data/` and below the folder it is downloaded into."""
        timeframe = format_duration(self.interval)
        return f"{folder(self.market, self.period.daily)}{self.symbol}/{timeframe}/{self.name}"


def folder(market: str, daily: bool) -> str:
    """The folder that has a folder for each symbol."""
    root = market if market == "spot" else f"futures/{market}"
    return f"{root}/{'daily' if daily else 'monthly'}/klines/"


def months(start: int, end: int) -> Iterator[tuple[Period, list[Period]]]:
    """Each month that the window touches, with those of its days that the window touches."""
    while start < end:
        month = Period.month(start)
        days = range(Period.day(start).start, min(end, month.end), DAY)
        yield month, [Period.day(day) for day in days]
        start = month.end


def suffix(market: str, quote: str | None) -> str:
    """What follows the coin in the name of a market's usual pairs."""
    return f"{quote or 'USD'}_PERP" if market == "cm" else quote or "USDT"


def archive_symbol(name: str, market: str, quote: str | None) -> str:
    """Binance's own name for a pair in any spelling, or for a bare coin.

    >>> [archive_symbol(name, "spot", None) for name in ("btc/usdt", "ETH", "XBTUSD")]
    ['BTCUSDT', 'ETHUSDT', 'BTCUSDT']
    """
    base, written = (name.upper(), None) if name.upper() in _WRAPPED else split_pair(name)
    if re.fullmatch(r"[^\W_]{1,40}_\d{6}", name):
        return name.upper()
    if not re.fullmatch(r"[^\W_]{1,40}", base):
        raise SettingsError(f"--symbols {name!r}: expected a pair such as BTCUSDT or BTC/USDT")
    if written is None and base.endswith(suffix(market, quote)) and base != suffix(market, quote):
        return base
    if written in (None, "USD") or market == "cm":
        return base + suffix(market, quote)
    return f"{base}{written}"
