"""The settings of live feeds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from producers.http import base_url
from stream.runtime.options import option
from stream.runtime.times import MINUTE, SECOND, parse_duration

Address: TypeAlias = tuple[str, str]
"""A venue, and a base URL for it."""


def currency(text: str) -> str:
    """Read the code of a quote currency."""
    if not (text.strip().isalnum() and text.isascii()):
        raise ValueError("expected a currency such as USDT or EUR")
    return text.strip().upper()


def _addresses(*schemes: str) -> Callable[[str], tuple[Address, ...]]:
    def parse(text: str) -> tuple[Address, ...]:
        pairs = [item.partition("=") for item in text.split(",")]
        if not all(venue.strip() and equals for venue, equals, _ in pairs):
            raise ValueError("expected VENUE=URL, with commas between venues")
        return tuple((venue.strip().lower(), base_url(*schemes)(url)) for venue, _, url in pairs)

    return parse


@dataclass(frozen=True, slots=True)
class FeedOptions:
    """Exchanges"""

    quote: str | None = option(
        None, currency, "CODE", "quote currency (default: each venue's most traded dollar)"
    )
    timeframe: int = option(MINUTE, parse_duration, "DURATION", "bar length to fetch (default 1m)")
    rest_urls: tuple[Address, ...] = option(
        (), _addresses("https", "http"), "VENUE=URL,...", "other addresses for venues' REST APIs"
    )
    socket_urls: tuple[Address, ...] = option(
        (), _addresses("wss", "ws"), "VENUE=URL,...", "other addresses for Binance's WebSockets"
    )
    request_timeout: int = option(
        10 * SECOND, parse_duration, "DURATION", "give up on a silent request (default 10s)"
    )
    socket_timeout: int = option(
        MINUTE, parse_duration, "DURATION", "replace a WebSocket that sends no bars (default 1m)"
    )
    request_gap: int | None = option(
        None, parse_duration, "DURATION", "time between requests (default: each venue's limit)"
    )
    settle: int = option(
        5 * SECOND, parse_duration, "DURATION", "wait after a bar closes to ask REST (default 5s)"
    )
    poll: int = option(
        10 * SECOND,
        parse_duration,
        "DURATION",
        "read a venue's clock this often; retries start at a tenth of it (default 10s)",
    )

    @property
    def first_retry(self) -> float:
        """Seconds before the first retry of anything."""
        return self.poll / SECOND / 10
