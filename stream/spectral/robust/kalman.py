"""A bank of Kalman filters on each of several series, mixed by how well each has predicted.

Some filters take a series for a wandering level and some for a level with a wandering slope, from
nearly still to nearly memoryless. The arrays are series × filters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from stream.arrays import Floats

_LEVEL_GAINS = np.array([0.004, 0.012, 0.03, 0.07, 0.15, 0.3, 0.5, 0.7, 0.9])
_SLOPE_BANDWIDTHS = np.array([0.03, 0.06, 0.1, 0.16, 0.25, 0.4, 0.65])

# In units of the usual measurement variance
_LEVEL_NOISE = np.r_[_LEVEL_GAINS**2 / (1 - _LEVEL_GAINS), 0 * _SLOPE_BANDWIDTHS]
_SLOPE_NOISE = np.r_[0 * _LEVEL_GAINS, _SLOPE_BANDWIDTHS**4]
_FIRST_SLOPE_VARIANCE = np.r_[0 * _LEVEL_GAINS, _SLOPE_BANDWIDTHS**3]

_LOG_PRIOR = np.r_[np.log(_LEVEL_GAINS[0] / _LEVEL_GAINS) / 2, [-1.2] * len(_SLOPE_BANDWIDTHS)]
"""Each filter's log weight while the rounds favour none. It is highest for the slow ones, because
rounds rule out a filter that is too slow much sooner than one that is a little too quick."""

_DISCOUNT = 0.99
_PULL_TO_PRIOR = (1 - _DISCOUNT) * _LOG_PRIOR
_LARGEST_Z = 40**0.5
"""So one round can take at most 20 from a filter's log weight."""


class Measurement(NamedTuple):
    """One series' round, as its filters take it."""

    value: float
    variance: float
    usual_variance: float
    jump_variance: float
    error_scale: float
    """The error that counts as one deviation when the filters are scored."""


@dataclass(slots=True)
class FilterBank:
    _moments: Floats
    """Five arrays: the level, the slope, the level's variance, their covariance, the slope's."""
    _log_weight: Floats

    @classmethod
    def start(cls, values: list[float], variances: list[float]) -> Self:
        value, variance = _for_each_filter(list(zip(values, variances, strict=True)))
        zero = np.zeros_like(value)
        moments = [value, zero, variance, zero, _FIRST_SLOPE_VARIANCE * variance]
        return cls(np.array(moments), zero + _LOG_PRIOR)

    def update(self, measurements: list[Measurement]) -> None:
        value, variance, usual_variance, jump_variance, error_scale = _for_each_filter(measurements)
        level, slope, level_variance, covariance, slope_variance = self._moments

        # Predict: x ← Fx and P ← FPFᵀ + Q, where F adds the slope to the level.
        level += slope
        level_variance += covariance
        covariance += slope_variance
        level_variance += covariance + _LEVEL_NOISE * usual_variance + jump_variance
        slope_variance += _SLOPE_NOISE * usual_variance

        # Correct
        error, error_variance = value - level, level_variance + variance
        slope_gain, left = covariance / error_variance, variance / error_variance
        level += level_variance / error_variance * error
        slope += slope_gain * error
        slope_variance -= slope_gain * covariance
        level_variance *= left
        covariance *= left

        # Score
        z = np.minimum(np.abs(error / error_scale), _LARGEST_Z)
        self._log_weight = _DISCOUNT * self._log_weight + _PULL_TO_PRIOR - z * z / 2
        self._log_weight -= np.logaddexp.reduce(self._log_weight, axis=1, keepdims=True)

    def mix(self) -> tuple[list[list[float]], list[float]]:
        """For each series, the weighted means of the five moments, and the levels' variance."""
        weights = np.exp(self._log_weight)
        means = np.vecdot(weights, self._moments)
        between = np.vecdot(weights, np.square(self._moments[0] - means[0, :, None]))
        return means.T.tolist(), between.tolist()


def _for_each_filter(series: Sequence[tuple[float, ...]]) -> Floats:
    """Each field as series × filters. Small arrays are much quicker when their shapes agree."""
    numbers = np.fromiter(chain(*zip(*series, strict=True)), np.float64)
    return numbers.repeat(len(_LOG_PRIOR)).reshape(-1, len(series), len(_LOG_PRIOR))
