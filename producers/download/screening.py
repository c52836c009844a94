"""Finding the pegged assets and the copies among those that `--top` would take.

They are judged on the window's first day, which is the warm-up of its replay.
"""

import asyncio
import hashlib
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import orjson

from producers.behaviour import find_redundant
from producers.download.folder import write_whole
from producers.download.klines import DamagedError, closes
from producers.download.layout import File, Period
from producers.download.mirror import Mirror
from producers.download.options import DownloadOptions
from producers.http import NotFoundError, UnavailableError
from stream.arrays import Floats
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, HOUR, now


async def screen(
    mirror: Mirror, options: DownloadOptions, ranked: Sequence[str], count: int, start: int
) -> dict[str, str]:
    """Why pairs are left out. The answer is kept, so that a second download asks nothing."""
    day, interval = Period.day(start), min(options.bar_length, HOUR)
    question = hashlib.sha256(orjson.dumps([interval, count, ranked])).hexdigest()[:12]
    store = options.out / f".left-out-{options.market}-{day}-{question}.json"
    with suppress(FileNotFoundError, ValueError, TypeError):
        return {pair: str(why) for pair, why in dict(orjson.loads(store.read_bytes())).items()}

    async def fetch(symbol: str) -> tuple[Floats, Floats]:
        for period in (day, Period.month(start)):
            file = File(options.market, symbol, interval, period)
            try:
                archive, _ = await mirror.fetch(file)
                return await asyncio.to_thread(closes, archive)
            except (NotFoundError, DamagedError):
                continue
            except UnavailableError as error:
                raise DataError(f"cannot rank the pairs: {file.name}: {error}; try again") from None
        return np.empty(0), np.empty(0)

    reasons = await find_redundant(ranked, count, (day.start, day.end), fetch, options.connections)
    # The newest daily files may still be arriving.
    if now() >= day.end + 2 * DAY:
        write_whole(store, orjson.dumps(reasons))
    return reasons
