"""What a feed needs from an exchange's REST API."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from producers.http import RateLimiter, UnavailableError
from producers.live.options import FeedOptions
from stream.runtime.errors import SpikewatchError
from stream.runtime.times import SECOND

_BAN, _LONGER_BANS = 300, {"bybit": 600}
"""Seconds that a 403 lasts at least. A request within them can make it last longer."""

Candle: TypeAlias = tuple[int, float]
"""When a bar opened, and its close; NaN if nothing traded in it."""


@dataclass(frozen=True, slots=True)
class Market:
    """A pair that is open for trading. `id` is the name that its exchange is asked by."""

    id: str
    base: str
    quote: str
    volume: float
    """The last 24 hours' volume, in the quote currency."""

    @property
    def symbol(self) -> str:
        return self.base + self.quote


class Exchange(Protocol):
    """Each method is one attempt, and raises `UnavailableError` or `BlockedError`."""

    name: str
    intervals: list[int]
    """The bar lengths on offer."""
    page: int
    """How many bars to ask for at once."""
    depth: int | None
    """How many of the latest bars can be had, where older ones cannot."""
    shows_bar_under_way: bool
    """Whether it is known to serve a bar before that bar has closed."""

    def requests_in(self, seconds: float) -> float:
        """How many requests for bars its pace allows in this long."""

    async def markets(self) -> list[Market]: ...

    async def clock(self) -> int: ...

    async def candles(self, market: Market, start: int, end: int, interval: int) -> list[Candle]:
        """About the bars that open in this window. There may be others, and unfinished ones."""


def candle(opens: Any, close: Any, volume: Any) -> Candle:
    """Exchanges fill a quiet bar with the last price and no volume. Here it has no price."""
    price = math.nan if close is None else float(close)
    traded = volume is None or float(volume) > 0
    return int(opens), price if traded and 0 < price < math.inf else math.nan


def limiter_for(name: str, options: FeedOptions, gap: float, burst: float = 0) -> RateLimiter:
    """A limiter at the venue's own pace, unless the user has set another."""
    if options.request_gap is not None:
        gap, burst = options.request_gap / SECOND, 0
    return RateLimiter(
        name, gap, burst, pause=options.poll / SECOND, ban=_LONGER_BANS.get(name, _BAN)
    )


@contextmanager
def readable() -> Iterator[None]:
    """An answer of the wrong shape, such as a maintenance page, is one more failed request."""
    try:
        yield
    except SpikewatchError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise UnavailableError(f"an unreadable answer ({error!r:.100})") from None
