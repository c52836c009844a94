"""How much one row's contribution varies, learnt from the rows rather than assumed Gaussian."""

from operator import add
from typing import NamedTuple, Self

import numpy as np

from stream.arrays import Floats
from stream.spectral.robust.spectrum import Spectrum, towards

_BLOCK = 200
"""Rows are pooled until there are this many, and each block is judged against its own mean. So
rounds of one bar work, the level drops out, and one crash cannot dominate for long."""

_MEMORY = 4000
_PRIOR_ROWS = 50


class Moments(NamedTuple):
    """Σx and Σx² of each of several positive series, over n rows."""

    n: int
    sums: Spectrum
    squares: Spectrum

    @classmethod
    def of(cls, series: Floats) -> Self:
        return cls(series.shape[1], series.sum(axis=1).tolist(), np.vecdot(series, series).tolist())

    def plus(self, other: Self) -> Self:
        sums, squares = map(add, self.sums, other.sums), map(add, self.squares, other.squares)
        return type(self)(self.n + other.n, list(sums), list(squares))

    def dispersion(self) -> Spectrum:
        """The sample variance over the squared mean: from 0, to n if one row is all of it."""
        n = self.n
        if n == 1:
            return [1.0] * len(self.sums)
        return [
            max(n * squares / total / total - 1, 0.0) * (n / (n - 1)) if total else 0.0
            for total, squares in zip(self.sums, self.squares, strict=True)
        ]


class Dispersion:
    """Each series' dispersion, smoothed over blocks of rows."""

    values: Spectrum
    _rows: int
    _block: Moments | None

    def __init__(self, prior: Spectrum) -> None:
        self.values, self._rows, self._block = prior, _PRIOR_ROWS, None

    def update(self, batch: Moments) -> None:
        self._block = block = self._block.plus(batch) if self._block else batch
        if block.n >= min(self._rows, _BLOCK):
            step = block.n / (block.n + self._rows)
            self.values = towards(self.values, block.dispersion(), step)
            self._rows = min(self._rows + block.n, max(_MEMORY, 4 * block.n))
            self._block = None
