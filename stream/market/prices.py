"""Each asset's own history: its latest price, and whether it is trading."""

from dataclasses import dataclass, field

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.columns import running_max, spread

_LONG_AGO = 2**30


@dataclass(slots=True, eq=False)
class Prices:
    """Prices are logarithms, and NaN before an asset's first."""

    latest: Floats = field(default_factory=lambda: np.zeros(0))
    counted: Floats = field(default_factory=lambda: np.zeros(0))
    """At the latest bar that counted."""
    quiet: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The bars that have counted since it moved, or was listed."""

    def reindex(self, source: Ints) -> None:
        """Take each asset from its column in `source`, where -1 is a newcomer."""
        self.latest = spread(self.latest, source, np.nan)
        self.counted = spread(self.counted, source, np.nan)
        self.quiet = spread(self.quiet, source, _LONG_AGO)

    def carry(self, close: Floats, printed: Flags) -> tuple[Floats, Flags, Flags]:
        """Each asset's latest price at each bar, whether that moved, and whether it is new."""
        prices = np.concatenate([self.latest[None], np.log(close)])
        if not printed.all():
            number = np.arange(1, len(prices), dtype=np.int32)[:, None]
            prices = np.take_along_axis(prices, running_max(0, printed * number), 0)
        self.latest = prices[-1].copy()
        return prices[1:], abs(prices[1:] - prices[:-1]) > 0, printed & np.isnan(prices[:-1])

    def returns(self, prices: Floats) -> tuple[Floats, Flags]:
        """The returns between bars that count, with NaN for none, and where each asset begins."""
        before, self.counted = np.concatenate([self.counted[None], prices[:-1]]), prices[-1].copy()
        return prices - before, np.isnan(before) > np.isnan(prices)

    def quiet_before(self, active: Flags) -> Ints:
        """For each bar and asset, the bars since it was last `active`."""
        clock = np.arange(1, len(active) + 1, dtype=np.int32)[:, None]
        last = running_max(-self.quiet, np.where(active, clock, -_LONG_AGO))
        self.quiet = np.minimum(clock[-1] - last[-1], _LONG_AGO).astype(np.int64)
        return np.asarray(clock - 1 - last[:-1])
