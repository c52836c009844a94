"""The settings of a download."""

from dataclasses import dataclass
from pathlib import Path

from producers.http import base_url
from producers.live.binance import TIMEFRAMES
from producers.live.options import currency
from stream.runtime.options import choice, integer, option
from stream.runtime.times import MINUTE, SECOND, format_duration, parse_duration

ARCHIVE_URL = "https://data.binance.vision"
LISTING_URL = "https://s3-ap-northeast-1.amazonaws.com/data.binance.vision"


def _folder(text: str) -> Path:
    return Path(text).expanduser()


def _bar_length(text: str) -> int:
    if format_duration(interval := parse_duration(text)) not in TIMEFRAMES:
        raise ValueError(f"expected one of {', '.join(TIMEFRAMES)}")
    return interval


@dataclass(frozen=True, slots=True)
class DownloadOptions:
    """The archive"""

    out: Path = option(Path("archives"), _folder, "DIR", "the folder (default archives)")
    market: str = option(
        "spot", choice("spot", "um", "cm"), "NAME", "spot (default), or um or cm for futures"
    )
    quote: str | None = option(
        None, currency, "CODE", "quote currency of --top and of bare coins (default USDT)"
    )
    bar_length: int = option(MINUTE, _bar_length, "DURATION", "bar length to fetch (default 1m)")
    connections: int = option(12, integer(1, 64), "N", "transfers at once (default 12)")
    request_timeout: int = option(
        10 * SECOND, parse_duration, "DURATION", "give up on a silent request (default 10s)"
    )
    archive_url: str = option(
        ARCHIVE_URL, base_url("https", "http"), "URL", "a mirror of data.binance.vision"
    )
    listing_url: str | None = option(
        None, base_url("https", "http"), "URL", "where --top finds the mirror's S3 listing"
    )

    @property
    def listing(self) -> str:
        """Binance lists its files at another address. A mirror is taken to list its own."""
        return self.listing_url or (
            LISTING_URL if self.archive_url == ARCHIVE_URL else f"{self.archive_url}/"
        )
