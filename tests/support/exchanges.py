"""Binance, OKX, Bybit, Kraken and Coinbase on loopback, playing recorded bars on their own clock.

The paths, shapes, orders and limits follow each exchange's API reference. The bar under way is
served too, with a close that is half as high again as the true one.
"""

import asyncio
import json
import math
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np
from aiohttp import web

from producers.live import FeedOptions
from producers.symbols import split_pair
from stream.runtime.times import MINUTE, SECOND, format_duration, parse_duration
from tests.support.loopback import Server

BINANCE = ("binance", "binance-usdm")
POLLED = ("okx", "bybit", "kraken", "coinbase")

_QUICK = {"request_gap": 1, "settle": 20, "poll": 30}
_COINBASE_MINUTES = {"ONE_MINUTE": 1, "FIVE_MINUTE": 5, "FIFTEEN_MINUTE": 15}
_KRAKEN_NAMES = {"BTC": ("XXBT", "XBT"), "DOGE": ("XXDG", "XDG"), "USD": ("ZUSD", "USD")}


class Exchange(Server):
    """Answers as any of the venues. Pairs are the more traded the earlier they come in `bars`."""

    def __init__(self, bars, now):
        super().__init__()
        self.bars, self.now = bars, now
        self.pairs = [split_pair(symbol) for symbol in bars.symbols]
        self.volumes = [1e9 / (rank + 1) for rank in range(len(self.pairs))]
        self.sockets = {}
        self.muted = set()
        self.repeats = 1
        self.most_rows = math.inf
        self.lag = 0
        """How far the bars that it serves are behind its clock."""

    async def tick(self, bars=1, without=()):
        """Let bars close, and push them to the sockets."""
        step = self.bars.interval
        for _ in range(bars):
            opens = self.now - self.now % step
            await self._push(opens, without)
            self.now = opens + step + SECOND
            await self._push(opens, without, self.repeats)

    async def drop_sockets(self):
        for socket, (transport, _) in list(self.sockets.items()):
            await self.send(socket, {"stream": "!serverShutdown", "data": {"e": "serverShutdown"}})
            del self.sockets[socket]
            transport.abort()

    def mute_sockets(self):
        """The open connections stay open and are pinged, but get no more bars."""
        self.muted.update(self.sockets)

    @property
    def listening(self):
        return self.sockets.keys() - self.muted

    async def send(self, socket, event):
        with suppress(ConnectionError):
            await socket.send_str(event if isinstance(event, str) else json.dumps(event))

    async def answer(self, request):
        path, query = request.path, request.query
        if path in ("/stream", "/market/stream"):
            return await self._socket(request)
        for prefix, venue in {
            "/api/v3/brokerage/": self._coinbase,
            "/v2/": self._coinbase,
            "/api/v3/": self._binance,
            "/fapi/v1/": self._binance,
            "/api/v5/": self._okx,
            "/v5/market/": self._bybit,
            "/0/public/": self._kraken,
        }.items():
            if path.startswith(prefix):
                return web.json_response(venue(path.removeprefix(prefix), query))
        raise web.HTTPNotFound

    def _rows(self, column, first, last, step=None):
        """Open time, close and volume of the bars that open from `first` to `last`, inclusive."""
        step = step or self.bars.interval
        first = -(-max(first, self.bars.start) // step) * step
        rows, now = [], self.now - self.lag
        for opens in range(first, min(last, now, self.bars.end - 1) + 1, step):
            row = (opens - self.bars.start) // self.bars.interval
            close = self.bars.close[row : row + step // self.bars.interval]
            traded = [price for price in close[:, column].tolist() if price == price]
            if traded:
                rows.append((opens, repr(traded[-1] * (1.5 if opens + step > now else 1)), "7"))
            elif not np.isnan(close).all():
                rows.append((opens, "1", "0"))
        return rows

    def _newest(self, rows, limit):
        return rows[::-1][: min(int(limit), self.most_rows)]

    def _column(self, name, joint):
        return [joint.join(pair) for pair in self.pairs].index(name)

    def _listed(self):
        return [(*pair, str(v)) for pair, v in zip(self.pairs, self.volumes, strict=True)]

    async def _socket(self, request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        self.sockets[socket] = request.transport, request.query["streams"].split("/")
        pings = asyncio.create_task(self._ping(socket))
        try:
            async for _ in socket:
                pass
        finally:
            pings.cancel()
            self.sockets.pop(socket, None)
        return socket

    async def _ping(self, socket):
        with suppress(ConnectionError):
            while True:
                await asyncio.sleep(0.05)
                await socket.ping()

    async def _push(self, opens, without, repeats=1):
        timeframe, closes = format_duration(self.bars.interval), opens + self.bars.interval
        for column, symbol in enumerate(self.bars.symbols):
            stream = f"{symbol.lower()}@kline_{timeframe}"
            for _, close, volume in self._rows(column, opens, opens) * repeats:
                kline = {"t": opens, "T": closes - 1, "s": symbol, "i": timeframe}
                kline |= {"c": close, "v": volume, "x": self.now >= closes}
                data = {"e": "kline", "E": self.now, "s": symbol, "k": kline}
                for socket in self.listening:
                    if symbol not in without and stream in self.sockets.get(socket, (0, ()))[1]:
                        await self.send(socket, {"stream": stream, "data": data})

    def _binance(self, path, query):
        if path == "time":
            return {"serverTime": self.now}
        if path == "exchangeInfo":
            return {
                "symbols": [
                    {"symbol": b + q, "status": "TRADING", "baseAsset": b, "quoteAsset": q}
                    for b, q in self.pairs
                ]
            }
        if path == "ticker/24hr":
            return [{"symbol": b + q, "quoteVolume": volume} for b, q, volume in self._listed()]
        assert 1 <= int(query["limit"]) <= 1000
        window = int(query["startTime"]), int(query["endTime"])
        step = parse_duration(query["interval"])
        rows = self._rows(self._column(query["symbol"], ""), *window, step)
        return [
            [t, c, c, c, c, v, t + step - 1, v, int(v), "0", "0", "0"]
            for t, c, v in rows[: min(int(query["limit"]), self.most_rows)]
        ]

    def _okx(self, path, query):
        if path == "public/time":
            data = [{"ts": str(self.now)}]
        elif path in ("public/instruments", "market/tickers"):
            assert query["instType"] == "SPOT"
            data = [
                {"instType": "SPOT", "instId": f"{b}-{q}", "baseCcy": b, "quoteCcy": q}
                | {"state": "live", "lotSz": "0.01", "tickSz": "0.01", "volCcy24h": volume}
                for b, q, volume in self._listed()
            ]
        else:
            window = int(query["before"]) + 1, int(query["after"]) - 1
            step = parse_duration(query["bar"])
            rows = self._rows(self._column(query["instId"], "-"), *window, step)
            data = [
                [str(t), c, c, c, c, v, v, v, str(int(t + step <= self.now))]
                for t, c, v in self._newest(rows, min(300, int(query["limit"])))
            ]
        return {"code": "0", "msg": "", "data": data}

    def _bybit(self, path, query):
        assert path == "time" or query["category"] == "spot"
        if path == "kline":
            start, limit = int(query["start"]), min(1000, int(query["limit"]))
            step = int(query["interval"]) * MINUTE
            rows = self._rows(self._column(query["symbol"], ""), start, start + limit * step, step)
            items = [[str(t), c, c, c, c, v, v] for t, c, v in rows[:limit][::-1]]
        else:
            items = [
                {"symbol": b + q, "baseCoin": b, "quoteCoin": q, "status": "Trading"}
                | {"lotSizeFilter": {}, "priceFilter": {}, "turnover24h": volume}
                for b, q, volume in self._listed()
            ]
        result = {"category": "spot", "list": items}
        return {"retCode": 0, "retMsg": "OK", "result": result, "time": self.now}

    def _kraken(self, path, query):
        names = {c: _KRAKEN_NAMES.get(c, (c, c)) for pair in self.pairs for c in pair}
        pairs = {
            names[b][b not in _KRAKEN_NAMES] + names[q][b not in _KRAKEN_NAMES]: (b, q, volume)
            for b, q, volume in self._listed()
        }
        if path == "Time":
            result = {"unixtime": self.now // SECOND}
        elif path == "Assets":
            result = {
                name: {"aclass": "currency", "altname": short, "decimals": 8, "status": "enabled"}
                for name, short in names.values()
            }
        elif path == "AssetPairs":
            result = {
                name: {"altname": names[b][1] + names[q][1], "status": "online"}
                | {"base": names[b][0], "quote": names[q][0], "pair_decimals": 5, "lot_decimals": 8}
                for name, (b, q, _) in pairs.items()
            }
        elif path == "Ticker":
            result = {name: {"v": [v, v], "p": ["1", "1"]} for name, (_, _, v) in pairs.items()}
        else:
            step = int(query["interval"]) * MINUTE
            first = max(int(query["since"]) * SECOND + 1, self.now - 720 * step + 1)
            rows = self._rows(list(pairs).index(query["pair"]), first, self.now, step)
            result = {query["pair"]: [[t // SECOND, c, c, c, c, c, v, int(v)] for t, c, v in rows]}
        return {"error": [], "result": result}

    def _coinbase(self, path, query):
        if path == "time":
            return {"data": {"epoch": self.now // SECOND}, "epochSeconds": str(self.now // SECOND)}
        if path == "market/products":
            listed = [] if query.get("product_type") == "FUTURE" else self._listed()
            products = [
                {"product_id": f"{b}-{q}", "base_currency_id": b, "quote_currency_id": q}
                | {"product_type": "SPOT", "approximate_quote_24h_volume": volume}
                for b, q, volume in listed
            ]
            return {"products": products, "num_products": len(products)}
        if not path.endswith("/candles"):
            return {"data": {"rates": {}} if path == "exchange-rates" else []}
        start, end = int(query["start"]) * SECOND, int(query["end"]) * SECOND
        step = _COINBASE_MINUTES[query["granularity"]] * MINUTE
        assert end - start <= 300 * step
        rows = self._rows(self._column(path.split("/")[2], "-"), start, end, step)
        candles = [
            dict.fromkeys(("open", "high", "low", "close"), c) | {"start": str(t // SECOND)}
            for t, c, v in rows[::-1]
            if v != "0"
        ]
        return {"candles": [candle | {"volume": "7"} for candle in candles]}


def options(exchanges, **changes):
    """Quick settings that send each venue to its `Exchange`, and nowhere else."""
    rest = tuple((venue, exchange.url) for venue, exchange in exchanges.items())
    sockets = tuple((v, url.replace("http", "ws")) for v, url in rest if v in BINANCE)
    result = FeedOptions(rest_urls=rest, socket_urls=sockets, **(_QUICK | changes))
    for venue in exchanges.keys() - BINANCE:
        from producers.live.unified import Unified

        urls = list(_leaves(Unified(venue, result).api.urls["api"]))
        assert {urlsplit(url).hostname for url in urls} == {"127.0.0.1"}
    return result


def flags(exchanges, **changes):
    """The same, for the command line."""
    settings = options(exchanges, **changes)
    words = [f"--{name.replace('_', '-')}={ms}ms" for name, ms in (_QUICK | changes).items()]
    for name, urls in {"rest": settings.rest_urls, "socket": settings.socket_urls}.items():
        if urls:
            words.append(f"--{name}-urls={','.join(map('='.join, urls))}")
    return words


def _leaves(tree):
    for value in tree.values():
        yield from _leaves(value) if isinstance(value, dict) else [value]
