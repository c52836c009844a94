"""Finding the pegged assets and the copies among those that `--top` would take.

Every venue is asked for the warm-up's prices, and the first to deliver them decides for all, so
that a slow one delays nobody.
"""

import asyncio
import logging
from collections.abc import Mapping, Sequence

import numpy as np

from producers.behaviour import find_redundant
from producers.http import BlockedError, ThrottledError, UnavailableError
from producers.live.exchange import Exchange, Market
from producers.live.feed import cancel
from producers.live.plan import Plan
from stream.arrays import Floats

_AT_ONCE = 8
_MOST_FAILURES = 4
_MOST_BARS = 300

log = logging.getLogger(__name__)


async def screen(
    offers: Sequence[tuple[Exchange, Mapping[str, Market]]], count: int, plan: Plan
) -> dict[str, str]:
    """Why pairs are left out. An offer is a venue and its market for each pair, in ranked order."""
    tasks = [asyncio.create_task(_screen_on(*offer, count, plan)) for offer in offers]
    try:
        for finished in asyncio.as_completed(tasks):
            if (reasons := await finished) is not None:
                return reasons
    finally:
        await cancel(tasks)
    log.warning("no venue gave the warm-up's prices, so assets are left out by name only")
    return {}


async def _screen_on(
    exchange: Exchange, markets: Mapping[str, Market], count: int, plan: Plan
) -> dict[str, str] | None:
    """None if this venue cannot tell."""
    # A run with a start is judged on its own warm-up, as a replay is, and any other on the latest.
    start = min(plan.now, plan.end or plan.now) - plan.warmup
    if plan.start_given:
        start = min(plan.start, plan.now - plan.warmup)
    fitting = (
        interval
        for interval in exchange.intervals
        if plan.warmup <= interval * min(exchange.page, _MOST_BARS)
        and (exchange.depth is None or plan.now - start < interval * exchange.depth)
    )
    if (interval := next(fitting, None)) is None:
        return None
    window = start + -start % interval, (start + plan.warmup) // interval * interval
    if window[0] >= window[1]:
        return None
    failed: list[str] = []

    async def fetch(pair: str) -> tuple[Floats, Floats]:
        candles = []
        try:
            candles = await exchange.candles(markets[pair], *window, interval)
        except UnavailableError as error:
            failed.append(pair)
            if isinstance(error, ThrottledError) or len(failed) == _MOST_FAILURES:
                raise
        times, closes = np.array(sorted(candles), dtype=float).reshape(-1, 2).T
        return times, closes

    try:
        reasons = await find_redundant(list(markets), count, window, fetch, _AT_ONCE)
    except (BlockedError, UnavailableError):
        return None
    if failed:
        log.warning("%s: no warm-up prices to judge %s by", exchange.name, ", ".join(failed))
    return reasons
