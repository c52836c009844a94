"""Stress and shift: each round's estimate against the recent past, by event time."""

from array import array
from bisect import bisect_left, insort
from dataclasses import dataclass
from math import sqrt

from stream.spectral.estimate import Estimate

_HOUR = 3_600_000

STRESS_WINDOW = 7 * 24 * _HOUR
SHIFT_SHORT = 6 * _HOUR
SHIFT_LONG = 7 * 24 * _HOUR

_MOST_SAMPLES = 720
"""A window of more rounds than this keeps evenly spaced ones, so that a checkpoint stays small."""

_LEAST_STRESS_ROUNDS = 5
_LEAST_SHIFT_ROUNDS = 10
_USUAL_STRESS_ROUNDS = 168
"""The median of a few long rounds rises with a crisis that builds over weeks, and hides it."""
_STRESS_KNOWN_AFTER = 3 * _HOUR


def usual_threshold(round_ms: int) -> float:
    """The stress of a crash, at this length of round. A longer round averages a crash down.

    >>> [usual_threshold(minutes * 60_000) for minutes in (1, 15, 60, 240, 1440)]
    [232.0, 60.0, 30.0, 15.0, 10.0]
    """
    return float(max(round(30 * sqrt(_HOUR / round_ms)), 10))


@dataclass(frozen=True, slots=True)
class Stress:
    """Each is None until there is enough history."""

    shift: float | None
    """The absorption ratio's short mean minus its long mean, in long standard deviations."""
    stress: float | None
    """This round's first spike, before smoothing, over its trailing median."""
    alarm: bool | None


class _Window:
    """The values of a trailing stretch of time, and never fewer than the last `least`.

    Keeping those carries the signals over weekends and halts that are longer than the window.
    """

    _times: array  # type: ignore[type-arg]  # not generic before Python 3.12
    _values: array  # type: ignore[type-arg]
    _sum: float
    _squares: float

    def __init__(self, length: int, round_ms: int, least: int, trading_time: bool) -> None:
        self._spacing = round_ms * max(1, -(-length // (round_ms * _MOST_SAMPLES)))
        self._length = length
        self._least = max(least, -(-length // self._spacing)) if trading_time else least
        self._times, self._values = array("q"), array("d")
        self._ranked: list[float] = []
        self._sum = self._squares = 0.0

    def after_load(self) -> None:
        self._ranked = sorted(self._values)

    def __len__(self) -> int:
        return len(self._times)

    def samples_in(self, duration: int) -> int:
        return duration // self._spacing

    def add(self, time: int, value: float) -> None:
        times = self._times
        if times and time - times[-1] < self._spacing:
            return
        times.append(time)
        self._values.append(value)
        insort(self._ranked, value)
        self._sum += value
        self._squares += value * value
        while len(times) > self._least and times[0] <= time - self._length:
            old = self._values.pop(0)
            del times[0], self._ranked[bisect_left(self._ranked, old)]
            self._sum -= old
            self._squares -= old * old

    def median(self) -> float:
        ranked = self._ranked
        return (ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2

    def mean(self) -> float:
        return self._sum / len(self)

    def deviation(self) -> float:
        return sqrt(max(self._squares - self._sum * self.mean(), 0.0) / (len(self) - 1))


class StressSignals:
    """Turns estimates into `Stress`. Times and windows are milliseconds.

    A window too short to hold enough rounds is widened, so the defaults serve daily rounds too.
    Under `trading_time` only rounds with an estimate count towards a window's length, and the
    default stress window holds 168 of them at least.
    """

    _spikes: _Window
    _short: _Window
    _long: _Window

    def __init__(
        self,
        round_ms: int,
        *,
        threshold: float,
        stress_window: int = STRESS_WINDOW,
        shift_short: int = SHIFT_SHORT,
        shift_long: int = SHIFT_LONG,
        trading_time: bool = False,
    ) -> None:
        self._threshold = threshold
        if trading_time and stress_window == STRESS_WINDOW:
            stress_window = max(stress_window, _USUAL_STRESS_ROUNDS * round_ms)
        self._spikes = _Window(stress_window, round_ms, _LEAST_STRESS_ROUNDS, trading_time)
        self._short = _Window(shift_short, round_ms, 1, trading_time)
        self._long = _Window(shift_long, round_ms, 2 * _LEAST_SHIFT_ROUNDS, trading_time)
        self._stress_needs = max(
            self._spikes.samples_in(min(_STRESS_KNOWN_AFTER, stress_window // 2)),
            _LEAST_STRESS_ROUNDS,
        )
        self._shift_needs = max(
            self._long.samples_in(min(4 * shift_short, shift_long // 2)), _LEAST_SHIFT_ROUNDS
        )

    def update(self, time_ms: int, estimate: Estimate) -> Stress:
        spike = float(estimate.instant[0])
        stress = None
        if len(self._spikes) >= self._stress_needs:
            stress = spike / self._spikes.median()
        # The noise is a floor: in a market with no common factor the median spike is about 0.
        if (usual := max(spike, estimate.noise)) > 1e-100:
            self._spikes.add(time_ms, usual)

        self._short.add(time_ms, estimate.absorption_ratio)
        self._long.add(time_ms, estimate.absorption_ratio)
        shift = None
        if len(self._long) >= self._shift_needs:
            deviation = self._long.deviation()
            shift = (
                (self._short.mean() - self._long.mean()) / deviation if deviation > 1e-6 else 0.0
            )
        return Stress(shift, stress, None if stress is None else stress > self._threshold)
