"""The market's move in each bar: the median asset's log return, which no one asset can sway.

A price that did not move is no trade, so a filled table gives the same market as one with holes.
"""

from dataclasses import dataclass, field

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.columns import spread

_LEAST_ASSETS = 3
"""With fewer returns than this, one asset could be the median."""
_COARSE = 4
"""An asset may really stand still while the market moves by this many of its smallest steps."""


@dataclass(slots=True, eq=False)
class MedianMarket:
    level: float = 0.0  # the sum of its moves
    anchors: Floats = field(default_factory=lambda: np.zeros(0))  # that, at each asset's last move
    ticks: Floats = field(default_factory=lambda: np.zeros(0))  # each asset's smallest move

    def reindex(self, source: Ints) -> None:
        """Take each asset from its column in `source`, where -1 is a newcomer."""
        self.anchors, self.ticks = (
            spread(self.anchors, source, 0),
            spread(self.ticks, source, np.inf),
        )

    def moves(self, returns: Floats, moved: Flags, absent: Ints, recent: Flags) -> Floats:
        """`absent` counts the bars that each return spans before its own. `recent` marks the
        assets that have moved of late.
        """
        sizes = np.where(moved, abs(returns), np.inf)
        sizes[0] = np.minimum(sizes[0], self.ticks)
        ticks = np.minimum.accumulate(sizes, axis=0, out=sizes)
        self.ticks = ticks[-1].copy()

        # Usually most assets moved in this bar and in the one before, and speak for this bar alone.
        fresh, trading = moved & (absent == 0), moved | recent
        moves = _medians(returns, fresh)
        coarse = trading & ~fresh & (_COARSE * ticks > abs(moves)[:, None])
        again = np.flatnonzero(coarse.any(axis=1))
        moves[again] = _medians(returns[again], (fresh | coarse)[again])
        thin = fresh.sum(axis=1) < np.maximum(trading.sum(axis=1) / 2, _LEAST_ASSETS)

        levels, done = np.full(len(moves) + 1, self.level), 0
        for bar in np.flatnonzero(thin).tolist():
            levels[done : bar + 1] = np.append(levels[done], moves[done:bar]).cumsum()
            assets, done = moved[bar].nonzero()[0], bar
            moves[bar] = self._catch_up(
                returns[bar, assets], absent[bar, assets], assets, levels, bar
            )
        levels[done:] = np.append(levels[done], moves[done:]).cumsum()

        latest = len(moved) - moved[::-1].argmax(axis=0)
        self.level = float(levels[-1])
        self.anchors = np.where(moved.any(axis=0), levels[latest], self.anchors)
        return moves

    def _catch_up(
        self, returns: Floats, absent: Ints, assets: Ints, levels: Floats, bar: int
    ) -> float:
        """The median of returns, each less what the market has moved since its asset last did."""
        if len(returns) < _LEAST_ASSETS:
            return 0.0
        since = np.where(absent <= bar, levels[np.maximum(bar - absent, 0)], self.anchors[assets])
        votes = np.sort(returns - (levels[bar] - since))
        return float(votes[(len(votes) - 1) // 2] + votes[len(votes) // 2]) / 2


def _medians(returns: Floats, chosen: Flags) -> Floats:
    """Each row's median over its chosen returns, or 0 if they are too few."""
    count, rows = chosen.sum(axis=1), np.arange(len(returns))
    ordered = np.where(chosen, returns, np.inf)
    ordered.sort(axis=1)
    middle = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return np.where(count >= _LEAST_ASSETS, middle, 0.0)
