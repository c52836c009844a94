"""Publishing history: merged by time, so that no venue runs far ahead, and paced on request."""

import asyncio
import time
from collections.abc import AsyncGenerator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing, closing

from producers.encoder import Lane
from producers.publisher import Publisher, Publishing
from producers.source import History
from stream.market.bars import Bars
from stream.runtime.errors import DataError
from stream.runtime.service import Run
from stream.runtime.times import SECOND


class HistoryPublisher(Publisher):
    replay = True

    def __init__(self, run: Run, histories: Mapping[str, History], publishing: Publishing) -> None:
        super().__init__(run, histories, publishing)
        self._histories = histories
        self._origin: tuple[int, float] | None = None

    async def _serve(self) -> None:
        async with AsyncExitStack() as stack:
            pool = stack.enter_context(ThreadPoolExecutor(2, "reader"))
            blocks, ahead = {}, {}
            for lane in self.lanes:
                reading = self._read(self._histories[lane.name], pool)
                blocks[lane] = await stack.enter_async_context(aclosing(reading))
                if (first := await anext(reading, None)) is None:
                    raise DataError(f"{lane.name} has no bars; check --start, --end and --symbols")
                lane.recognise(first)
                ahead[lane] = first
            start = min(bars.start for bars in ahead.values())
            await self._open(start)

            while ahead:
                lane = min(ahead, key=lambda lane: lane.cursor)
                if gap := lane.gap_before(ahead[lane]):
                    await self._send(lane, gap)
                    continue
                await self._pace(lane, ahead[lane], start + self._run.model.warmup)
                await self._send(lane, ahead.pop(lane))
                self.telemetry.beat()
                if following := await anext(blocks[lane], None):
                    ahead[lane] = following
                else:
                    await self._end(lane)
        # With nothing left to do, the role cannot be stuck.
        self.telemetry.beat(float("inf"))

    async def _read(self, history: History, pool: ThreadPoolExecutor) -> AsyncGenerator[Bars, None]:
        """The history's blocks, read one ahead in a thread. A paced replay gets them by round."""
        length = self._run.model.round
        with closing(history.blocks()) as blocks:
            coming = pool.submit(next, blocks, None)
            try:
                while bars := await asyncio.shield(asyncio.wrap_future(coming)):
                    coming = pool.submit(next, blocks, None)
                    if self._publishing.speed is None:
                        yield bars
                        continue
                    for start in range(bars.start - bars.start % length, bars.end, length):
                        yield bars.between(start, start + length)
            finally:
                coming.exception()  # a generator cannot be closed while a thread is inside it

    async def _pace(self, lane: Lane, bars: Bars, warm: int) -> None:
        """Wait until `bars` is due. Warm-up, and what was published before, is due at once."""
        speed = self._publishing.speed
        if speed is None or bars.end <= max(warm, lane.progress.through):
            return
        self._origin = event, wall = self._origin or (bars.end, time.monotonic())
        wait = wall + (bars.end - event) / SECOND / speed - time.monotonic()
        self.telemetry.beat(max(wait, 0))
        await asyncio.sleep(wait)
