"""How unusual a round's rows are: turbulence and correlation surprise. See docs/signals.md.

The model is the spiked correlation matrix Σ = UΛUᵀ + σ²(I − UUᵀ), under which a row's squared
Mahalanobis length is Σⱼ (uⱼᵀx)²/λⱼ + |x − UUᵀx|²/σ². That costs O(pk), and is never singular.
"""

from dataclasses import dataclass

import numpy as np

from stream.arrays import Floats

_LEAST_ROWS = 24
_LEAST_HALF_LIFE_ROWS = 168
_LOUDEST_ROUND = 10.0
"""A round teaches the model no more than one of this mean square, so no crash takes it over."""
_LEAST_VARIANCE = 1e-5


@dataclass(frozen=True, slots=True)
class Unusual:
    turbulence: float
    """Kritzman and Li (2010): the rows' mean squared Mahalanobis length, over p."""
    correlation_surprise: float | None
    """Kinlaw and Turkington (2013): that, over the same with Σ = I. None if nothing moved."""


class Turbulence:
    """Learns λ and σ² as shares of the total variance, which assets come and go without moving."""

    _squares: Floats
    """Discounted sums of squares along each of the k directions and, last, off them all."""
    _rows: int

    def __init__(self, k: int, half_life_rounds: float) -> None:
        self._half_life_rounds = half_life_rounds
        self._squares, self._rows = np.zeros(k + 1), 0

    def update(self, rows: Floats, directions: Floats) -> Unusual | None:
        """Judge n × p scaled rows along `directions`, Uᵀ, and then learn from them."""
        (n, p), k = rows.shape, len(directions)
        factors = directions.dot(rows.T)
        along, total = np.vecdot(factors, factors).tolist(), float(np.vdot(rows, rows))
        squares, magnitude = np.array([*along, max(total - sum(along), 0.0)]), total / (n * p)

        unusual = None
        if self._rows >= _LEAST_ROWS:
            variances = np.maximum(
                self._squares * (p / sum(self._squares.tolist())), _LEAST_VARIANCE
            )
            variances[k] /= p - k
            turbulence = sum((squares / variances).tolist()) / (n * p)
            unusual = Unusual(turbulence, turbulence / magnitude if magnitude else None)
        if magnitude:
            decay = 0.5 ** min(1 / self._half_life_rounds, n / _LEAST_HALF_LIFE_ROWS)
            self._squares = decay * self._squares + min(1, _LOUDEST_ROUND / magnitude) / p * squares
            self._rows += n
        return unusual
