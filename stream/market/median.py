"""The market's move in each bar: the median asset's log return, which no one asset can sway.

A price that did not move is treated as one that is absent, so a filled table gives the same market
as one with holes.
"""

from dataclasses import dataclass, field

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.columns import spread

_LEAST_ASSETS = 3
"""With fewer returns than this, one asset could be the median."""


@dataclass(slots=True, eq=False)
class MedianMarket:
    level: float = 0.0
    """The sum of its moves."""
    anchors: Floats = field(default_factory=lambda: np.zeros(0))
    """The level when each asset last moved, or NaN if it never has."""

    def reindex(self, source: Ints) -> None:
        """Take each asset from its column in `source`, where -1 is a newcomer."""
        self.anchors = spread(self.anchors, source, np.nan)

    def moves(self, returns: Floats, moved: Flags, absent: Ints, trading: Flags) -> Floats:
        """`absent` counts the bars since each asset moved, and `trading` marks those that have
        done so of late, or do now.
        """
        # One bar without a move may be real. If it is a hole, its 0 and the double return after it
        # fall on either side of the median.
        moves = _medians(returns, trading & (absent <= moved))
        fresh = (moved & (absent == 0)).sum(axis=1)
        thin = fresh < np.maximum(trading.sum(axis=1) / 2, _LEAST_ASSETS)

        levels, done = np.concatenate([[self.level], moves]), 0  # summed as far as `done`
        for bar in thin.nonzero()[0].tolist():
            levels[done : bar + 1] = levels[done : bar + 1].cumsum()
            assets, done = moved[bar].nonzero()[0], bar
            last_move = bar - absent[bar, assets]
            then = np.where(last_move >= 0, levels[np.maximum(last_move, 0)], self.anchors[assets])
            # Each return, less what the market has already moved in the bars that it spans.
            moves[bar] = levels[bar + 1] = _median(returns[bar, assets] - (levels[bar] - then))
        levels[done:] = levels[done:].cumsum()

        last_move = len(moved) - moved[::-1].argmax(axis=0)
        self.level = float(levels[-1])
        self.anchors = np.where(moved.any(axis=0), levels[last_move], self.anchors)
        return moves


def _median(returns: Floats) -> float:
    count = len(returns)
    returns.sort()
    return (returns[(count - 1) // 2] + returns[count // 2]) / 2 if count >= _LEAST_ASSETS else 0.0


def _medians(returns: Floats, chosen: Flags) -> Floats:
    """Each row's median over its chosen returns."""
    count, rows = chosen.sum(axis=1), np.arange(len(returns))
    ordered = np.where(chosen, returns, np.inf)
    ordered.sort(axis=1)
    return np.asarray((ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2)
