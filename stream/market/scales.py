"""Each asset's scale: the exponentially weighted deviation of its returns before the round."""

from dataclasses import dataclass, field

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.columns import spread
from stream.market.returns import Returns
from stream.market.rules import RowRules
from stream.market.sessions import OPENING
from stream.runtime.times import DAY, HOUR
from stream.signals import outliers

_MIN_RETURNS = 12
_LOUDEST_ROUND = 100
"""A round may always double a scale's variance, and count for this many ordinary rounds."""


@dataclass(slots=True, eq=False)
class Scales:
    """For each asset: discounted sums of its squared returns and of their count."""

    squares: Floats = field(default_factory=lambda: np.zeros(0))
    weight: Floats = field(default_factory=lambda: np.zeros(0))
    listed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # when its warm-up began
    empty: int = 0  # rounds since the venue's last return

    def reindex(self, source: Ints) -> None:
        """Take each asset from its column in `source`, where -1 is a newcomer."""
        self.squares = spread(self.squares, source, 0.0)
        self.weight = spread(self.weight, source, 0.0)
        self.listed = spread(self.listed, source, 0)

    def skip(self, rounds: int, rules: RowRules, interval: int) -> None:
        """Pass over rounds without a return."""
        decay = rules.decay_for(interval)
        for _ in range(self._ageing(rounds, rules)):
            self.squares, self.weight = self.squares * decay, self.weight * decay

    def deviations(
        self, returns: Returns, times: Ints, rules: RowRules, interval: int
    ) -> tuple[Floats, Flags]:
        """For each round and asset: its deviation before the round, and whether it takes part.

        `times` holds the bars' open times, with a row for each round.
        """
        shape = (*times.shape, -1)
        listing, valid = returns.listing.reshape(shape), returns.valid.reshape(shape)
        # A night's move has a scale of its own. In this one it would shrink the session's rows.
        counted = valid & ~((returns.slots >= OPENING) & (interval <= HOUR)).reshape(shape)
        squares = (np.square(returns.values).reshape(shape) * counted).sum(axis=1)
        counts, has_return = counted.sum(axis=1), np.asarray(valid.any(axis=1))
        added = np.array([squares, counts]).swapaxes(0, 1)

        decay, busy = rules.decay_for(interval), np.asarray(has_return.any(axis=1)).tolist()
        before, listed = np.empty(added.shape), np.empty(counts.shape, np.int64)
        sums = np.array([self.squares, self.weight])
        listed[:] = self.listed
        for i, has_listing in enumerate(np.asarray(listing.any(axis=(1, 2))).tolist()):
            if has_listing:
                new = listing[i].any(axis=0)
                sums[:, new] = 0.0
                self.listed = np.where(new, times[i, listing[i].argmax(axis=0)], self.listed)
                listed[i:] = self.listed
            before[i] = sums
            if (added[i, 0] > sums[0]).any():
                added[i, 0] = np.minimum(added[i, 0], _most_squares(sums, counts[i]))
                if rules.bounded:
                    added[i, 0] = np.minimum(added[i, 0], outliers.most_squares(added[i, 0]))
            if busy[i]:
                self.empty = 0
            if busy[i] or self._ageing(1, rules):
                sums = sums * decay + added[i]
        self.squares, self.weight = sums

        squares, weight = before[:, 0], before[:, 1]
        warm = times[:, :1] - listed >= rules.warmup_for(interval)
        present = warm & has_return & (weight >= _MIN_RETURNS) & (squares > 0)
        return np.sqrt(squares / np.maximum(weight, _MIN_RETURNS)), present

    def _ageing(self, rounds: int, rules: RowRules) -> int:
        """How many of the next empty rounds age the scales. Only a gap's first day does."""
        left = max(DAY // rules.round, 1) - self.empty
        self.empty += rounds
        return max(min(rounds, left), 0)


def _most_squares(sums: Floats, counts: Ints) -> Floats:
    """What a round may add to each scale. One 99% fall would otherwise mute an asset for months."""
    squares, weight = sums
    known = (weight >= _MIN_RETURNS) & (squares > 0)
    share = _LOUDEST_ROUND * counts / np.maximum(weight, _MIN_RETURNS)
    return np.where(known, squares * np.maximum(share, 1), np.inf)
