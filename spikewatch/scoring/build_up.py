"""Scoring the build-up signals: was each raised before trouble more often than its base rate?"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from spikewatch.scoring.series import Series
from spikewatch.scoring.yardstick import Market
from stream.arrays import Floats, Ints
from stream.runtime.times import DAY
from stream.signals.declaration import declared

_WORST_DAYS = 0.01
_HIGH = 0.75
"""A signal with no level of its own is raised when it is above this share of its past."""
_VOLATILITY_BARS = 11
"""Plain volatility's half-life, if that is more than a day. It is RiskMetrics' on daily bars."""


@dataclass(frozen=True, slots=True)
class SignalScore:
    signal: str
    stands: float
    """The share of all rounds in which it was raised: the base rate."""
    worst_days: int
    before_worst_days: int
    falls: int
    before_falls: int
    auc: float
    """The chance that it was higher before a worst day than in any one round. 0.5 is no skill."""


def score_build_up(series: Series, market: Market) -> list[SignalScore]:
    """Score the rounds for which every signal is known. Empty if they precede no whole day."""
    times = series.times
    signals = {}  # each one's values, and the level above which it warns
    for key, level in (pair for signal in declared() for pair in signal.scored.items()):
        name = key.replace("_", " ")
        if level is None:
            signals[f"high {name}"] = rank_in_past(series[key]), _HIGH
        else:
            signals[f"{name} > {level:g}"] = series[key], level
    signals["high plain volatility"] = rank_in_past(plain_volatility(market, times)), _HIGH
    known = ~np.isnan([values for values, _ in signals.values()]).any(axis=0)
    known &= times < market.times[-1]
    if not known.any() or not len(days := worst_days(market, int(times[known][0]))):
        return []
    times = times[known]
    peaks = np.array([fall.peak for fall in market.falls() if fall.peak >= times[0]], np.int64)
    # The last round that was published by each day's start, and by each fall's peak.
    eves, before_falls = (times.searchsorted(at, side="right") - 1 for at in (days, peaks))
    scores = []
    for name, (values, level) in signals.items():
        stands = values[known] > level
        counts = len(eves), int(stands[eves].sum()), len(peaks), int(stands[before_falls].sum())
        scores.append(SignalScore(name, float(stands.mean()), *counts, _auc(values[known], eves)))
    return scores


def worst_days(market: Market, since: int) -> Ints:
    """The starts of the worst 1% of UTC days from `since`, or of bars if those are longer."""
    days = (market.times - market.interval) // DAY
    last = np.flatnonzero(np.diff(days, append=days[-1] + 1))
    starts, returns = days[last] * DAY, np.diff(market.level[last], prepend=0.0)
    starts, returns = starts[starts >= since], returns[starts >= since]
    return np.asarray(starts[np.argsort(returns)[: math.ceil(_WORST_DAYS * len(returns))]])


def plain_volatility(market: Market, times: Ints) -> Floats:
    """At each of `times`, an exponential mean of the market's squared returns so far."""
    decay = 0.5 ** (1 / max(DAY / market.interval, _VOLATILITY_BARS))
    squares = map(float, np.diff(market.level, prepend=0.0) ** 2)
    sums = accumulate(squares, lambda total, square: decay * total + square, initial=0.0)
    bars = market.times.searchsorted(times, side="right")
    weights = np.where(bars > 0, (1 - decay**bars) / (1 - decay), np.nan)
    return np.asarray(np.sqrt(np.fromiter(sums, float, len(market.times) + 1)[bars] / weights))


def rank_in_past(values: Floats) -> Floats:
    """For each value, the share of the earlier ones that were lower."""
    past: list[float] = []
    ranks = np.full(len(values), np.nan)
    for at, value in enumerate(values.tolist()):
        if not math.isnan(value):
            lower = bisect_left(past, value)
            ranks[at] = lower / len(past) if past else math.nan
            past.insert(lower, value)
    return ranks


def _auc(values: Floats, chosen: Ints) -> float:
    ordered = np.sort(values)
    below, through = (ordered.searchsorted(values[chosen], side) for side in ("left", "right"))
    return float(np.mean(below + through)) / (2 * len(values))
