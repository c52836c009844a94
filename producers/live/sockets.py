"""Binance's kline streams. They only make bars come sooner: REST mends whatever they miss."""

import asyncio
import logging
from collections import Counter
from collections.abc import Sequence
from time import monotonic

import orjson

from producers.http import BlockedError, UnavailableError, backoff, each, network_errors
from producers.live.binance import Binance
from producers.live.exchange import Market, candle, readable
from producers.live.options import FeedOptions
from producers.live.pending import SocketBuffer
from stream.runtime.times import SECOND, format_duration

_STREAMS_PER_SOCKET = 200
"""Binance allows 1,024, but they are named in the URL, which proxies cut off at 8 kB."""

log = logging.getLogger(__name__)


class Sockets:
    """Keeps a venue's connections up, and puts each closed bar in the buffer."""

    def __init__(
        self,
        exchange: Binance,
        markets: Sequence[Market],
        options: FeedOptions,
        buffer: SocketBuffer,
        notes: Counter[str],
    ) -> None:
        self._exchange, self._options, self._buffer, self._notes = exchange, options, buffer, notes
        self._columns = {market.id: column for column, market in enumerate(markets)}

    async def run(self) -> None:
        timeframe = format_duration(self._options.timeframe)
        streams = [f"{symbol.lower()}@kline_{timeframe}" for symbol in self._columns]
        urls = [
            f"{self._exchange.socket_url}?streams={'/'.join(streams[i : i + _STREAMS_PER_SOCKET])}"
            for i in range(0, len(streams), _STREAMS_PER_SOCKET)
        ]
        try:
            await each(self._keep_up, urls, len(urls))
        except BlockedError:
            name = self._exchange.name
            log.warning("%s: the WebSocket does not serve this region (HTTP 451); polling", name)

    async def _keep_up(self, url: str) -> None:
        waits = backoff(self._options.first_retry)
        while True:
            opened = monotonic()
            try:
                with network_errors():
                    reason = await self._listen(url)
            except UnavailableError as error:
                reason = str(error)
            # A connection that is accepted and dropped at once must not reset the backoff.
            if monotonic() - opened > 2 * self._options.socket_timeout / SECOND:
                waits = backoff(self._options.first_retry)
            log.warning("%s: WebSocket: %s; reconnecting", self._exchange.name, reason)
            self._notes["reconnections"] += 1
            await asyncio.sleep(next(waits))

    async def _listen(self, url: str) -> str:
        """Read one connection to its end, and say why it ended."""
        from aiohttp import WSMsgType, WSServerHandshakeError

        client, patience = self._exchange.client, self._options.socket_timeout / SECOND
        await client.limiter.admit()
        try:
            async with asyncio.timeout(self._options.request_timeout / SECOND):
                # aiohttp picks a proxy by scheme, and people set HTTPS_PROXY, not WSS_PROXY.
                socket = await client.session.ws_connect(url.replace("ws", "http", 1))
        except WSServerHandshakeError as error:
            if error.status == 403:
                # A proxy may refuse WebSockets alone, so REST goes on until it is refused too.
                name, ban = self._exchange.name, client.limiter.ban
                log.warning("%s: HTTP 403; no WebSocket for %.0f s", name, ban)
                await asyncio.sleep(ban)
                return "HTTP 403"
            client.limiter.check_status(error.status, error.headers or {})
            return f"HTTP {error.status}"
        try:
            # Pings do not count: a stream that has moved goes on pinging and sends nothing else.
            async with asyncio.timeout(patience) as silence:
                async for message in socket:
                    if message.type is WSMsgType.TEXT and self._take(message.data):
                        silence.reschedule(asyncio.get_running_loop().time() + patience)
        except TimeoutError:
            self._notes["silent connections"] += 1
            return f"no bars for {format_duration(self._options.socket_timeout)}"
        finally:
            # A dead peer never answers the closing handshake, so it gets only a moment.
            closing = asyncio.ensure_future(socket.close())
            try:
                await asyncio.wait([closing], timeout=self._options.first_retry)
            finally:
                closing.cancel()
        return "the connection closed"

    def _take(self, text: str) -> bool:
        """Whether this was a bar, finished or not."""
        try:
            with readable():
                kline = orjson.loads(text).get("data", {}).get("k")
                if kline is None:
                    return False
                if kline["x"] is True:
                    bar = candle(kline["t"], kline["c"], kline["v"])
                    if not self._buffer.record(self._columns[kline["s"]], bar):
                        self._notes["repeated or late events"] += 1
                return True
        except UnavailableError:
            self._notes["unreadable events"] += 1
            return False
