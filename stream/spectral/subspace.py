"""A node's memory: a running covariance S, its top k directions U, and the rows behind them."""

from math import isqrt, sqrt
from typing import Annotated

import numpy as np

from stream.arrays import Floats, Ints
from stream.state import SavedAs

_IN_PLACE_FROM = 256
"""From this many assets, working on one triangle of S in place repays importing SciPy."""

_BLOCK = 128

_SHIFT = 1e-12
"""Added to S, relative to its trace, so that a direction along which S is 0 stays put."""

_RESOLUTION = 1e-8
"""A power of S may shrink one direction this much against another before rounding swamps it."""


def _to_triangle(matrix: Floats) -> Floats:
    return matrix[_upper(len(matrix))]


def _from_triangle(triangle: Floats) -> Floats:
    p = isqrt(2 * len(triangle))
    matrix = np.zeros((p, p))
    matrix[_upper(p)] = triangle
    return _mirror(matrix)


class Subspace:
    """Exponentially weighted second moments, followed by orthogonal iteration."""

    directions: Floats
    """Uᵀ, k × p. It is replaced, and never changed in place."""
    weight_squares: float
    """The sum of the rows' squared weights: one over their effective number."""
    _matrix: Annotated[Floats, SavedAs(_to_triangle, _from_triangle)]
    """For large p, only the upper triangle is kept up to date."""
    _scale: float
    """S is this times the matrix, so that forgetting costs no pass over it."""

    def __init__(self, k: int, p: int, seed: int) -> None:
        self._k, self._seed = k, seed
        self._start(p)

    def _start(self, p: int) -> None:
        draws = np.random.default_rng(self._seed).standard_normal((self._k, p))
        self.directions = _orthonormal(draws)
        self.weight_squares = 0.0
        self._matrix = np.zeros((p, p))
        self._scale = 1.0

    @property
    def assets(self) -> int:
        return len(self._matrix)

    @property
    def aspect_ratio(self) -> float:
        """c: assets over the effective number of rows."""
        return self.assets * self.weight_squares

    def covariance(self) -> Floats:
        """S in full."""
        return self._scale * _mirror(self._matrix)

    def fill(self, variance: float) -> None:
        """Make an empty S that multiple of the identity."""
        np.fill_diagonal(self._matrix, variance / self._scale)

    def learn(self, rows: Floats, step: float, count: int, weights: Floats | float = 1.0) -> None:
        """S ← (1 − α)S + α Σ weight · row rowᵀ / count. This overwrites `rows`."""
        columns = rows.T
        columns *= np.sqrt(weights * (self._make_room(step, count) / count))
        if len(columns) < _IN_PLACE_FROM:
            self._matrix += columns @ rows
        else:
            from scipy.linalg.blas import dsyrk

            dsyrk(1.0, columns, beta=1.0, c=self._matrix.T, lower=1, overwrite_c=1)

    def learn_covariance(self, covariance: Floats, step: float, count: int) -> None:
        """S ← (1 − α)S + αŜ, for the covariance Ŝ of `count` rows."""
        weight = self._make_room(step, count)
        self._matrix += weight * covariance

    def _make_room(self, step: float, count: int) -> float:
        """S ← (1 − α)S. Returns α in the units of the stored matrix."""
        self.weight_squares = (1 - step) ** 2 * self.weight_squares + step * step / count
        self._scale *= 1 - step
        if self._scale < 1e-30:
            self._matrix *= self._scale
            # Subnormal numbers, which a constant asset's entries would decay to, are very slow.
            self._matrix[np.abs(self._matrix) < 1e-200] = 0.0
            self._scale = 1.0
        return step / self._scale

    def iterate(self, power: int = 1) -> list[float]:
        """U ← QR(SU), with up to that power of S.

        Returns the share of S's trace along each of the old directions.
        """
        trace = float(self._matrix.trace())
        if trace <= 0:
            return [0.0] * self._k
        image = self._image(self.directions)
        image /= trace
        shares: list[float] = np.vecdot(image, self.directions).tolist()
        least, most = min(shares), max(shares)
        for exponent in range(2, power + 1):
            if least**exponent <= _RESOLUTION * most**exponent:
                break
            image = self._image(image)
            image /= trace * most
        image += _SHIFT * self.directions
        self.directions = _orthonormal(image)
        return shares

    def noise_ceiling(self) -> float:
        """How far above their mean the noisiest assets' own variances reach: 1 if all are equal.

        A direction that gathers those assets stands out by this much without being a factor.
        """
        directions, image = self.directions, self._image(self.directions)
        within = image.dot(directions.T).dot(directions)
        own = self._matrix.diagonal() - (directions * (2 * image - within)).sum(axis=0)
        room = 1 - np.square(directions).sum(axis=0)
        total, dimensions = float(own.sum()), self.assets - self._k
        if total <= _SHIFT * self._matrix.trace():
            return 1.0
        own *= dimensions / total
        relative = own / np.maximum(room, 1e-3)
        # Equal variances would differ too, by sampling: about two over the number of rows.
        spread = float(relative.dot(own)) / dimensions - 1 - 3 * self.weight_squares
        return max(min(1 + 2 * sqrt(max(spread, 0.0)), float(relative.max())), 1.0)

    def _image(self, vectors: Floats) -> Floats:
        """S times each row, in the units of the stored matrix."""
        if self.assets < _IN_PLACE_FROM:
            image: Floats = vectors.dot(self._matrix)
            return image
        from scipy.linalg.blas import dsymv

        return np.array([dsymv(1.0, self._matrix.T, u, lower=1) for u in vectors])

    def reindex(self, source: Ints) -> float:
        """Change the assets. Returns the share of them that is known, or 0 after a fresh start.

        A newcomer starts as the average asset plus noise of its own. In a market that is close
        to the truth, so the first spike does not dip while its loading is being learnt.
        """
        known = source >= 0
        kept = source[known]
        if len(kept) <= self._k:
            self._start(len(source))
            return 0.0
        old, new = _mirror(self._matrix), np.flatnonzero(~known)
        self._matrix = old.take(source, axis=0).take(source, axis=1)
        if len(new):
            means = known.dot(self._matrix) / len(kept)
            means[new] = means[known].mean()
            self._matrix[new], self._matrix[:, new] = means, means[:, None]
            self._matrix[new, new] = old.diagonal()[kept].mean()
        place = np.where(known, np.cumsum(known) - 1, len(kept))
        loadings = self.directions[:, kept]
        self.directions = _orthonormal(np.c_[loadings, loadings.mean(axis=1)][:, place])
        return len(kept) / len(source)


def _upper(p: int) -> np.typing.NDArray[np.bool_]:
    return ~np.tri(p, k=-1, dtype=bool)


def _mirror(matrix: Floats) -> Floats:
    """Copy the upper triangle to the lower one, in place. Blocks keep that within the cache."""
    for start in range(0, len(matrix), _BLOCK):
        rows = slice(start, start + _BLOCK)
        matrix[rows, :start] = matrix[:start, rows].T
        corner = matrix[rows, rows]
        corner[:] = np.where(_upper(len(corner)), corner, corner.T)
    return matrix


def _orthonormal(vectors: Floats) -> Floats:
    """The Q of a QR, as rows. For a few vectors, Gram–Schmidt is quicker than a call to LAPACK."""
    basis = np.array(vectors, order="C")
    for j, row in enumerate(basis):
        after = row.dot(row)
        # A pass leaves a vector orthogonal only if it does not cancel most of it.
        for _ in range(2):
            before = after
            if j:
                row -= basis[:j].dot(row).dot(basis[:j])
                after = row.dot(row)
            if after > before / 100:
                break
        else:
            return np.ascontiguousarray(np.linalg.qr(vectors.T)[0].T)
        row /= sqrt(after)
    return basis
