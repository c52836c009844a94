"""Smoothing over rounds, without a step size to choose.

A bank of Kalman filters follows each spike, and the noise. All variances are relative to the
square of the series' eigenvalue, because that is how a variance's error scales.

Two things happen too quickly for the bank to learn. A jump, far beyond sampling error, resets
every filter at once. And when rounds keep differing by more than sampling error explains, the
excess is real though passing, so the estimate is smoothed less.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stream.arrays import Floats
from stream.spectral.local import SMALLEST
from stream.spectral.robust.kalman import FilterBank
from stream.spectral.robust.spectrum import Spectrum

_JUMP_Z = 4.0
_LARGEST_JUMP = 1e9

_CRASH_RATIO = 4.0
"""The rise of an eigenvalue, as a factor, beyond which the estimate follows the round."""

_SAMPLING_SURPRISE = 1.5
"""The mean squared z-score up to which rounds differ by sampling error alone."""

_STEP = 0.03


@dataclass(slots=True)
class Smoother:
    """Follows k spikes and the noise. Each array has a value for each of these series."""

    estimate: Spectrum
    """A spike's may be below 0."""
    variance: Spectrum
    _filters: FilterBank
    _forecast: Spectrum
    _forecast_variance: Floats
    _usual_variance: Floats
    _usual_surprise: Floats

    @classmethod
    def start(cls, observed: Spectrum, variance: Spectrum) -> Self:
        variances = variance.stack()
        return cls(
            estimate=observed,
            variance=variance,
            _filters=FilterBank.start(observed.stack(), variances),
            _forecast=observed,
            _forecast_variance=variances,
            _usual_variance=variances.copy(),
            _usual_surprise=np.ones_like(variances),
        )

    def update(self, observed: Spectrum, variance: Spectrum, batch_variance: Spectrum) -> None:
        """Take in a round, given its variance: from earlier rounds, and from its own rows."""
        value, sampling = observed.stack(), variance.stack()
        eigenvalue, expected = eigenvalues(observed).stack(), eigenvalues(self._forecast).stack()
        ratio = eigenvalue / expected

        widest = np.maximum(sampling, batch_variance.stack())
        surprise = _deviance(ratio) / (widest + self._forecast_variance)
        excess = surprise / self._overdispersion - _JUMP_Z**2
        jump = np.minimum(np.maximum(excess, 0.0), _LARGEST_JUMP)
        # A crash can be one row, and so no surprise. It is followed for its size alone, and the
        # filters learn only the start of it, or the slow ones would carry it for days.
        crash = np.maximum(ratio / (_CRASH_RATIO + 3 * sampling), 1.0)
        learnt = np.where(jump, value, value - (eigenvalue - eigenvalue / crash))

        inflation = np.maximum(self._usual_surprise, 1.0)
        deviation = expected * np.sqrt((sampling + self._forecast_variance) * inflation)
        error_scale = np.maximum(deviation, np.abs(eigenvalue - expected) / 3)
        self._usual_variance += _STEP * (sampling - self._usual_variance)
        self._usual_surprise += _STEP * (np.minimum(surprise, 9 * inflation) - self._usual_surprise)

        self._filters.predict(self._usual_variance, jump * sampling)
        weights = self._filters.correct(learnt, sampling, error_scale)
        mean, mean_variance = self._mix(weights, expected)

        smoothed = 1 / np.maximum(crash, self._overdispersion)
        raw = 1 - smoothed
        self.estimate = Spectrum.unstack(smoothed * mean + raw * value)
        self.variance = Spectrum.unstack(smoothed * mean_variance + raw * sampling)

    @property
    def _overdispersion(self) -> Floats:
        """How many times more the rounds have varied than sampling error explains."""
        return np.maximum(self._usual_surprise / _SAMPLING_SURPRISE, 1.0)

    def _mix(self, weights: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """The filters' mean, and their variance within and between. Also renews the forecast."""
        filters = self._filters
        mean = np.vecdot(weights, filters.level)
        within = np.vecdot(weights, filters.level_variance)
        between = np.vecdot(weights, np.square(filters.level - mean[:, None]))
        self._forecast = Spectrum.unstack(mean + np.vecdot(weights, filters.slope))
        self._forecast_variance = np.vecdot(weights, filters.next_level_variance)
        return mean, within + between / np.square(np.maximum(expected, np.abs(mean)))


def eigenvalues(spectrum: Spectrum) -> Spectrum:
    """λ + σ² for each spike, and σ². None is below the noise."""
    noise = max(spectrum.noise, SMALLEST)
    return Spectrum(np.maximum(spectrum.spikes, 0.0) + noise, noise)


def _deviance(ratio: Floats) -> Floats:
    """About (ratio − 1)², but slower far out, where a mean of squares has long tails."""
    log = np.log(ratio)
    return np.where(ratio > 1, log * log, 2 * (ratio - 1 - log))
