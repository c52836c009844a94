"""Other exchanges' spot markets, through ccxt's unified API."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import ccxt.async_support as ccxt

from producers.http import UnavailableError, untrusted
from producers.live.exchange import Candle, Market, candle, limiter_for, readable
from producers.live.options import FeedOptions
from stream.runtime.errors import SettingsError
from stream.runtime.times import DAY, now, parse_duration
from stream.tls import has_own_authorities, tls_context

_DEPTHS = {"kraken": 720}

_SHARE = 0.65
"""ccxt's pace is about a venue's whole limit. This much of it is used."""

_BURSTS = {"kraken": 1}
"""Requests that may be made ahead of the pace, so that Kraken lists its markets in time."""

_BARS_WEIGHTS = {"bybit": 5, "coinbase": 3}
"""What ccxt counts a request for old bars as, where that is not 1."""

_SHOW_BAR_UNDER_WAY = ("okx", "bybit", "kraken", "coinbase")


class Unified:
    """An `Exchange` that is polled."""

    def __init__(self, name: str, options: FeedOptions) -> None:
        self.name, self.depth = name, _DEPTHS.get(name)
        self.shows_bar_under_way = name in _SHOW_BAR_UNDER_WAY
        self.api = api = getattr(ccxt, name)(
            {"timeout": options.request_timeout, "aiohttp_trust_env": True}
        )
        if not api.has.get("fetchOHLCV") or not api.has.get("spot"):
            raise SettingsError(f"ccxt has no spot bars for {name}; choose another venue")
        # Left alone, ccxt trusts certifi's bundle and nothing else.
        api.ssl_context = tls_context()
        if not has_own_authorities():
            api.ssl_context.load_verify_locations(api.cafile)
        api.options["defaultType"] = "spot"
        _list_only_spot(api.options)
        if url := dict(options.rest_urls).get(name):
            api.urls["api"] = _moved(api.urls["api"], url)

        self._timeframes = _timeframes(api.timeframes or ())
        self.intervals = sorted(self._timeframes)
        features = (getattr(api, "features", None) or {}).get("spot") or {}
        self.page = min((features.get("fetchOHLCV") or {}).get("limit") or 100, 1000)

        # ccxt's own throttle knows nothing of Retry-After, and its errors hide the status.
        gap = api.rateLimit / 1000 / _SHARE
        self._limiter = limiter_for(name, options, gap, burst=gap * _BURSTS.get(name, 0))
        # Kraken's limit counts requests, and ccxt's weights only add a margin of their own.
        self._weighed = options.request_gap is None and name != "kraken"
        self._on_response = api.on_rest_response
        api.throttle, api.on_rest_response = self._admit, self._check_status

    def requests_in(self, seconds: float) -> float:
        weight = _BARS_WEIGHTS.get(self.name, 1) if self._weighed else 1
        return self._limiter.allowance(seconds) / weight

    async def markets(self) -> list[Market]:
        with self._errors():
            listed = await self.api.load_markets()
            tickers = await self.api.fetch_tickers() if self.api.has.get("fetchTickers") else {}
            return [
                Market(symbol, market["base"], market["quote"], _volume(tickers.get(symbol, {})))
                for symbol, market in listed.items()
                if market["spot"] and market["active"] is not False and "/" in symbol
            ]

    async def clock(self) -> int:
        with self._errors():
            return int(await self.api.fetch_time()) if self.api.has.get("fetchTime") else now()

    async def candles(self, market: Market, start: int, end: int, interval: int) -> list[Candle]:
        timeframe, count = self._timeframes[interval], (end - start) // interval
        with self._errors():
            rows = await self.api.fetch_ohlcv(market.id, timeframe, start, count)
            return [candle(row[0], row[4], row[5]) for row in rows]

    async def close(self) -> None:
        await self.api.close()

    async def _admit(self, cost: float | None = None) -> None:
        await self._limiter.admit(cost if cost and self._weighed else 1)

    def _check_status(self, status: int, reason: str, url: str, method: str, *rest: Any) -> Any:
        self._limiter.check_status(status, headers=rest[0])
        if status >= 500:
            raise UnavailableError(f"HTTP {status}")
        return self._on_response(status, reason, url, method, *rest)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            with readable():
                yield
        except (ccxt.DDoSProtection, ccxt.RateLimitExceeded):
            # Kraken and Bybit say so in the body of a 200.
            raise self._limiter.close("rate limited") from None
        except ccxt.BaseError as error:
            said = f"{type(error).__name__}: {error!s:.200}"
            raise untrusted(error) or UnavailableError(said) from None


def _list_only_spot(options: dict[str, Any]) -> None:
    """Load spot markets only, to save requests. Older ccxt keeps the kinds in a bare list."""
    kinds = options.get("fetchMarkets")
    kinds = kinds.get("types") if isinstance(kinds, dict) else kinds
    if isinstance(kinds, list) and "spot" in kinds:
        kinds[:] = ["spot"]


def _moved(urls: Any, base: str) -> Any:
    """ccxt keeps a tree of addresses, and its `hostname` setting reaches only some of them."""
    if isinstance(urls, dict):
        return {key: _moved(value, base) for key, value in urls.items()}
    return base + re.sub(r"^\w+://[^/]*", "", urls) if isinstance(urls, str) else urls


def _timeframes(names: Any) -> dict[int, str]:
    offered = {}
    for name in names:
        # To ccxt 1M is a month.
        if name.islower():
            with suppress(ValueError):
                offered[parse_duration(name)] = name
    return {interval: name for interval, name in offered.items() if DAY % interval == 0}


def _volume(ticker: dict[str, Any]) -> float:
    in_quote = ticker.get("quoteVolume")
    return float(in_quote or (ticker.get("baseVolume") or 0) * (ticker.get("last") or 0))
