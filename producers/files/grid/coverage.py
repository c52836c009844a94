"""What the bars held of each asset, so that those which can take no part are named."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stream.market.bars import Bars
from stream.runtime.row_rules import MIN_WARMUP_BARS


@dataclass(slots=True)
class _Asset:
    bars: int = 0
    low: float = np.inf
    high: float = -np.inf


class Coverage:
    """Counts the bars of one pass over a history."""

    def __init__(self) -> None:
        self._assets: dict[str, _Asset] = {}

    def add(self, bars: Bars) -> None:
        counts = np.count_nonzero(~np.isnan(bars.close), axis=0).tolist()
        lows, highs = np.fmin.reduce(bars.close).tolist(), np.fmax.reduce(bars.close).tolist()
        for symbol, count, low, high in zip(bars.symbols, counts, lows, highs, strict=True):
            if count:
                asset = self._assets.setdefault(symbol, _Asset())
                asset.bars += count
                asset.low, asset.high = min(asset.low, low), max(asset.high, high)

    def left_out(self, symbols: Iterable[str]) -> dict[str, list[str]]:
        """Those of `symbols` that cannot enter an estimate, by the reason."""
        longest = max((asset.bars for asset in self._assets.values()), default=0)
        reasons: dict[str, list[str]] = {}
        for symbol in symbols:
            if (asset := self._assets.get(symbol)) is None:
                reasons.setdefault("no trades", []).append(symbol)
            elif asset.bars <= MIN_WARMUP_BARS // 2 < longest:
                reasons.setdefault("too few bars", []).append(symbol)
            elif asset.low == asset.high and asset.bars > MIN_WARMUP_BARS // 2:
                reasons.setdefault("never changes", []).append(symbol)
        return reasons
