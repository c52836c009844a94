"""Binance spot and USD-M futures over REST."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import orjson

from producers.http import Client
from producers.live.exchange import Candle, Market, candle, limiter_for, readable
from producers.live.options import FeedOptions
from stream.runtime.times import format_duration, parse_duration

if TYPE_CHECKING:
    from aiohttp import ClientSession

TIMEFRAMES = ("1m", "3m", "5m", "15m", "30m", "1h", "2h", "4h", "6h", "8h", "12h", "1d")
"""The bar lengths that both markets and the archive have, and that lie on the UTC grid."""


_BARS_WEIGHT = 2


@dataclass(frozen=True, slots=True)
class Api:
    """One of Binance's markets: where it is, and what it allows."""

    rest_url: str
    rest_path: str
    socket_url: str
    socket_path: str
    weight_per_minute: int
    page: int
    """The most bars that a request of weight 2 brings."""


APIS = {
    "binance": Api(
        "https://data-api.binance.vision",
        "/api/v3",
        "wss://data-stream.binance.vision",
        "/stream",
        weight_per_minute=6000,
        page=1000,
    ),
    "binance-usdm": Api(
        "https://fapi.binance.com",
        "/fapi/v1",
        "wss://fstream.binance.com",
        "/market/stream",
        weight_per_minute=2400,
        page=499,
    ),
}


class Binance:
    """An `Exchange` that also has a WebSocket, at `socket_url`."""

    depth: int | None = None
    shows_bar_under_way = True

    def __init__(self, name: str, session: "ClientSession", options: FeedOptions) -> None:
        api = APIS[name]
        self.name, self.page = name, api.page
        self.intervals = [parse_duration(timeframe) for timeframe in TIMEFRAMES]
        self.socket_url = dict(options.socket_urls).get(name, api.socket_url) + api.socket_path
        self._rest_url = dict(options.rest_urls).get(name, api.rest_url) + api.rest_path
        # A third of the limit at once, and a third a minute, make two thirds in any minute.
        limiter = limiter_for(name, options, gap=60 / (api.weight_per_minute / 3), burst=60)
        self.client = Client(session, limiter)
        self._weighed = options.request_gap is None

    def requests_in(self, seconds: float) -> float:
        return self.client.limiter.allowance(seconds) / (_BARS_WEIGHT if self._weighed else 1)

    async def markets(self) -> list[Market]:
        with readable():
            listed = (await self._get("exchangeInfo", 20))["symbols"]
            tickers = await self._get("ticker/24hr", 80)
            volume = {ticker["symbol"]: float(ticker["quoteVolume"]) for ticker in tickers}
            return [
                Market(m["symbol"], m["baseAsset"], m["quoteAsset"], volume.get(m["symbol"], 0))
                for m in listed
                # Dated futures repeat a coin; perpetuals on shares and metals have another type.
                if m["status"] == "TRADING" and m.get("contractType", "PERPETUAL") == "PERPETUAL"
            ]

    async def clock(self) -> int:
        with readable():
            return int((await self._get("time", 1))["serverTime"])

    async def candles(self, market: Market, start: int, end: int, interval: int) -> list[Candle]:
        with readable():
            rows = await self._get(
                "klines",
                _BARS_WEIGHT,
                symbol=market.id,
                interval=format_duration(interval),
                startTime=start,
                endTime=end - 1,
                limit=(end - start) // interval,
            )
            if not isinstance(rows, list):
                raise TypeError(rows)
            return [candle(row[0], row[4], row[5]) for row in rows]

    async def _get(self, path: str, weight: int, /, **query: str | int) -> Any:
        url = f"{self._rest_url}/{path}"
        return orjson.loads(
            await self.client.get(url, query, weight=weight if self._weighed else 1)
        )
