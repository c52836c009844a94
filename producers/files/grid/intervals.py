"""How long a file's bars are, from the steps between its times."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from stream.arrays import Ints
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND

_USUAL = (
    *(n * SECOND for n in (1, 5, 10, 15, 30)),
    *(n * MINUTE for n in (1, 2, 3, 5, 10, 15, 20, 30, 45)),
    *(n * HOUR for n in (1, 2, 3, 4, 6, 8, 12)),
    *(n * DAY for n in (1, 3, 7)),
)
_CALENDAR_STEPS = {7 * DAY: (6, 8), 28 * DAY: (28, 34), 84 * DAY: (87, 95)}
"""Weeks, months and quarters: the bar that each is laid on, and the days between its closes.

A holiday moves a close. Bars of 4 and 12 weeks are the longest that never hold two.
"""
_MAX_STEPS = 5000


@dataclass(frozen=True, slots=True)
class Length:
    """A bar length. A file of a few scattered bars shows only a multiple of it, and is not sure."""

    value: int
    sure: bool

    def allows(self, length: int) -> bool:
        return self.value == length if self.sure else self.value % length == 0


class Steps:
    """Counts the steps between the times of a file, a batch at a time."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, times: Ints) -> None:
        if len(self._counts) < _MAX_STEPS:
            steps = np.diff(np.sort(times))
            sizes, counts = np.unique(steps[steps > 0], return_counts=True)
            self._counts.update(dict(zip(sizes.tolist(), counts.tolist(), strict=True)))

    def length(self, named: int | None) -> Length | None:
        """The longest bar that nearly all steps are multiples of, or the one in the file's name.

        The name holds unless many steps speak against it.
        """
        total = self._counts.total()
        if not total:
            return Length(named, True) if named else None
        for length, (least, most) in _CALENDAR_STEPS.items():
            alike = sum(n for step, n in self._counts.items() if least <= round(step / DAY) <= most)
            if total > 2 and alike >= 0.9 * total:
                return Length(length, True)
        commonest, count = self._counts.most_common(1)[0]
        odd = [commonest] if commonest % SECOND == 0 and count > max(2, total / 2) else []
        fitting = [n for n in (*_USUAL, *odd) if self._near(n, np.inf) >= 0.9 * total]
        seen = max(fitting, default=None)
        sure = seen is not None and total > 1 and self._near(seen, 1) >= total / 2
        if seen is not None and (not named or (sure and total >= 20)):
            return Length(seen, sure)
        return Length(named, True) if named else None

    def _near(self, length: int, most: float) -> int:
        """How many steps are 1 to `most` bars long, give or take a change of the clocks."""
        steps, counts = np.array(list(self._counts.items())).T
        bars = np.rint(steps / length)
        slack = HOUR if length >= DAY else min(length / 50, SECOND)
        fits = (bars >= 1) & (bars <= most) & (np.abs(steps - bars * length) <= slack)
        return int(counts[fits].sum())
