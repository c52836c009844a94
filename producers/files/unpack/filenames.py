"""What a file's name and folders say about the bars in it."""

import calendar
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import PurePath
from urllib.parse import unquote

from producers.symbols import canonical, split_pair
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND

_SUFFIXES = re.compile(
    r"(?:\.(csv|tsv|txt|json|feather|arrow|parquet|pq|xlsx))?(\.gz|\.zip)?$", re.I
)
_COPY = re.compile(r"(?: - Copy| copy(?: \d+)?| ?\((?:\d+|copy(?: \d+)?)\))+$", re.I)
_ARCHIVE = re.compile(r"(.+)-(\d\d?[smhdw])-(20\d\d)-(\d\d?)(?:-(\d\d?))?", re.I)
_FREQTRADE = re.compile(r"[^\W_]+_([A-Z0-9]+)(?:_([A-Z0-9]+))?-\d+[smhdw](-futures)?")
_MINUTES = re.compile(r"(.+?)(?:_|, ?)(1|3|5|15|30|45|60|120|180|240|720|1440)(?:_[0-9a-f]{5})?")
_LENGTH = re.compile(
    r"[-_, ]+(?:(\d{1,4})(s|m|min|h|d|w|S|H|D|W|Min)|(minute|hourly|hour|daily|day|d))(?=$|[-_ .])"
)
_DATED = re.compile(r"(?<=[A-Za-z])(?:[-_ ](?:19|20)\d\d(?:[-_]?[0-3]\d){0,2})+$")
_METATRADER = re.compile(r"(.+)_(?:[MH]\d\d?|Daily|Weekly|Monthly)_\d{8,12}_\d{8,12}")
_UNITS = {"s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY}
_NOT_TRADES = re.compile(
    r"-(?:mark|index|premiumIndex|funding_rate|trades)$"
    r"|-(?:trades|aggTrades|fundingRate|metrics|bookTicker|bookDepth|1mo)-20\d\d-"
    r"|/(?:markPrice|indexPrice|premiumIndex)Klines/"
)
_MARKET = re.compile(r"/(spot|um|cm)/(?:monthly|daily)/")
_PARTITION = re.compile(r"/(?:symbol|ticker|pair|instrument|asset)=([^/]+)/", re.I)
_ANONYMOUS = re.compile(r"(?:data|part|bars|prices?|closes?|ohlcv?|klines|candles|[\W\d_])*", re.I)


@dataclass(frozen=True, slots=True)
class Label:
    """What a name says. Only an archive has a `period`, which is a month or a day."""

    symbol: str
    length: int | None = None
    market: str | None = None
    period: tuple[int, int] | None = None

    @property
    def is_pair(self) -> bool:
        return split_pair(self.symbol)[1] is not None

    @property
    def is_daily_archive(self) -> bool:
        return self.period is not None and self.period[1] - self.period[0] == DAY


def split_name(name: str) -> tuple[str, str, str]:
    """The stem, the format and the packing, either of which may be empty.

    >>> split_name("BTC_USDT-1m.JSON.gz")
    ('BTC_USDT-1m', 'json', 'gz')
    """
    found = _SUFFIXES.search(name)
    assert found is not None
    return name[: found.start()], (found[1] or "").lower(), (found[2] or "").lower().lstrip(".")


def holds_trades(path: PurePath) -> bool:
    """False for mark prices, funding rates and the like, which sit beside bars and look alike."""
    return not _NOT_TRADES.search(f"{path.parent.as_posix()}/{split_name(path.name)[0]}")


def read_label(path: PurePath) -> Label:
    """Read the names that Binance, freqtrade, Kraken, CryptoDataDownload and TradingView give.

    >>> read_label(PurePath("XBTUSD_60.csv"))
    Label(symbol='BTCUSD', length=3600000, market=None, period=None)
    """
    stem, suffix, _ = split_name(path.name)
    stem = _COPY.sub("", stem)
    market = found[1] if (found := _MARKET.search(path.as_posix())) else None
    found = _ARCHIVE.fullmatch(stem) if suffix in ("", "csv") else None
    # A table such as closes-1m-2024-01.csv is named like an archive, but not after a pair.
    if found and (found[1].isupper() or split_pair(found[1])[1]):
        length = int(found[2][:-1]) * _UNITS[found[2][-1].lower()]
        # A bar longer than a day may open in the month before the one in its file's name.
        period = _period(*found.groups()[2:]) if 0 < length <= DAY else None
        symbol = canonical(found[1]) if period and "_" not in found[1] else _pair_in(found[1])
        return Label(symbol or canonical(found[1]), length or None, market, period)
    if found := _FREQTRADE.fullmatch(stem):
        market = "spot" if not found[3] else "um" if found[2] in (None, found[1]) else "cm"

    if found := _METATRADER.fullmatch(stem):
        stem = found[1]

    head, hint = _split_length(stem)
    symbol = _pair_in(head)
    if found := _PARTITION.search(path.as_posix()):
        symbol = canonical(unquote(found[1]))
    elif symbol is None and _ANONYMOUS.fullmatch(head):
        symbol = next(filter(None, map(_pair_in, reversed(path.parts[-4:-1]))), None)
    return Label(symbol or canonical(_DATED.sub("", head)), hint, market)


def _period(year: str, month: str, day: str | None) -> tuple[int, int] | None:
    if not 1 <= int(month) <= 12:
        return None
    start = calendar.timegm((int(year), int(month), int(day or 1), 0, 0, 0)) * SECOND
    return start, start + DAY * (1 if day else calendar.monthrange(int(year), int(month))[1])


def _split_length(stem: str) -> tuple[str, int | None]:
    if (found := _LENGTH.search(stem)) and found.start():
        length = int(found[1] or 1) * _UNITS[(found[2] or found[3])[0].lower()]
        return stem[: found.start()], length or None
    if (found := _MINUTES.fullmatch(stem)) and (_pair_in(found[1]) or "," in stem):
        return found[1], int(found[2]) * MINUTE
    return stem, None


def _pair_in(text: str) -> str | None:
    """The pair among a name's words, as in `Coinbase_BTCUSD_2019` or `okx-BTC-USDT`."""
    words = [text, *re.findall(r"[^\s_,-]+", text)]
    words += [f"{base}_{quote}" for base, quote in pairwise(words[1:])]
    # Binance names a dated future BTCUSDT_240329, and it is not the perpetual.
    if re.fullmatch(r"[A-Z0-9]+_\d\d(?:03|06|09|12)[23]\d", text):
        return text
    # Words such as "country" end like a pair, so one in capitals or in dollars goes first.
    pairs = [word for word in words if split_pair(word)[1]]
    pairs.sort(key=lambda word: not (word.isupper() or "usd" in word.lower()))
    return canonical(pairs[0]) if pairs else None
