"""Publishing live feeds: each at its own pace, so that a silent one holds up no other."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import aclosing

from producers.encoder import Encoder
from producers.publisher import Publisher, Publishing
from producers.source import Feed
from stream.runtime.errors import DataError
from stream.runtime.service import Run, together
from stream.runtime.times import SECOND

log = logging.getLogger(__name__)

_BACKFILL_SECONDS = 180.0
_QUIET_BARS = 5


class FeedPublisher(Publisher):
    replay = False

    def __init__(self, run: Run, feeds: Mapping[str, Feed], publishing: Publishing) -> None:
        super().__init__(run, feeds, publishing)
        self._feeds = feeds
        self._starts: dict[Encoder, int | None] = {}
        self._failed = 0
        self._backfilled = asyncio.Condition()
        self._opened = asyncio.Event()

    async def _serve(self) -> None:
        self.telemetry.beat(_BACKFILL_SECONDS)
        await together(self._open_once_backfilled(), *map(self._follow, self.encoders))

    async def _open_once_backfilled(self) -> None:
        """Start all venues together, or the quickest backfill would make the others late."""
        async with self._backfilled:
            await self._backfilled.wait_for(self._known_starts)
            try:
                async with asyncio.timeout(_BACKFILL_SECONDS):
                    await self._backfilled.wait_for(lambda: len(self._starts) == len(self.encoders))
            except TimeoutError:
                log.warning("producer: starting without the venues that are still backfilling")
        await self._open(min(self._known_starts()))
        self._opened.set()

    def _known_starts(self) -> list[int]:
        return [start for start in self._starts.values() if start is not None]

    async def _arrive(self, encoder: Encoder, start: int | None) -> None:
        async with self._backfilled:
            self._starts.setdefault(encoder, start)
            self._backfilled.notify_all()
        if len(self._starts) == len(self.encoders) and not self._known_starts():
            raise DataError("no venue has bars; check --start, --end and --symbols")
        await self._opened.wait()

    async def _follow(self, encoder: Encoder) -> None:
        feed = self._feeds[encoder.name]
        # A split source's scale lives in this process, so after a restart it warms up again.
        if encoder.progress.through and not encoder.maker:
            feed.resume(encoder.progress.through)
        try:
            async with aclosing(feed.blocks()) as blocks:
                async for bars in blocks:
                    if not self._opened.is_set():
                        await self._arrive(encoder, bars.start)
                    if gap := encoder.gap_before(bars):
                        await self._send(encoder, gap)
                    if bars.end > encoder.cursor:
                        await self._send(encoder, bars.between(encoder.cursor, bars.end))
                    self.telemetry.beat(_QUIET_BARS * bars.interval / SECOND)
        except DataError as error:
            self._failed += 1
            if self._failed == len(self.encoders):
                raise
            log.error("producer: giving up on %s: %s", encoder.name, error)
        await self._arrive(encoder, None)
        await self._end(encoder)
