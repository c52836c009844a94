"""How much one row's contribution varies, learnt from the rows rather than assumed Gaussian."""

from typing import NamedTuple, Self

import numpy as np

from stream.arrays import Floats

_BLOCK = 200
"""Rows are pooled until there are this many, and each block is judged against its own mean. So
rounds of one bar work, the level drops out, and one crash cannot dominate for long."""

_MEMORY = 4000
_PRIOR_ROWS = 50
_TINY = 1e-300


class Moments(NamedTuple):
    """Σx and Σx² of each of several positive series, over n rows."""

    n: int
    sums: Floats
    squares: Floats

    @classmethod
    def of(cls, series: Floats) -> Self:
        return cls(series.shape[1], series.sum(axis=1), np.vecdot(series, series))

    def plus(self, other: Self) -> Self:
        return type(self)(self.n + other.n, self.sums + other.sums, self.squares + other.squares)

    def dispersion(self) -> Floats:
        """The sample variance over the squared mean: from 0, to n if one row is all of it."""
        n, sums = self.n, self.sums + _TINY
        if n == 1:
            return np.ones_like(sums)
        return np.maximum(n * self.squares / sums / sums - 1, 0.0) * (n / (n - 1))


class Dispersion:
    """Each series' dispersion, smoothed over blocks of rows."""

    values: Floats
    _rows: int
    _block: Moments | None

    def __init__(self, prior: Floats) -> None:
        self.values, self._rows, self._block = prior, _PRIOR_ROWS, None

    def update(self, batch: Moments) -> None:
        self._block = block = self._block.plus(batch) if self._block else batch
        if block.n >= min(self._rows, _BLOCK):
            step = block.n / (block.n + self._rows)
            self.values = self.values + step * (block.dispersion() - self.values)
            self._rows = min(self._rows + block.n, max(_MEMORY, 4 * block.n))
            self._block = None
