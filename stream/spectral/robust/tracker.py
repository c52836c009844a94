"""The robust method's node.

Like the paper's, it measures fresh rows along directions learnt before. It differs in three ways.

- Directions are learnt from rows with their volatility divided out, so that the attenuation law
  holds under heavy tails. Spikes are still measured on the raw rows: a crash is not clipped.
- The correction is a factor fixed before the round. A report is then linear in the rows'
  squares, so it is unbiased even for one row, and weighting reports by rows equals pooling them.
- It reports how dispersed the rows are, and how clearly each direction stands out from noise.
"""

from functools import lru_cache
from operator import mul

import numpy as np

from stream.arrays import Floats, Ints
from stream.spectral.local import SMALLEST, Evidence, LocalEstimate, bounded
from stream.spectral.robust.correction import Correction, contrasts, correction
from stream.spectral.robust.dispersion import Dispersion, Moments
from stream.spectral.robust.spectrum import Spectrum, towards
from stream.spectral.robust.staleness import Staleness, synchronised
from stream.spectral.subspace import Subspace

_ROWS_PER_ASSET = 5
"""The default memory. It holds the aspect ratio near 0.1 whatever the size of a round."""

_LEAST_MEMORY = 300
_LARGEST_STEP = 0.2

_ITERATE_AFTER, _CEILING_AFTER = 0.3, 0.7
"""The directions and the noise ceiling move no faster than S, so each is renewed only when the
steps since its last renewal reach this. Small batches then cost little more than their syrk."""

_ITERATE_AT_ONCE = 0.15
"""A step so large that the directions are renewed without waiting."""

_LEAST_MARKET = 1.3
"""The contrast below which the first direction is no market, and has no covariance to put back."""

_HIGHEST_POWER = 6
_FIRST_ITERATIONS = 30
"""Steps of orthogonal iteration for a batch that is all that the node knows."""


class RobustTracker:
    """Measures spikes along directions learnt from volatility-free rows."""

    _subspace: Subspace
    _dispersion: Dispersion
    _staleness: Staleness
    _rows: float
    _precision: list[float]
    """S's variance off the subspace, over its variance along each direction."""
    _out_of_sample: Spectrum
    """The smoothed, volatility-free variance of fresh rows along each direction and off them."""
    _out_of_sample_weight_squares: float
    _aspect_ratio: float
    _correction: Correction | None
    _noise_ceiling: float
    _since_iteration: float
    _since_ceiling: float

    def __init__(self, k: int, p: int, alpha: float | None, seed: int) -> None:
        self._k, self._alpha = k, alpha
        self._subspace = Subspace(k, p, seed)
        self._forget()

    def _forget(self) -> None:
        k, p = self._k, self._subspace.assets
        self._dispersion = Dispersion([3.0] * k + [0.5 + 2 / (p - k)])
        self._staleness = Staleness()
        self._precision, self._correction, self._noise_ceiling = [1.0] * k, None, 1.0
        self._out_of_sample, self._out_of_sample_weight_squares = [0.0] * (k + 1), 0.0
        self._rows = self._aspect_ratio = self._since_iteration = self._since_ceiling = 0.0

    @property
    def subspace(self) -> Subspace:
        return self._subspace

    @property
    def directions(self) -> Floats:
        return self._subspace.directions

    @property
    def _has_market(self) -> bool:
        variances = self._out_of_sample
        return variances[0] > _LEAST_MARKET * max(variances[-1], SMALLEST)

    def update(self, rows: Floats) -> LocalEstimate | None:
        if not len(rows):
            return None
        rows = np.array(rows, dtype=np.float64, order="C")
        (n, p), k = rows.shape, self._k
        squares = _squares(rows, self.directions)

        # Tyler's weights: p over the row's squared Mahalanobis length under the spiked model.
        lengths = np.array([*self._precision, p - k]).dot(squares)
        moved = lengths > SMALLEST
        count = int(np.count_nonzero(moved))
        weights = p / (lengths if count == n else np.where(moved, lengths, np.inf))
        volatility_free = (squares.dot(weights) / max(count, 1)).tolist()

        report = None
        if self._rows >= 2 * k + 2:
            synchrony = 1.0
            if count and self._has_market:
                synchrony = self._staleness.synchrony(
                    rows, self.directions[0], squares[0] * weights
                )
            moments = Moments.of(squares)
            report = self._report(moments, volatility_free, synchrony)
            if any(moments.sums):
                self._dispersion.update(moments)
        if count:
            self._learn(rows, weights, count, volatility_free if report else None)
        return report

    def _report(
        self, moments: Moments, volatility_free: Spectrum, synchrony: float
    ) -> LocalEstimate:
        n, p = moments.n, self._subspace.assets
        factor, undetected = self._correction or correction(
            volatility_free, 1 / n, self._aspect_ratio, p
        )
        corrected = _corrected([total / n for total in moments.sums], factor, p)
        if synchrony < 1:
            corrected = synchronised(corrected, p, synchrony)
        *eigenvalues, noise = map(bounded, corrected)
        evidence = Evidence(
            eigenvalues=tuple(eigenvalues),
            dispersion=tuple(self._dispersion.values),
            batch_dispersion=tuple(moments.dispersion()),
            contrast=tuple(contrasts(volatility_free, self._noise_ceiling)),
            undetected=tuple(undetected),
        )
        spikes = tuple([bounded(eigenvalue - noise) for eigenvalue in eigenvalues])
        return LocalEstimate(n, p, spikes, noise, self._aspect_ratio, evidence, synchrony)

    def _learn(self, rows: Floats, weights: Floats, count: int, measured: Spectrum | None) -> None:
        memory = max(_ROWS_PER_ASSET * rows.shape[1], _LEAST_MEMORY)
        equal_step = count / (count + self._rows)
        step = max(self._alpha or min(count / (count + memory), _LARGEST_STEP), equal_step)
        if measured:
            self._smooth_out_of_sample(measured, count, step)
        self._rows += count
        self._subspace.learn(rows, step, count, weights)
        self._since_iteration += step
        if step >= _ITERATE_AT_ONCE or self._since_iteration >= _ITERATE_AFTER:
            # One power of S for each batch since the last time, so that none is lost by waiting.
            power = min(round(self._since_iteration / step), _HIGHEST_POWER)
            self._iterate(min(self._since_iteration, 1.0), power, equal_step / step)

    def _smooth_out_of_sample(self, measured: Spectrum, count: int, step: float) -> None:
        """Early directions were poor, so what was measured along them is forgotten sooner."""
        squares = self._out_of_sample_weight_squares
        step = max(step, count / (count + self._rows / 3)) if squares else 1.0
        self._out_of_sample = towards(self._out_of_sample, measured, step)
        self._out_of_sample_weight_squares = (1 - step) ** 2 * squares + step**2 / count

    def _iterate(self, step: float, power: int, warming_up: float) -> None:
        """Bring the directions up to date with S, and with them all that depends on them.

        `warming_up` is 1 until the memory is full, and then falls to 0.
        """
        k, p = self._k, self._subspace.assets
        for _ in range(max(1, int(_FIRST_ITERATIONS * step * warming_up / power))):
            shares = self._subspace.iterate(power)
        self._since_iteration, self._aspect_ratio = 0.0, self._subspace.aspect_ratio
        if self._rows > 4 * k:
            noise = (1 - sum(shares)) / (p - k)
            self._precision = [
                max(noise / share, 1e-4) if share > max(noise, 0) else 1.0 for share in shares
            ]
        if squares := self._out_of_sample_weight_squares:
            self._correction = correction(
                self._out_of_sample, squares, self._aspect_ratio, p, step, power
            )
        self._since_ceiling += step
        if self._since_ceiling > _CEILING_AFTER:
            self._noise_ceiling, self._since_ceiling = self._subspace.noise_ceiling(), 0.0

    def reindex(self, source: Ints) -> None:
        share = self._subspace.reindex(source)
        if not share:
            self._forget()
        elif share < 1 and self._rows:
            # S knows less than it did, so the next rows count for more.
            effective_rows = min(self._rows, 1 / self._subspace.weight_squares)
            self._rows = max(effective_rows * share**2, min(self._rows, 2 * self._k + 2))


def _squares(rows: Floats, directions: Floats) -> Floats:
    """Each row's square along each direction, stacked on its mean square off them."""
    k, p = directions.shape
    squares = np.empty((k + 1, len(rows)))
    along, off = squares[:k], squares[k]
    np.square(directions.dot(rows.T), out=along)
    np.vecdot(rows, rows, out=off)
    # (|row|² − Σ along) / (p − k), which rounding can leave a little below 0
    np.abs(_off_subspace(k, p).dot(squares), out=off)
    return squares


@lru_cache(maxsize=64)
def _off_subspace(k: int, p: int) -> Floats:
    return np.array([-1 / (p - k)] * k + [1 / (p - k)])


def _corrected(rayleigh: Spectrum, factor: list[float], p: int) -> Spectrum:
    """The eigenvalues and the noise. What the directions miss lies off them, and is not noise."""
    *along, off = rayleigh
    eigenvalues = list(map(mul, factor, along))
    missed = (sum(eigenvalues) - sum(along)) / (p - len(along))
    return [*eigenvalues, max(off - missed, off / 2)]
