"""Smoothing over rounds, without a step size to choose.

A bank of Kalman filters follows each spike, and the noise. All variances are relative to the
square of the series' eigenvalue, because that is how a variance's error scales.

Two things happen too quickly for the bank to learn. A jump, far beyond sampling error, resets
every filter at once. And when rounds keep differing by more than sampling error explains, the
excess is real though passing, so the estimate is smoothed less.
"""

from dataclasses import dataclass, field
from math import log, sqrt
from typing import Self

from stream.spectral.robust.kalman import FilterBank, Measurement
from stream.spectral.robust.spectrum import Spectrum, eigenvalues

_JUMP_Z = 4.0
_LARGEST_JUMP = 1e9

_CRASH_RATIO = 4.0
"""The rise of an eigenvalue, as a factor, beyond which the estimate follows the round."""

_SAMPLING_SURPRISE = 1.5
"""The mean squared z-score up to which rounds differ by sampling error alone."""

_STEP = 0.03


@dataclass(slots=True)
class Series:
    """One spike, or the noise."""

    estimate: float
    """A spike's may be below 0."""
    variance: float
    forecast: float
    _forecast_variance: float
    _usual_variance: float
    _usual_surprise: float = 1.0
    _smoothed: float = field(init=False)
    """s: the filters' share of the latest estimate. The rest is the round's."""

    def observe(
        self, value: float, sampling: float, batch: float, eigenvalue: float, expected: float
    ) -> Measurement:
        """Make the round the estimate, until `smooth`. Returns what the filters should learn."""
        ratio = eigenvalue / expected
        surprise = _deviance(ratio) / (max(sampling, batch) + self._forecast_variance)
        excess = surprise / self._overdispersion() - _JUMP_Z**2
        jump = min(excess, _LARGEST_JUMP) if excess > 0 else 0.0
        # A crash can be one row, and so no surprise. It is followed for its size alone, and the
        # filters learn only the start of it, or the slow ones would carry it for days.
        crash = max(ratio / (_CRASH_RATIO + 3 * sampling), 1.0)
        learnt = value if jump else value - (eigenvalue - eigenvalue / crash)

        inflation = max(self._usual_surprise, 1.0)
        deviation = expected * sqrt((sampling + self._forecast_variance) * inflation)
        error_scale = max(deviation, abs(eigenvalue - expected) / 3)
        self._usual_variance += _STEP * (sampling - self._usual_variance)
        self._usual_surprise += _STEP * (min(surprise, 9 * inflation) - self._usual_surprise)
        self._smoothed = 1 / max(crash, self._overdispersion())
        self.estimate, self.variance = value, sampling
        return Measurement(learnt, sampling, self._usual_variance, jump * sampling, error_scale)

    def smooth(self, means: list[float], between: float, expected: float) -> None:
        """Mix in the filters, given their mean moments and the variance `between` their levels."""
        level, slope, within, covariance, slope_variance = means
        variance = within + between / max(expected, abs(level)) ** 2
        smoothed, raw = self._smoothed, 1 - self._smoothed
        self.estimate = smoothed * level + raw * self.estimate
        self.variance = smoothed * variance + raw * self.variance
        self.forecast = level + slope
        self._forecast_variance = within + 2 * covariance + slope_variance

    def _overdispersion(self) -> float:
        """How many times more the rounds have varied than sampling error explains."""
        return max(self._usual_surprise / _SAMPLING_SURPRISE, 1.0)


@dataclass(slots=True)
class Smoother:
    series: list[Series]
    """The k spikes and, last, the noise."""
    _filters: FilterBank

    @classmethod
    def start(cls, observed: Spectrum, variance: Spectrum) -> Self:
        series = [Series(x, v, x, v, v) for x, v in zip(observed, variance, strict=True)]
        return cls(series, FilterBank.start(observed, variance))

    @property
    def estimate(self) -> Spectrum:
        return [series.estimate for series in self.series]

    def update(self, observed: Spectrum, variance: Spectrum, batch_variance: Spectrum) -> None:
        """Take in a round, given its variance: from earlier rounds, and from its own rows."""
        expected = eigenvalues([series.forecast for series in self.series])
        this_round = observed, variance, batch_variance, eigenvalues(observed), expected
        self._filters.update(list(map(Series.observe, self.series, *this_round)))
        for mixed in zip(self.series, *self._filters.mix(), expected, strict=True):
            Series.smooth(*mixed)


def _deviance(ratio: float) -> float:
    """About (ratio − 1)², but slower far out, where a mean of squares has long tails."""
    return log(ratio) ** 2 if ratio > 1 else 2 * (ratio - 1 - log(ratio))
