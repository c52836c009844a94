"""Which bars speak for the market: those in which a fair share of its usual assets traded."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from stream.arrays import Flags, Ints
from stream.runtime.times import DAY

_FAIR_SHARE = 1 / 3
_DAYS_KEPT = 4
"""Today and three earlier days, so that a long weekend still remembers its Friday."""


@dataclass(slots=True)
class Quorum:
    """The usual number of assets in a bar is Σc²/Σc, over the counts c of the latest days' bars.

    That is the count as the typical trade sees it, which a long thin morning hardly lowers.
    """

    day: int | None = None
    sums: list[tuple[int, int]] = field(default_factory=list)  # Σc and Σc² of each day

    def met(self, times: Ints, moved: Ints, listed: Ints) -> Flags:
        """Judge bars by how many prices moved in each, and how many were an asset's first."""
        bars = np.flatnonzero(moved + listed)
        counts, days = moved[bars], times[bars] // DAY
        cuts = (np.flatnonzero(np.diff(days)) + 1).tolist()
        running = np.cumsum([np.append(0, counts), np.append(0, counts**2)], axis=1)
        offsets = np.zeros((2, len(bars)), np.int64)
        for first, last in pairwise([0, *cuts, len(bars)] if len(bars) else []):
            if (day := int(days[first])) != self.day:
                self.day, self.sums = day, [*self.sums, (0, 0)][-_DAYS_KEPT:]
            before, after = running[:, first].tolist(), running[:, last].tolist()
            total, squares = map(sum, zip(*self.sums, strict=True))
            offsets[:, first:last] = [[total - before[0]], [squares - before[1]]]
            total, squares = self.sums[-1]
            self.sums[-1] = total + after[0] - before[0], squares + after[1] - before[1]
        totals, sums_of_squares = running[:, 1:] + offsets
        usual = sums_of_squares / np.maximum(totals, 1)
        met = np.zeros(len(times), bool)
        met[bars] = counts + listed[bars] >= _FAIR_SHARE * usual
        return met
