"""Each asset's scale: the exponentially weighted deviation of its returns before the round."""

from dataclasses import dataclass, field

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market import outliers
from stream.market.closures import SHORTEST_NIGHT
from stream.market.columns import spread
from stream.market.returns import Returns
from stream.market.seasonality import OPENING
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, HOUR

_MIN_RETURNS = 12
_MAX_ROUND_WEIGHT = 100
"""A round may always double a scale's variance, and count for this many ordinary rounds."""


@dataclass(slots=True, eq=False)
class Scales:
    """For each asset: discounted sums of its squared returns and of their count."""

    squares: Floats = field(default_factory=lambda: np.zeros(0))
    weight: Floats = field(default_factory=lambda: np.zeros(0))
    listed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # when its warm-up began
    ended: int | None = None  # when the latest round with a bar did

    def reindex(self, source: Ints) -> None:
        """Take each asset from its column in `source`, where -1 is a newcomer."""
        self.squares = spread(self.squares, source, 0.0)
        self.weight = spread(self.weight, source, 0.0)
        self.listed = spread(self.listed, source, 0)

    def deviations(
        self, returns: Returns, firsts: Ints, rules: RowRules, interval: int
    ) -> tuple[Floats, Flags]:
        """For each round and asset: its deviation before the round, and whether it takes part.

        The returns are of whole rounds, which begin at the bars numbered in `firsts`.
        """
        # A night's move has a scale of its own, and a long halt may be a night not yet known.
        halted = (returns.lengths - 1) * interval >= SHORTEST_NIGHT
        apart = halted | ((returns.slots >= OPENING) & (interval <= HOUR))
        busy = np.logical_or.reduceat(~halted, firsts).tolist()
        counted = returns.valid & ~apart[:, None]
        squares = np.square(returns.values) * (~apart / returns.lengths)[:, None]
        counts = np.add.reduceat(counted, firsts, dtype=np.int64)
        added = np.stack([np.add.reduceat(squares, firsts), counts], axis=1)
        listings = np.logical_or.reduceat(returns.listing.any(axis=1), firsts).tolist()

        starts = returns.times[firsts] - returns.times[firsts] % rules.round
        spacing, ends = returns.spacing[firsts], [*firsts[1:].tolist(), len(returns.times)]
        before, listed = np.empty(added.shape), np.empty(counts.shape, np.int64)
        sums = np.array([self.squares, self.weight])
        listed[:] = self.listed
        for i, (start, bar) in enumerate(zip(starts.tolist(), spacing.tolist(), strict=True)):
            decay = rules.decay_for(bar)
            if busy[i] and (empty := self._empty_rounds(start, rules.round, bar)):
                sums = sums * decay**empty
            if listings[i]:
                part = returns[firsts[i] : ends[i]]
                new = part.listing.any(axis=0)
                sums[:, new] = 0.0
                self.listed = np.where(new, part.times[part.listing.argmax(axis=0)], self.listed)
                listed[i:] = self.listed
            before[i] = sums
            if (added[i, 0] > sums[0]).any():
                added[i, 0] = np.minimum(added[i, 0], _most_squares(sums, counts[i]))
                if rules.bounded:
                    added[i, 0] = np.minimum(added[i, 0], outliers.most_squares(added[i, 0]))
            sums = sums * decay + added[i] if busy[i] else sums
        self.squares, self.weight = sums

        squares, weight = before[:, 0], before[:, 1]
        warmup = np.array([rules.warmup_for(bar) for bar in spacing.tolist()])
        warm = (starts - warmup)[:, None] >= listed
        trading = np.logical_or.reduceat(returns.valid, firsts)
        present = warm & trading & (weight >= _MIN_RETURNS) & (squares > 0)
        return np.sqrt(squares / np.maximum(weight, _MIN_RETURNS)), present

    def _empty_rounds(self, start: int, round_length: int, bar: int) -> int:
        """How many rounds without a bar have aged the scales. Only a gap's first day does."""
        ended, self.ended = self.ended, start + round_length
        if ended is None or bar > round_length:
            return 0
        return min((start - ended) // round_length, max(DAY // round_length, 1))


def _most_squares(sums: Floats, counts: Ints) -> Floats:
    """What a round may add to each scale. One 99% fall would otherwise mute an asset for months."""
    squares, weight = sums
    known = (weight >= _MIN_RETURNS) & (squares > 0)
    share = _MAX_ROUND_WEIGHT * counts / np.maximum(weight, _MIN_RETURNS)
    return np.where(known, squares * np.maximum(share, 1), np.inf)
