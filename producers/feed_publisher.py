"""Publishing live feeds: each at its own pace, so that a slow or silent one holds up no other.

The aggregator waits for every venue that it has been told of. So a venue is announced only once
it has its backfill, and until then the rounds close without it.
"""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import aclosing, suppress

from producers.encoder import Encoder
from producers.live.feed import Feed
from producers.live.lookout import Lookout
from producers.publisher import Publisher, Publishing
from stream.broker import Outgoing
from stream.market.bars import Bars
from stream.roles.service import RunContext, together
from stream.runtime.errors import DataError
from stream.runtime.times import SECOND
from stream.signals.drawdown import Notice
from stream.wire.codec import encode

log = logging.getLogger(__name__)

_BACKFILL_SECONDS = 360.0
_QUIET_BARS = 5


class FeedPublisher(Publisher):
    replay = False

    def __init__(self, run: RunContext, feeds: Mapping[str, Feed], publishing: Publishing) -> None:
        super().__init__(run, feeds, publishing)
        self._feeds = feeds
        self._awaited = {encoder for encoder in self.encoders if feeds[encoder.name].awaited}
        self._starts: dict[Encoder, int | None] = {}
        """Where each backfill begins, once it is in. None for a feed that ended without one."""
        self._announced: set[Encoder] = set()
        self._failed: set[Encoder] = set()
        self._speakers: set[str] = set()
        """The sources that have been announced, or have sent a notice."""
        self._changed = asyncio.Condition()

    async def _serve(self) -> None:
        self.telemetry.beat(_BACKFILL_SECONDS)
        for name, feed in self._feeds.items():
            # A venue that never joins shows in the metrics all the same.
            self.telemetry.mark("activity", name)
            self.telemetry.notes[name] = feed.notes
        await together(self._start(), *map(self._follow, self.encoders))
        for encoder in self._failed:  # the run has reached its --end, so nothing is missed now
            await self._end(encoder)

    async def _start(self) -> None:
        """Announce the first venue that has its backfill, together with all that are awaited."""
        async with self._changed:
            await self._changed.wait_for(self._known_starts)
            with suppress(TimeoutError):
                async with asyncio.timeout(_BACKFILL_SECONDS):
                    await self._changed.wait_for(lambda: self._awaited <= self._starts.keys())
            first = [e for e in self.encoders if e in self._starts or e in self._awaited]
            await self._announce(first, min(self._known_starts()))
        if later := [encoder.name for encoder in self.encoders if encoder not in first]:
            log.warning("starting without %s, which will join when ready", " and ".join(later))

    def _known_starts(self) -> list[int]:
        return [start for start in self._starts.values() if start is not None]

    async def _announce(self, encoders: list[Encoder], start: int) -> None:
        self._speakers.update(encoder.name for encoder in encoders)
        await self._open(start, encoders)
        self._announced.update(encoders)
        self._changed.notify_all()

    async def _join(self, encoder: Encoder, start: int | None) -> None:
        """Return once the venue has been announced."""
        async with self._changed:
            self._starts.setdefault(encoder, start)
            if len(self._starts) == len(self.encoders) and not self._known_starts():
                raise DataError("no venue has bars; check --start, --end and --symbols")
            self._changed.notify_all()
            await self._changed.wait_for(lambda: self._announced)
            if encoder not in self._announced:
                await self._announce([encoder], start or min(self._known_starts()))

    async def _follow(self, encoder: Encoder) -> None:
        feed = self._feeds[encoder.name]
        # A split source's scale lives in this process, so after a restart it warms up again.
        if encoder.progress.through and not encoder.maker:
            feed.resume(encoder.progress.through)
        lookout = Lookout(encoder.name, self._run.model)
        # A node judges what follows its own bars, and the encoder judges a split source.
        fresh = not (encoder.progress.through or encoder.maker or feed.awaited)

        async def preview(bars: Bars) -> None:
            self.telemetry.beat(_BACKFILL_SECONDS)
            self.telemetry.mark("activity", encoder.name)
            # The aggregator holds a notice that is not of this moment until the other venues come.
            await self._tell(lookout.preview(bars, as_of_now=len(self.encoders) > 1))

        try:
            async with aclosing(feed.blocks(preview if fresh else None)) as blocks:
                async for bars in blocks:
                    if encoder not in self._announced:
                        if fresh:
                            late = bool(self._speakers - {encoder.name})
                            await self._tell(lookout.hand_over(bars, late=late))
                        await self._join(encoder, bars.start)
                    if gap := encoder.gap_before(bars):
                        await self._send(encoder, gap)
                    if bars.end > encoder.cursor:
                        await self._send(encoder, bars.between(encoder.cursor, bars.end))
                    self.telemetry.beat(_QUIET_BARS * bars.interval / SECOND)
        except DataError as error:
            self._failed.add(encoder)
            if len(self._failed) == len(self.encoders):
                raise
            self._give_up(encoder, error)
        await self._join(encoder, None)
        if encoder in self._failed:
            # A run is over when all its announced venues have ended, so another must be among them.
            async with self._changed:
                await self._changed.wait_for(lambda: self._announced - self._failed)
        await self._end(encoder, failed=encoder in self._failed)

    async def _tell(self, notices: list[Notice]) -> None:
        if notices:
            self._speakers.add(notices[0].venue)
            topic = self._run.topics.bars(notices[0].venue).name
            await self._publish([Outgoing(topic, encode(notice)) for notice in notices])

    def _give_up(self, encoder: Encoder, error: DataError) -> None:
        log.error("producer: giving up on %s: %s", encoder.name, error)
        self.telemetry.remarks = [*self.telemetry.remarks, f"gave up on {encoder.name}: {error}"]
        for venue in encoder.venues:
            self.telemetry.serving.pop(venue, None)
