"""How long a file's bars are, from the steps between its times."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from producers.files.options import MONTH
from stream.arrays import Ints
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND, WEEK, format_duration

_USUAL = (
    *(n * SECOND for n in (1, 5, 10, 15, 30)),
    *(n * MINUTE for n in (1, 2, 3, 5, 10, 15, 20, 30, 45)),
    *(n * HOUR for n in (1, 2, 3, 4, 6, 8, 12)),
    *(n * DAY for n in (1, 3, 7)),
)
_MEAN_MONTH = 365.25 * DAY / 12
_MAX_STEPS = 5000
_FIRST_TIMES = 400


@dataclass(frozen=True, slots=True)
class Length:
    """A bar length. A file of a few scattered bars shows only a multiple of it, and is not sure."""

    value: int
    sure: bool = True
    months: int = 0

    def allows(self, length: int) -> bool:
        return self.value == length if self.sure else self.value % length == 0

    @property
    def flag(self) -> str:
        """As `--bar-length` takes it."""
        return f"{self.months}mo" if self.months else format_duration(self.value)

    def __str__(self) -> str:
        if self.months > 1:
            return "1 year" if self.months == 12 else f"{self.months} months"
        return "1 month" if self.months else "1 week" if self.value == WEEK else self.flag


class Steps:
    """Counts the steps between the times of a file, a batch at a time."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self.first: Ints = np.zeros(0, np.int64)
        """The earliest few hundred different times."""

    def add(self, times: Ints) -> None:
        times = np.sort(times)
        steps = np.diff(times)
        distinct = np.concatenate([times[:1], times[1:][steps > 0][:_FIRST_TIMES]])
        self.first = np.union1d(self.first, distinct)[:_FIRST_TIMES].copy()
        if len(self._counts) < _MAX_STEPS:
            sizes, counts = np.unique(steps[steps > 0], return_counts=True)
            self._counts.update(dict(zip(sizes.tolist(), counts.tolist(), strict=True)))

    def length(self, named: int | None = None) -> Length | None:
        """The length that the steps show, or else the one in the file's name.

        The name holds unless many steps speak against it.
        """
        total = self._counts.total()
        if total and (length := self._calendar_length()):
            return length
        seen = total and (self._regular_length() or self._common_divisor())
        if seen and (not named or (seen.sure and total >= 20)):
            return seen
        return Length(named) if named else None

    def _calendar_length(self) -> Length | None:
        """Weeks and months, whose closes a weekend or a holiday moves by a few days."""
        total, (commonest, count) = self._counts.total(), self._counts.most_common(1)[0]
        if total <= 2:
            return None
        if self._share(WEEK, 1.5 * DAY, 1) >= 0.9:
            return Length(WEEK)
        months = round(commonest / _MEAN_MONTH)
        is_fixed = count >= max(6, 0.9 * total)  # as bars of four weeks are
        # The first and last bars of an export are often short.
        alike = 1 <= months <= 12 and self._share(months * _MEAN_MONTH, 6 * DAY, 1) * total
        if alike >= max(3, 0.9 * total - 1) and not is_fixed:
            return Length(months * MONTH, months=months)
        return None

    def _regular_length(self) -> Length | None:
        """The commonest step. A night or a lunch break need not be a multiple of it."""
        total, (step, count) = self._counts.total(), self._counts.most_common(1)[0]
        shorter = sum(n for size, n in self._counts.items() if size < step)
        shared = len(self.first) - len(np.unique(self.first // step))
        is_regular = count > max(2, 0.4 * total) and shorter <= 0.2 * total
        if is_regular and step % SECOND == 0 and shared <= 0.01 * len(self.first):
            return Length(step)
        return None

    def _common_divisor(self) -> Length | None:
        """The longest usual bar that nearly all steps are multiples of."""
        commonest, count = self._counts.most_common(1)[0]
        total = self._counts.total()
        odd = [commonest] if commonest % SECOND == 0 and count > max(2, total / 2) else []
        for length in sorted((*_USUAL, *odd), reverse=True):
            slack = HOUR if length >= DAY else min(length / 50, SECOND)  # clocks change
            if self._share(length, slack, np.inf) >= 0.9:
                return Length(length, total > 1 and self._share(length, slack, 1) >= 0.5)
        return None

    def _share(self, length: float, slack: float, most: float) -> float:
        """The share of steps that are 1 to `most` bars long, give or take `slack`."""
        steps, counts = np.array(list(self._counts.items())).T
        bars = np.rint(steps / length)
        fits = (bars >= 1) & (bars <= most) & (np.abs(steps - bars * length) <= slack)
        return float(counts[fits].sum() / counts.sum())
