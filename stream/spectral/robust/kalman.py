"""A bank of Kalman filters on each of several series, mixed by how well each has predicted.

Some filters take a series for a wandering level and some for a level with a wandering slope, from
nearly still to nearly memoryless. The arrays are series × filters.
"""

from dataclasses import dataclass
from typing import Self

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
_LARGEST_LOSS = 20.0
"""The most that one round can take from a filter's log weight."""


@dataclass(slots=True)
class FilterBank:
    level: Floats
    slope: Floats
    level_variance: Floats
    covariance: Floats
    slope_variance: Floats
    log_weight: Floats

    @classmethod
    def start(cls, value: Floats, variance: Floats) -> Self:
        ones = np.ones((len(value), len(_LOG_PRIOR)))
        return cls(
            level=ones * value[:, None],
            slope=0 * ones,
            level_variance=ones * variance[:, None],
            covariance=0 * ones,
            slope_variance=_FIRST_SLOPE_VARIANCE * variance[:, None],
            log_weight=ones * _LOG_PRIOR,
        )

    def predict(self, usual_variance: Floats, jump_variance: Floats) -> None:
        """x ← Fx and P ← FPFᵀ + Q, where F adds the slope to the level."""
        usual, jump = usual_variance[:, None], jump_variance[:, None]
        self.level += self.slope
        self.level_variance = self.next_level_variance + _LEVEL_NOISE * usual + jump
        self.covariance += self.slope_variance
        self.slope_variance += _SLOPE_NOISE * usual

    def correct(self, value: Floats, variance: Floats, error_scale: Floats) -> Floats:
        """Take in a measurement, and score each filter's error. Returns the filters' weights."""
        error, measurement_variance = value[:, None] - self.level, variance[:, None]
        error_variance = self.level_variance + measurement_variance
        level_gain = self.level_variance / error_variance
        slope_gain = self.covariance / error_variance
        self.level += level_gain * error
        self.slope += slope_gain * error
        self.slope_variance -= slope_gain * self.covariance
        self.level_variance = level_gain * measurement_variance
        self.covariance = slope_gain * measurement_variance

        z = np.minimum(np.abs(error / error_scale[:, None]), (2 * _LARGEST_LOSS) ** 0.5)
        self.log_weight = _DISCOUNT * self.log_weight + _PULL_TO_PRIOR - z * z / 2
        self.log_weight -= np.logaddexp.reduce(self.log_weight, axis=1, keepdims=True)
        weights: Floats = np.exp(self.log_weight)
        return weights

    @property
    def next_level_variance(self) -> Floats:
        """The variance of level + slope."""
        return self.level_variance + 2 * self.covariance + self.slope_variance
