"""How far back a live run starts, and in which bars each venue fetches that history.

The latest page of bars is always of the run's own length. Older pages are of the shortest bars
that the venue's pace allows in good time. A longer bar's close is published as that of the last
short bar within it, so a node sees a market that traded seldom, and no price is made up.
"""

from dataclasses import dataclass
from typing import NamedTuple

from producers.live.exchange import Exchange
from stream.runtime.times import MINUTE

MAX_CLOSES = 10_000_000
"""The most in one block of bars: 80 MB, or 115 days of 60 pairs."""

DEPTH_MARGIN = 20
"""Bars that may slide out of a short history while it is being fetched."""

_FETCH_SECONDS = 90
_LEAST_ROWS = 3
"""With one row a round the median spike reads half as high, and so stress twice as high."""
_LONGEST_BAR = 15 * MINUTE
"""Fragility takes a sample this often."""


@dataclass(frozen=True, slots=True)
class Plan:
    """What the feeds of one run share. `now` is the exchanges' time when they were opened."""

    now: int
    start: int
    start_given: bool
    """Whether the user asked for `start`, and so for every bar since."""
    end: int | None
    warmup: int
    round: int


class Page(NamedTuple):
    """What one request a pair brings."""

    start: int
    end: int
    interval: int


def older_pages(exchange: Exchange, plan: Plan, bar: int, pairs: int, now: int) -> list[Page]:
    """The history before the latest bars, newest first. Empty if those cover all of it."""
    latest = now if plan.end is None else min(now, plan.end)
    start = plan.start if plan.start_given else max(plan.start, latest - MAX_CLOSES // pairs * bar)

    def reach(interval: int) -> int:
        return oldest_bar(exchange, interval, now + DEPTH_MARGIN * bar, start)

    joint = reach(bar)
    stretches = []
    if not plan.start_given:
        joint = max(joint, latest - (exchange.page - DEPTH_MARGIN) * bar)
        interval = _affordable(exchange, plan, bar, pairs, joint - start)
        if reach(interval) > start:
            interval = _fitting(exchange, plan, bar, rows=1)[-1]
        stretches.append((reach(interval), interval))

    # A warm-up only sets each asset's scale, so any bars will do for that much.
    warm = stretches[0][0] if stretches else joint
    first = max(start, warm - plan.warmup)
    reaching = (i for i in exchange.intervals if i % bar == 0 and reach(i) <= first)
    if first < warm and (interval := next(reaching, 0)):
        stretches.append((first, interval))

    grid = max((interval for _, interval in stretches), default=bar)
    end, pages = ceil(joint, grid), []
    if end >= latest:
        return []
    for since, interval in stretches:
        since, span = ceil(since, grid), exchange.page * interval
        pages += [Page(max(since, to - span), to, interval) for to in range(end, since, -span)]
        end = min(end, since)
    return pages


def _affordable(exchange: Exchange, plan: Plan, bar: int, pairs: int, span: int) -> int:
    """The shortest bars of which `span` comes in good time, or else the longest that will do."""
    bars = exchange.requests_in(_FETCH_SECONDS) // pairs * exchange.page
    fitting = _fitting(exchange, plan, bar, _LEAST_ROWS)
    return next((i for i in fitting if span <= bars * i), fitting[-1])


def _fitting(exchange: Exchange, plan: Plan, bar: int, rows: int) -> list[int]:
    """The bar lengths that give every round this many closes, and the run's own."""
    longest = min(_LONGEST_BAR, plan.round // rows)
    longer = (i for i in exchange.intervals if bar < i <= longest)
    return [bar, *(i for i in longer if i % bar == 0 == plan.round % i)]


def oldest_bar(exchange: Exchange, interval: int, now: int, wanted: int) -> int:
    """`wanted`, or the start of a short history that does not reach back to it."""
    if exchange.depth is None:
        return wanted
    return max(wanted, ceil(now - (exchange.depth - DEPTH_MARGIN) * interval, interval))


def ceil(time: int, step: int) -> int:
    return -(-time // step) * step
