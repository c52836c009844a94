"""Levels, such as sensors' readings: centred and scaled by their own past, and not differenced."""

from dataclasses import dataclass, field

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.columns import spread
from stream.runtime.row_rules import RowRules

_MIN_READINGS = 12
_WINSOR = 12.0
"""A reading moves the mean and the variance as one this many deviations out would, at most."""
_LARGEST_SCORE = 1e9
_NEVER = 2**30


@dataclass(slots=True, eq=False)
class Levels:
    """For each series: its exponentially weighted mean and variance."""

    mean: Floats = field(default_factory=lambda: np.zeros(0))
    variance: Floats = field(default_factory=lambda: np.zeros(0))
    weight: Floats = field(default_factory=lambda: np.zeros(0))
    last: Floats = field(default_factory=lambda: np.zeros(0))
    quiet: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # bars since it changed
    listed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # when its warm-up began

    def reindex(self, source: Ints) -> None:
        """Take each series from its column in `source`, where -1 is a newcomer."""
        self.mean, self.variance = spread(self.mean, source, 0), spread(self.variance, source, 0)
        self.weight, self.last = spread(self.weight, source, 0), spread(self.last, source, np.nan)
        self.quiet, self.listed = spread(self.quiet, source, _NEVER), spread(self.listed, source, 0)

    def standardise(
        self, readings: Floats, times: Ints, firsts: Ints, rules: RowRules, interval: int
    ) -> tuple[Floats, Flags]:
        """(reading - mean) / deviation as known before each round, and which series take part.

        The rounds begin at the bars numbered in `firsts`. A missing reading is taken for the mean.
        """
        scores = np.zeros(readings.shape)
        present = np.zeros((len(firsts), readings.shape[1]), bool)
        for i, bars in enumerate(map(slice, firsts, [*firsts[1:], None])):
            self._follow(readings[bars], times[bars], rules.delisted_after(interval))
            observed, start = ~np.isnan(readings[bars]), times[bars][0] // rules.round * rules.round
            known = (self.weight >= _MIN_READINGS) & (self.variance > 0)
            warm = start - self.listed >= rules.warmup_for(interval)
            present[i] = known & warm & observed.any(axis=0) & (self.quiet <= rules.silence)
            centred = np.where(observed, readings[bars] - self.mean, 0.0)
            deviation = np.where(known, np.sqrt(self.variance), np.inf)
            scores[bars] = centred / deviation
            centred = centred.clip(-_WINSOR * deviation, _WINSOR * deviation)
            self._learn(centred, observed.sum(axis=0), rules.decay_for(interval))
        return scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE), present

    def _follow(self, readings: Floats, times: Ints, lapse: int) -> None:
        """Note which series changed. One that was stuck or away for `lapse` bars starts afresh."""
        observed, columns = ~np.isnan(readings), np.arange(readings.shape[1])
        changed = (observed & (readings != self.last)).any(axis=0)
        first, last = observed.argmax(axis=0), len(observed) - 1 - observed[::-1].argmax(axis=0)
        new = changed & (self.quiet > lapse)
        self.mean = np.where(new, readings[first, columns], self.mean)
        self.weight = np.where(new, 0.0, self.weight)
        self.listed = np.where(new, times[first], self.listed)
        self.last = np.where(changed, readings[last, columns], self.last)
        self.quiet = np.where(changed, 0, self.quiet + observed.any(axis=1).sum())

    def _learn(self, centred: Floats, count: Ints, decay: float) -> None:
        earlier = decay * self.weight
        self.weight = earlier + count
        total = np.where(self.weight > 0, self.weight, 1)
        shift = centred.sum(axis=0) / total
        squares = earlier * self.variance + np.square(centred).sum(axis=0)
        self.mean, self.variance = self.mean + shift, np.maximum(squares / total - shift**2, 0)
