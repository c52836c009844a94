"""Telling from prices alone that an asset is pegged, or is a copy of another.

A list of names is always behind. Both tests look at log prices and not at returns, because a
thinly traded copy lags its original from bar to bar and yet never drifts away from it.
"""

import math
from collections.abc import Awaitable, Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from producers.http import each
from stream.arrays import Floats
from stream.runtime.times import DAY

_SAMPLES = 288
_FEWEST_SAMPLES = 16
_FEWEST_PAIRS = 12
"""The tests compare a pair with the usual one, so a small `--top` looks at this many."""

_PEG_SHARE = 1 / 15
"""A pegged price deviates by less than this share of what the median asset's does..."""
_PEG_DEVIATION = 0.001
"""...and by less than this over a day."""
_COPY_SHARE = 0.12
"""A copy's ratio to its original deviates by less than this share of what either price does,
and of what the median ratio of two assets does."""


class WarmupPrices:
    """The closes of some pairs from `start` to `end`, thinned to a few hundred times."""

    def __init__(self, pairs: Sequence[str], start: int, end: int) -> None:
        self.start, self.end = start, end
        self._pairs = list(pairs)
        self._close = np.full((_SAMPLES, len(pairs)), np.nan)

    def add(self, columns: ArrayLike, times: ArrayLike, closes: ArrayLike) -> None:
        """Enter closes, each pair's in order of time. A column is a place in `pairs`."""
        column, time, close = np.broadcast_arrays(columns, times, closes)
        kept = (self.start <= time) & (time < self.end) & (close > 0) & np.isfinite(close)
        sample = (time[kept] - self.start) * _SAMPLES // (self.end - self.start)
        self._close[sample.astype(int), column[kept]] = close[kept]

    def redundant_in_top(self, ranked: Sequence[str], count: int) -> dict[str, str]:
        """Judge the first `count` pairs, and those that take the place of any that fails."""
        judged = 0
        reasons: dict[str, str] = {}
        while (needed := _needed(ranked, count, reasons)) > judged:
            judged, reasons = needed, self.redundant(ranked[:needed])
        return reasons

    def redundant(self, ranked: Sequence[str]) -> dict[str, str]:
        """Those of `ranked` that add no risk of their own, with the reason.

        Of an asset and its copy, the one that ranks higher is the original. A pair that trades
        in too little of the window is not judged.
        """
        column = {pair: place for place, pair in enumerate(self._pairs)}
        close = self._close[:, [column[pair] for pair in ranked]]
        close = close[~np.isnan(close).all(axis=1)]
        traded, quarter = ~np.isnan(close), len(close) // 4
        judged = traded.sum(axis=0) >= _FEWEST_SAMPLES
        judged &= traded[:quarter].any(axis=0) & traded[-quarter:].any(axis=0)
        pairs = [pair for pair, enough in zip(ranked, judged, strict=True) if enough]
        if len(pairs) < 2:
            return {}
        prices = np.log(_filled(close[:, judged]))

        deviation = prices.std(axis=0)
        days = max(1, (self.end - self.start) / DAY)
        limit = min(_PEG_SHARE * float(np.median(deviation)), _PEG_DEVIATION * math.sqrt(days))
        pegged = deviation < limit
        reasons = {pairs[i]: "pegged in warm-up" for i in np.flatnonzero(pegged)}
        free = [pairs[i] for i in np.flatnonzero(~pegged)]
        for copy, original in _copies(prices[:, ~pegged]).items():
            reasons[free[copy]] = f"a copy of {free[original]} in warm-up"
        return reasons


async def find_redundant(
    ranked: Sequence[str],
    count: int,
    window: tuple[int, int],
    fetch: Callable[[str], Awaitable[tuple[Floats, Floats]]],
    at_once: int,
) -> dict[str, str]:
    """`redundant_in_top`, for pairs whose times and closes cost a `fetch` each."""
    prices = WarmupPrices(ranked, *window)

    async def add(column: int) -> None:
        prices.add(column, *await fetch(ranked[column]))

    fetched = 0
    reasons: dict[str, str] = {}
    while (needed := _needed(ranked, count, reasons)) > fetched:
        await each(add, range(fetched, needed), at_once)
        fetched, reasons = needed, prices.redundant(ranked[:needed])
    return reasons


def _needed(ranked: Sequence[str], count: int, reasons: dict[str, str]) -> int:
    return min(max(count + len(reasons), _FEWEST_PAIRS), len(ranked))


def _copies(prices: Floats) -> dict[int, int]:
    """For each column that is a copy, the first earlier one that it follows."""
    if prices.shape[1] < 2:
        return {}
    covariance = np.cov(prices, rowvar=False)
    variance = np.diag(covariance)
    of_ratio = variance[:, None] + variance - 2 * covariance
    usual = np.median(of_ratio[np.triu_indices(len(variance), 1)])
    follows = of_ratio < _COPY_SHARE**2 * np.minimum(np.minimum.outer(variance, variance), usual)
    earlier = np.tril(follows, -1)
    return {int(i): int(earlier[i].argmax()) for i in np.flatnonzero(earlier.any(axis=1))}


def _filled(close: Floats) -> Floats:
    """A price stands until the next trade, and the first stands for the time before it."""
    traded = ~np.isnan(close)
    rows = np.where(traded, np.arange(len(close))[:, None], traded.argmax(axis=0))
    return np.take_along_axis(close, np.maximum.accumulate(rows), axis=0)
