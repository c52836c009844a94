"""A slow, exponentially weighted covariance of assets that come and go."""

from typing import Annotated, Any

import numpy as np

from stream.arrays import Floats
from stream.market.columns import positions, spread
from stream.runtime.limits import MAX_ASSETS
from stream.state import SavedAs

_DELISTED_BELOW = 0.5**0.25
"""An asset counts as delisted once it has been absent for a quarter of a half-life."""
_DELISTED_SPEED = 8
"""Its past then fades this many times as fast, for the matrix's size sets the cost."""
_FORGOTTEN = 0.01
"""An absent asset is dropped once its presence is below this."""
_WIDE = 256
"""From this many assets, single precision repays importing SciPy."""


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
    _recency: Floats
    """The weight that each asset's last sample has now."""

    def __init__(self) -> None:
        self.symbols, self._matrix, self._counts = (), np.zeros((0, 0)), np.zeros(0)
        self._recency = np.zeros(0)

    def after_load(self) -> None:
        if len(self._recency) != len(self.symbols):  # layout 2 has none
            self._recency = np.ones(len(self.symbols))

    @property
    def presence(self) -> Floats:
        """For each asset, how much of the memory it was there for: 1 for the longest-standing."""
        return np.asarray(self._counts / self._counts.max(initial=0))

    @property
    def trace(self) -> float:
        return float(self._matrix.trace())

    def learn(self, symbols: tuple[str, ...], samples: Floats, decay: float) -> None:
        """Add samples, oldest first, in which NaN marks an absent asset."""
        if symbols != self.symbols:
            self._admit(symbols)
            samples = spread(samples, positions(self.symbols, symbols), np.nan)
        weights, kept = decay ** np.arange(len(samples))[::-1], decay ** len(samples)
        present = ~np.isnan(samples)
        weighted = np.where(present, samples, 0.0) * np.sqrt(weights)[:, None]
        self._matrix *= kept
        self._matrix += weighted.T @ weighted
        self._counts = kept * self._counts + weights @ present
        self._recency = np.maximum(kept * self._recency, (weights[:, None] * present).max(axis=0))
        if (delisted := self._recency < _DELISTED_BELOW).any():
            fade = kept ** ((_DELISTED_SPEED - 1) / 2)
            self._matrix[:, delisted] *= fade
            self._matrix[delisted] *= fade
            self._counts[delisted] *= fade**2

    def leading(self, count: int, *, vectors: bool) -> tuple[Floats, Floats | None]:
        """The `count` largest eigenvalues, largest first, and their eigenvectors as columns."""
        found: Any
        if (p := len(self._matrix)) < _WIDE:
            scale, found = 1.0, (np.linalg.eigh if vectors else np.linalg.eigvalsh)(self._matrix)
        else:
            from scipy.linalg import eigh

            scale, single = self.trace, np.empty((p, p), np.float32)
            found = eigh(
                np.multiply(self._matrix, 1 / scale, out=single).T,
                lower=False,
                eigvals_only=not vectors,
                subset_by_index=(p - count, p - 1) if vectors else None,
                overwrite_a=True,
                check_finite=False,
            )
        values = scale * (found[0] if vectors else found)[::-1][:count].astype(np.float64)
        return np.maximum(values, 0.0), found[1][:, ::-1][:, :count] if vectors else None

    def _admit(self, symbols: tuple[str, ...]) -> None:
        """Make room for `symbols`, keeping as many of the remembered assets as the limit allows."""
        presence = dict(zip(self.symbols, self.presence.tolist(), strict=True))
        left = [name for name in presence.keys() - symbols if presence[name] >= _FORGOTTEN]
        left.sort(key=lambda name: (-presence[name], name))
        everyone = tuple(sorted([*symbols, *left[: max(MAX_ASSETS - len(symbols), 0)]]))
        if everyone != self.symbols:
            source = positions(everyone, self.symbols)
            old = self._matrix if self.symbols else np.zeros((1, 1))
            self._matrix = old.take(source, axis=0).take(source, axis=1)
            self._matrix[source < 0] = self._matrix[:, source < 0] = 0.0
            self._counts = spread(self._counts, source, 0.0)
            self.symbols, self._recency = everyone, spread(self._recency, source, 0.0)
