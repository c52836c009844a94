"""Stress and shift: each round's estimate against the recent past, by event time."""

import logging
from array import array
from bisect import bisect_left, insort
from functools import cache
from math import sqrt

from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, format_duration
from stream.signals.declaration import Chart, ClosedRound, Key, Line, Signal, Total

log = logging.getLogger(__name__)

_MOST_SAMPLES = 720
"""A window of more rounds than this keeps evenly spaced ones, so that a checkpoint stays small."""

_LEAST_STRESS_ROUNDS = 5
_LEAST_SHIFT_ROUNDS, _LONG_ROUNDS = 10, 20
_STRESS_KNOWN_AFTER = 3 * HOUR


class _Window:
    """The values of a trailing stretch of time.

    Under `robust` only rounds with an estimate count towards its length. Under `paper` the clock
    does, but the last `least` values outlive a halt that is longer than the window.
    """

    _times: array  # type: ignore[type-arg]  # not generic before Python 3.12
    _values: array  # type: ignore[type-arg]
    _sum: float
    _squares: float

    def __init__(self, length: int, model: Model, least: int) -> None:
        self._length = length
        self._spacing = model.round * -(-length // (model.step * _MOST_SAMPLES))
        self._span = self._spacing // model.round * model.step
        """The trading time that one value stands for."""
        self.size = -(-length // self._span)
        self._least = self.size if model.method == "robust" else min(least, self.size)
        self._times, self._values = array("q"), array("d")
        self._ranked: list[float] = []
        self._sum = self._squares = 0.0

    def after_load(self) -> None:
        self._ranked = sorted(self._values)

    def __len__(self) -> int:
        return len(self._times)

    def needed(self, duration: int, least: int) -> int:
        """How many values make a first reading: `duration`'s worth, but `least` if they fit."""
        return max(min(duration, self._length // 2) // self._span, min(least, self.size))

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
        return self._sum / len(self._times)

    def deviation(self) -> float:
        return sqrt(max(self._squares - self._sum * self.mean(), 0.0) / (len(self._times) - 1))


@cache  # it warns once
def _long_window(length: int, step: int) -> int:
    """Intraday runs keep the floor that they have always had, so that stored ones still resume."""
    if step >= DAY or length >= _LONG_ROUNDS * step:
        return length
    text = "--shift-long %s is widened to %d rounds, the fewest for rounds shorter than a day"
    log.warning(text, format_duration(length), _LONG_ROUNDS)
    return _LONG_ROUNDS * step


class Stress:
    _spikes: _Window
    _short: _Window
    _long: _Window

    def __init__(self, model: Model) -> None:
        self._threshold, windows = model.alarm_above, model.windows
        self._spikes = _Window(windows.stress_window, model, _LEAST_STRESS_ROUNDS)
        self._short = _Window(windows.shift_short, model, 1)
        self._long = _Window(_long_window(windows.shift_long, model.step), model, _LONG_ROUNDS)
        self._stress_needs = self._spikes.needed(_STRESS_KNOWN_AFTER, _LEAST_STRESS_ROUNDS)
        self._shift_needs = self._long.needed(4 * windows.shift_short, _LEAST_SHIFT_ROUNDS)

    def update(self, closed: ClosedRound) -> dict[str, float | None]:
        time_ms, estimate = closed.end, closed.estimate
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
        alarm = None if stress is None else stress > self._threshold
        return {"shift": shift, "stress": stress, "alarm": alarm}


SIGNAL = Signal(
    "stress",
    order=10,
    fusion=Stress,
    keys=(
        Key("shift", "Standardised shift of the absorption ratio.", metric="absorption_shift"),
        Key("stress", "The instant first spike over its trailing median."),
        Key("alarm", "1 if the latest round raised the alarm.", bool),
    ),
    totals=(Total("alarms", "Rounds that raised the alarm.", "alarm"),),
    charts=(
        Chart(
            "stress",
            "Stress",
            "Each round's first spike over its trailing median. Amber marks alarms, grey a gap.",
            "breaking",
            (Line("stress", "ink", "stress"),),
            "×",
            wide=True,
            log=True,
            peaks=True,
            rule="threshold",
            marks="alarm",
        ),
        Chart(
            "shift",
            "Absorption shift",
            "The ratio's recent mean against its long one.",
            "spikes",
            (Line("shift", "c0", "shift"),),
            "σ",
        ),
    ),
)
