"""Whether each direction stands out from the noise: a z-test of its smoothed contrast."""

from math import sqrt

import numpy as np

from stream.arrays import Flags, Floats
from stream.spectral.robust.reports import MOST_CONTRAST, Reports, variance_of_mean

_LEAST_CONTRAST = 1.15
_Z = 3.0
_MEMORY_ROWS = 200
_LARGEST_STEP = 0.2


class Detection:
    _contrast: Floats
    _variance: float
    """What the smoothed contrast's variance would be without a spike."""
    _rows: float

    def __init__(self, k: int) -> None:
        self._contrast, self._variance, self._rows = np.zeros(k), 0.0, 0.0

    @property
    def detected(self) -> Flags:
        return self._contrast > _LEAST_CONTRAST + _Z * sqrt(self._variance)

    def update(self, reports: Reports, weights: Floats, independent: bool) -> None:
        contrast = weights.dot(np.minimum(reports.contrast, MOST_CONTRAST))
        variance = float(variance_of_mean(weights, reports.contrast_variance, independent))
        rows = 2 / variance
        step = max(min(rows / (rows + _MEMORY_ROWS), _LARGEST_STEP), rows / (rows + self._rows))
        self._contrast += step * (contrast - self._contrast)
        self._variance = (1 - step) ** 2 * self._variance + step**2 * variance
        self._rows += rows
