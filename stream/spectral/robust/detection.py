"""Whether each direction stands out from the noise: a z-test of its smoothed contrast."""

from math import sqrt

import numpy as np

from stream.arrays import Floats
from stream.spectral.robust.reports import MOST_CONTRAST, Reports
from stream.spectral.robust.spectrum import towards
from stream.spectral.weights import fused_variance

_LEAST_CONTRAST = 1.15
_Z = 3.0
_MEMORY_ROWS = 200
_LARGEST_STEP = 0.2


class Detection:
    _contrast: list[float]
    _variance: float
    """What the smoothed contrast's variance would be without a spike."""
    _rows: float

    def __init__(self, k: int) -> None:
        self._contrast, self._variance, self._rows = [0.0] * k, 0.0, 0.0

    @property
    def detected(self) -> list[bool]:
        least = _LEAST_CONTRAST + _Z * sqrt(self._variance)
        return [contrast > least for contrast in self._contrast]

    def update(self, reports: Reports, weights: Floats, independent: bool) -> None:
        contrast = weights.dot(np.minimum(reports.contrast, MOST_CONTRAST))
        variance = fused_variance(weights.tolist(), reports.contrast_variance.tolist(), independent)
        rows = 2 / variance
        step = max(min(rows / (rows + _MEMORY_ROWS), _LARGEST_STEP), rows / (rows + self._rows))
        self._contrast = towards(self._contrast, contrast.tolist(), step)
        self._variance = (1 - step) ** 2 * self._variance + step**2 * variance
        self._rows += rows
