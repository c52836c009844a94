"""Smoothing over rounds, without a step size to choose.

A bank of Kalman filters runs on each series. Some take it for a wandering level and some for a
level with a wandering slope, from nearly still to nearly memoryless. They are mixed by how well
each has lately predicted the next round. All variances are relative to the square of the
series' eigenvalue, because that is how a variance's error scales.

Two things happen too quickly for the mix to learn. A jump, far beyond sampling error, resets
every filter at once. And when rounds keep differing by more than sampling error explains, the
excess is real though passing, so the estimate leans towards the round in hand.
"""

from collections.abc import Sequence
from math import log, sqrt

import numpy as np

from stream.arrays import State
from stream.spectral.local import SMALLEST

_LEVEL_GAINS = np.array([0.004, 0.012, 0.03, 0.07, 0.15, 0.3, 0.5, 0.7, 0.9])
_SLOPE_BANDS = np.array([0.03, 0.06, 0.1, 0.16, 0.25, 0.4, 0.65])

# Each filter's process noise in units of the usual measurement variance.
_LEVEL_NOISE = np.r_[_LEVEL_GAINS**2 / (1 - _LEVEL_GAINS), 0 * _SLOPE_BANDS]
_SLOPE_NOISE = np.r_[0 * _LEVEL_GAINS, _SLOPE_BANDS**4]
_FIRST_SLOPE = np.r_[0 * _LEVEL_GAINS, _SLOPE_BANDS**3]

_PRIOR = np.r_[np.log(_LEVEL_GAINS[0] / _LEVEL_GAINS) / 2, np.full(len(_SLOPE_BANDS), -1.2)]
"""Each filter's log weight while the rounds favour none. It leans to the slow ones, because
rounds rule out a filter that is too slow much sooner than one that is a little too quick."""

_DISCOUNT = 0.99
_SHARPNESS = sqrt(0.5)
_WORST_MISS = sqrt(20.0)
"""Caps what one round can cost a filter's log weight, at its square."""

_JUMP = 4.0
"""The z-score beyond which a round is a jump."""

_CRASH = 4.0
"""The rise of an eigenvalue, as a factor, beyond which the estimate leans towards the round."""

_CALM = 1.5
"""The mean squared z-score up to which rounds differ by sampling error alone."""

_STEP = 0.03

# The bank is one array, of these quantities by series by filter. On arrays so small NumPy's time
# goes on calls and not on arithmetic, so each linear step is a single matrix product.
_LEVEL, _SLOPE, _LEVEL_VARIANCE, _COVARIANCE, _SLOPE_VARIANCE, _SCORE, _SQUARE, _ONE = range(8)

_PREDICT = np.eye(8)
_PREDICT[_LEVEL, _SLOPE] = _PREDICT[_COVARIANCE, _SLOPE_VARIANCE] = 1
_PREDICT[_LEVEL_VARIANCE, [_COVARIANCE, _SLOPE_VARIANCE]] = 2, 1
_PREDICT[_SCORE, _SCORE] = _DISCOUNT

# Spreads a series' seven terms over the filters: what is added to each of the three variances
# and to the score; then the round's value, its variance, and the weight of a miss.
_SPREAD = np.zeros((7, 7, len(_PRIOR)))
_SPREAD[0, 0], _SPREAD[0, 1], _SPREAD[2, 0] = _LEVEL_NOISE, 1, _SLOPE_NOISE
_SPREAD[3, 2], _SPREAD[3, 3] = 1, (1 - _DISCOUNT) * _PRIOR
_SPREAD[4, 4] = _SPREAD[5, 5] = _SPREAD[6, 6] = 1


class Smoother:
    """Follows k spikes and, last, the noise."""

    def __init__(self, size: int) -> None:
        self._bank = np.zeros((8, size, len(_PRIOR)))
        # For each series: the usual variance, the usual surprise, the next value as foreseen,
        # that forecast's variance, and the sum of the filters' weights.
        self._series: list[list[float]] = []
        self.values: list[float] = []
        """The estimates, once there are any. A spike's may be below 0."""
        self.variances: list[float] = []
        """Their variances, relative to the squares of their eigenvalues."""

    def update(self, seen: list[float], variances: list[float], batch: list[float]) -> None:
        """Take in a round, given its relative variances: as foreseen, and from its own rows."""
        if not self.values:
            self._start(seen, variances)
            return
        # These loops spell out `min` and `max`, whose calls cost more than the arithmetic.
        expected = eigenvalues([series[2] for series in self._series])
        terms, leans = [], []
        for j, now in enumerate(eigenvalues(seen)):
            usual, typical, _, doubt, total = series = self._series[j]
            variance, then = variances[j], expected[j]
            ratio, gap = now / then, abs(now - then) / 3
            surprise = _deviance(ratio) / ((variance if variance > batch[j] else batch[j]) + doubt)
            rough = typical if typical > 1 else 1.0
            excess = surprise / (typical / _CALM if typical > _CALM else 1.0) - _JUMP**2
            reset = variance * min(excess, 1e9) if excess > 0 else 0.0
            usual += _STEP * (variance - usual)
            typical += _STEP * ((surprise if surprise < 9 * rough else 9 * rough) - typical)
            series[0], series[1] = usual, typical
            error = sqrt((variance + doubt) * rough) * then
            sharpness = _SHARPNESS / (error if error > gap else gap)
            # A crash can be one row, and so no surprise. It is followed for its size alone, and the
            # filters learn only the start of it, or the slow ones would carry it for days.
            crash = ratio / (_CRASH + 3 * variance)
            learnt = seen[j] - now + now / crash if crash > 1 and not reset else seen[j]
            terms.append((usual, reset, -_DISCOUNT * log(total), 1.0, learnt, variance, sharpness))
            unrest = crash if crash > typical / _CALM else typical / _CALM
            leans.append(1 - 1 / unrest if unrest > 1 else 0.0)

        self.values, self.variances = [], []
        for j, sums in enumerate(self._filter(terms)):
            level, slope, within, covariance, slope_variance, _, square, total = sums
            mean, lean, series = level / total, leans[j], self._series[j]
            doubt = (within + 2 * covariance + slope_variance) / total
            series[2], series[3], series[4] = mean + slope / total, doubt, total
            scale = expected[j] if expected[j] > abs(mean) else mean
            between = abs(square / total - mean * mean) / (scale * scale)
            self.values.append(mean + lean * (seen[j] - mean))
            self.variances.append((1 - lean) * (between + within / total) + lean * variances[j])

    def _start(self, seen: list[float], variances: list[float]) -> None:
        bank, spread = self._bank, np.array(variances)[:, None]
        bank[_LEVEL], bank[_LEVEL_VARIANCE] = np.array(seen)[:, None], spread
        bank[_SLOPE_VARIANCE], bank[_SCORE], bank[_ONE] = spread * _FIRST_SLOPE, _PRIOR, 1.0
        self._series = [[v, 1.0, s, v, 1.0] for s, v in zip(seen, variances, strict=True)]
        self.values, self.variances = list(seen), list(variances)

    def _filter(self, terms: Sequence[tuple[float, ...]]) -> list[list[float]]:
        """Step every filter. Returns each series' quantities, summed with the filters' weights."""
        self._bank = bank = _PREDICT.dot(self._bank.reshape(8, -1)).reshape(self._bank.shape)
        inputs = np.array(terms) @ _SPREAD
        bank[_LEVEL_VARIANCE:_SQUARE] += inputs[:4]
        level, variance, covariance = bank[_LEVEL], bank[_LEVEL_VARIANCE], bank[_COVARIANCE]
        slope, slope_variance, score = bank[_SLOPE], bank[_SLOPE_VARIANCE], bank[_SCORE]
        miss, measured = inputs[4] - level, inputs[5]
        score -= np.square(np.minimum(np.abs(miss * inputs[6]), _WORST_MISS))
        total = variance + measured
        gain, slope_gain = variance / total, covariance / total
        level += gain * miss
        slope += slope_gain * miss
        slope_variance -= slope_gain * covariance
        np.multiply(gain, measured, out=variance)
        np.multiply(slope_gain, measured, out=covariance)
        np.square(level, out=bank[_SQUARE])
        sums: list[list[float]] = np.vecdot(bank, np.exp(score)).T.tolist()
        return sums

    def snapshot(self) -> State:
        return {
            "bank": self._bank.copy(),
            "series": [list(series) for series in self._series],
            "values": list(self.values),
            "variances": list(self.variances),
        }

    def restore(self, state: State) -> None:
        self._bank = np.array(state["bank"], dtype=np.float64, order="C")
        self._series = [list(series) for series in state["series"]]
        self.values, self.variances = list(state["values"]), list(state["variances"])


def eigenvalues(values: list[float]) -> list[float]:
    """The eigenvalues of these spikes, and last the noise. None is below the noise."""
    noise = max(values[-1], SMALLEST)
    levels = [spike + noise if spike > 0 else noise for spike in values]
    levels[-1] = noise
    return levels


def _deviance(ratio: float) -> float:
    """About (ratio − 1)², but slower far out, where a mean of squares has long tails."""
    return log(ratio) ** 2 if ratio > 1 else 2 * (ratio - 1 - log(ratio))
