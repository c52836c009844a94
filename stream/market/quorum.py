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
        days, trading, usual = times // DAY, moved + listed, np.empty(len(times))
        cuts = ((days[1:] != days[:-1]).nonzero()[0] + 1).tolist()
        for first, last in pairwise([0, *cuts, len(times)]):
            counts = moved[first:last]
            totals, squares = counts.cumsum(), (counts * counts).cumsum()
            if (day := int(days[first])) != self.day and trading[first:last].any():
                self.day, self.sums = day, [*self.sums, (0, 0)][-_DAYS_KEPT:]
            total, square = map(sum, zip((0, 0), *self.sums, strict=True))
            usual[first:last] = (square + squares) / np.maximum(total + totals, 1)
            if totals[-1]:
                total, square = self.sums[-1]
                self.sums[-1] = total + int(totals[-1]), square + int(squares[-1])
        return (trading > 0) & (trading >= _FAIR_SHARE * usual)
