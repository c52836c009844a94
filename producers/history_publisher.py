"""Publishing history: merged by time, so that no venue runs far ahead, and paced on request."""

import asyncio
import time
from collections.abc import AsyncGenerator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing, closing

from producers.encoder import Encoder
from producers.publisher import Publisher, Publishing
from producers.source import History
from stream.market.bars import Bars
from stream.roles.service import RunContext
from stream.runtime.errors import DataError
from stream.runtime.times import SECOND


class HistoryPublisher(Publisher):
    replay = True

    def __init__(
        self, run: RunContext, histories: Mapping[str, History], publishing: Publishing
    ) -> None:
        super().__init__(run, histories, publishing)
        self._histories = histories
        self._origin: tuple[int, float] | None = None

    async def _serve(self) -> None:
        async with AsyncExitStack() as stack:
            pool = stack.enter_context(ThreadPoolExecutor(2, "reader"))
            blocks, next_block = {}, {}
            for encoder in self.encoders:
                reading = self._read(self._histories[encoder.name], pool)
                blocks[encoder] = await stack.enter_async_context(aclosing(reading))
                if (first := await anext(reading, None)) is None:
                    raise DataError(
                        f"{encoder.name} has no bars; check --start, --end and --symbols"
                    )
                encoder.recognise(first)
                next_block[encoder] = first
            start = min(bars.start for bars in next_block.values())
            await self._open(start, self.encoders)

            while next_block:
                encoder = min(next_block, key=lambda encoder: encoder.cursor)
                if gap := encoder.gap_before(next_block[encoder]):
                    await self._send(encoder, gap)
                    continue
                await self._pace(encoder, next_block[encoder], start + self._run.model.warmup)
                await self._send(encoder, next_block.pop(encoder))
                self.telemetry.beat()
                if following := await anext(blocks[encoder], None):
                    next_block[encoder] = following
                else:
                    await self._end(encoder)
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

    async def _pace(self, encoder: Encoder, bars: Bars, warm: int) -> None:
        """Wait until `bars` is due. Warm-up, and what was published before, is due at once."""
        speed = self._publishing.speed
        if speed is None or bars.end <= max(warm, encoder.progress.through):
            return
        self._origin = event, wall = self._origin or (bars.end, time.monotonic())
        wait = wall + (bars.end - event) / SECOND / speed - time.monotonic()
        self.telemetry.beat(max(wait, 0))
        await asyncio.sleep(wait)
