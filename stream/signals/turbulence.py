"""How unusual a round's rows are: turbulence and correlation surprise. See docs/signals.md.

The model is the spiked correlation matrix Σ = UΛUᵀ + σ²(I − UUᵀ), under which a row's squared
Mahalanobis length is Σⱼ (uⱼᵀx)²/λⱼ + |x − UUᵀx|²/σ². That costs O(pk), and is never singular.
Turbulence is its mean over p (Kritzman and Li, 2010). Correlation surprise is that over the same
with Σ = I (Kinlaw and Turkington, 2013).
"""

from operator import truediv

import numpy as np

from stream.arrays import Floats
from stream.market.rows import Rows
from stream.runtime.settings import Model
from stream.signals.declaration import Chart, Key, Line, Readings, Signal, Unsigned

_LEAST_ROWS = 24
_LEAST_HALF_LIFE_ROWS = 168
_MAX_ROUND_WEIGHT = 10.0
"""A round's mean square is capped at this when it is learnt, so that no crash dominates."""
_LEAST_VARIANCE = 1e-5


class Turbulence:
    """Learns λ and σ² as shares of the total variance, which assets come and go without moving."""

    _squares: list[float]
    """Discounted sums of squares along each of the k directions and, last, off them all."""
    _rows: int

    def __init__(self, model: Model) -> None:
        self._half_life_rounds = model.half_life / model.round
        self._squares, self._rows = [0.0] * (model.k + 1), 0

    def update(self, rows: Rows, directions: Floats) -> Readings:
        """Judge the scaled rows along `directions`, Uᵀ, and then learn from them."""
        x = rows.values
        (n, p), k = x.shape, len(directions)
        factors = directions.dot(x.T)
        along, total = np.vecdot(factors, factors).tolist(), float(np.vdot(x, x))
        squares, magnitude = [*along, max(total - sum(along), 0.0)], total / (n * p)

        readings = {}
        if self._rows >= _LEAST_ROWS:
            scale = p / sum(self._squares)
            variances = [max(scale * learnt, _LEAST_VARIANCE) for learnt in self._squares]
            variances[k] /= p - k
            readings["turbulence"] = sum(map(truediv, squares, variances)) / (n * p)
            if magnitude:
                readings["correlation_surprise"] = readings["turbulence"] / magnitude
        if magnitude:
            decay = 0.5 ** min(1 / self._half_life_rounds, n / _LEAST_HALF_LIFE_ROWS)
            weight = min(1, _MAX_ROUND_WEIGHT / magnitude) / p
            self._squares = [decay * self._squares[j] + weight * squares[j] for j in range(k + 1)]
            self._rows += n
        return readings


SIGNAL = Signal(
    "turbulence",
    order=30,
    readings={"turbulence": Unsigned, "correlation_surprise": Unsigned},
    reader=Turbulence,
    keys=(
        Key("turbulence", "How unusual the latest round was; 1 is ordinary."),
        Key("correlation_surprise", "Turbulence over what it would be with correlations ignored."),
    ),
    charts=(
        Chart(
            "turbulence",
            "Turbulence",
            "How unusual the round's moves were.",
            "fragility",
            (Line("turbulence", "c2", "turbulence"),),
            log=True,
            peaks=True,
        ),
        Chart(
            "surprise",
            "Correlation surprise",
            "High when the usual correlations break.",
            "fragility",
            (Line("surprise", "c2", "correlation_surprise"),),
        ),
    ),
    scored={"turbulence": None, "correlation_surprise": None},
)
