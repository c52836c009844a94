"""A slow, exponentially weighted covariance of assets that come and go."""

from typing import Annotated

import numpy as np

from stream.arrays import Floats
from stream.market.columns import positions, spread
from stream.runtime.limits import MAX_ASSETS
from stream.state import SavedAs

_FORGOTTEN = 1e-3
"""An absent asset is dropped once its presence is below this."""
_WIDE = 256
"""From this many assets, finding only the leading eigenvalues repays importing SciPy."""


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(matrix[np.tri(len(matrix), dtype=bool)])


def _symmetric(triangle: Floats) -> Floats:
    lower = np.tri(int(np.sqrt(2 * len(triangle))), dtype=bool)
    matrix = np.empty(lower.shape)
    matrix[lower] = matrix.T[lower] = triangle
    return matrix


class SlowCovariance:
    """S = Σₜ decayᵗ xₜxₜᵀ, where t counts back from the latest sample.

    An absent asset's return counts as 0. So a newcomer's weight grows from nothing and a leaver's
    fades, and neither makes a step.
    """

    symbols: tuple[str, ...]
    _matrix: Annotated[Floats, SavedAs(_triangle, _symmetric)]
    _counts: Floats
    """The same discounted sum, of 1 wherever an asset was present."""

    def __init__(self) -> None:
        self.symbols, self._matrix, self._counts = (), np.zeros((0, 0)), np.zeros(0)

    @property
    def presence(self) -> Floats:
        """For each asset, how much of the memory it was there for: 1 for the longest-standing."""
        return np.asarray(self._counts / self._counts.max())

    @property
    def trace(self) -> float:
        return float(self._matrix.trace())

    def learn(self, symbols: tuple[str, ...], samples: Floats, decay: float) -> None:
        """Add samples, oldest first, in which NaN marks an absent asset."""
        if symbols != self.symbols:
            self._admit(symbols)
            samples = spread(samples, positions(self.symbols, symbols), np.nan)
        weights = decay ** np.arange(len(samples))[::-1]
        weighted = np.nan_to_num(samples) * np.sqrt(weights)[:, None]
        self._matrix *= decay ** len(samples)
        self._matrix += weighted.T @ weighted
        self._counts = decay ** len(samples) * self._counts + weights @ ~np.isnan(samples)

    def leading(self, count: int) -> tuple[Floats, Floats]:
        """The `count` largest eigenvalues, largest first, and their eigenvectors as columns."""
        p = len(self._matrix)
        if p < _WIDE:
            values, vectors = np.linalg.eigh(self._matrix)
        else:
            from scipy.linalg import eigh

            unit = (self._matrix / self.trace).astype(np.float32)
            values, vectors = eigh(unit, subset_by_index=(p - count, p - 1), check_finite=False)
            values = self.trace * values.astype(np.float64)
        return np.maximum(values[::-1][:count], 0.0), vectors[:, ::-1][:, :count]

    def _admit(self, symbols: tuple[str, ...]) -> None:
        """Make room for `symbols`, keeping as many of the remembered assets as the limit allows."""
        presence = dict(zip(self.symbols, self.presence, strict=True)) if self.symbols else {}
        left = [name for name in presence.keys() - symbols if presence[name] >= _FORGOTTEN]
        left.sort(key=lambda name: (-presence[name], name))
        everyone = tuple(sorted([*symbols, *left[: max(MAX_ASSETS - len(symbols), 0)]]))
        if everyone != self.symbols:
            source = positions(everyone, self.symbols)
            self._matrix = spread(spread(self._matrix, source, 0.0).T, source, 0.0)
            self.symbols, self._counts = everyone, spread(self._counts, source, 0.0)
