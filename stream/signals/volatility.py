"""Filtered historical simulation, for the market, each asset and the book. See docs/signals.md.

`Volatility` forecasts a deviation σ from three exponential means of realised variance.
`LossForecast` keeps each finished horizon's return over the σ that was forecast for it. The 1%
tail of those ratios, times today's σ, is the value at risk.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.columns import spread

TAIL = 0.01
LEAST_HORIZONS = 100
MOST_HORIZONS = 5000

_HALF_LIVES = ((0.5, 3), (4, 12), (50, 100))
"""Each mean's half-life: so many horizons, or so many bars if that is longer."""
_LEVERAGE = 0.5
"""A fall's square counts for this much more, and a rise's for this much less."""
_LEAST_LOSSES = 5
"""The tail rests on at least this many losses, or one early crash would be the whole of it."""
_TAIL_INDEX = 3
_LARGEST_RATIO = 20.0


def leverage(market: Floats) -> Floats:
    """Each bar's weight, 1 − γ sign r: falls foretell more volatility than rises do."""
    return np.asarray(1 - np.copysign(_LEVERAGE, market))


class Volatility:
    """Forecasts the variance of several series at once, each from its own past."""

    _sums: Floats
    _weights: Floats
    """Discounted sums of the variances and of their count: a row a mean, a column a series."""

    def __init__(self, series: int = 1) -> None:
        self._sums, self._weights = np.zeros((2, len(_HALF_LIVES), series))

    @property
    def means(self) -> Floats:
        """A row for each, the slowest last, in the units of `update`. They are 0 before any."""
        return self._sums / np.maximum(self._weights, 1e-300)

    def variance_of(self, series: int) -> float:
        """The forecast for one series: the mean of its `means`."""
        pairs = zip(self._sums[:, series].tolist(), self._weights[:, series].tolist(), strict=True)
        return sum(total / weight for total, weight in pairs if weight) / len(_HALF_LIVES)

    def update(self, variance: Floats | float, bars: int, horizon: int) -> None:
        """Take the variances of a round of `bars`, when a horizon is that many rounds."""
        decay = _decay(bars, horizon)
        self._sums = decay * self._sums + variance
        self._weights = decay * self._weights + 1.0

    def reindex(self, source: Ints) -> None:
        """Take each series from its column in `source`, where -1 is a newcomer."""
        self._sums = spread(self._sums, source, 0.0)
        self._weights = spread(self._weights, source, 0.0)


@lru_cache(maxsize=256)
def _decay(bars: int, horizon: int) -> Floats:
    """What each mean keeps in a round, when a horizon is that many rounds."""
    rounds = [max(horizons * horizon, least_bars / bars) for horizons, least_bars in _HALF_LIVES]
    return np.array([[0.5 ** (1 / half_life)] for half_life in rounds])


def tail(returns: Floats) -> tuple[float, float]:
    """The loss that the next return exceeds once in 100, and the mean of the losses beyond it."""
    wanted = TAIL * (len(returns) + 1)  # the i-th worst of n is exceeded with chance i / (n + 1)
    rank = max(wanted, _LEAST_LOSSES)
    # From a likelier loss, go out along a power law (Weissman, 1978).
    stretch: float = (rank / wanted) ** (1 / _TAIL_INDEX)
    whole = int(rank)
    *worst, following = sorted(np.partition(returns, whole)[: whole + 1].tolist())
    quantile = worst[-1] + (rank - whole) * (following - worst[-1])
    return stretch * max(-quantile, 0.0), stretch * max(-sum(worst) / whole, 0.0)


class Forecast(NamedTuple):
    """Losses are returns with the sign turned. None is not known, or not yet."""

    value_at_risk: float | None = None
    expected_shortfall: float | None = None
    horizon_return: float | None = None
    """Over the horizon that ends with this round."""
    breach: bool | None = None
    """Whether that lost more than its forecast. Set once a horizon, so that none overlap."""


class LossForecast:
    """Turns the deviation of the next `horizon` rounds into a value at risk, and checks it."""

    _horizon: int
    """The horizon under which the rest was gathered. A restart may ask for another."""
    _recent: list[float]
    """The returns of the last horizon's rounds."""
    _elapsed: int | None
    """Rounds of the horizon under way."""
    _deviation: float
    _at_risk: float | None
    """With `_deviation`, the forecast for the horizon under way."""
    _in_force: float
    """The deviation as that horizon began, or as the positions last changed in it."""
    _standardised: Floats
    _tail: tuple[float, float] | None

    def __init__(self, horizon: int) -> None:
        self._horizon = self._wanted_horizon = horizon
        self._recent, self._standardised, self._tail = [], np.empty(0), None
        self._elapsed, self._deviation, self._at_risk, self._in_force = None, 0.0, None, 0.0

    def after_load(self) -> None:
        """Under a new horizon, keep only as much of the old calibration as a forecast needs."""
        if self._horizon != self._wanted_horizon:
            self._horizon = self._wanted_horizon
            self._standardised = self._standardised[-LEAST_HORIZONS:]
            self._elapsed, self._deviation, self._at_risk = None, 0.0, None

    def update(
        self, number: int, round_return: float, deviation: float, *, changed: bool = False
    ) -> Forecast:
        """Take the round that ends `number` rounds after the epoch, and the deviation ahead.

        A deviation of 0 is not known. If the positions have `changed`, so has the forecast for
        what is left of the horizon under way.
        """
        self._recent = [*self._recent, round_return][-self._horizon :]
        horizon_return = sum(self._recent) if len(self._recent) == self._horizon else None

        # The first horizon ends on the clock's grid. From there on they count trading time.
        self._elapsed = (number if self._elapsed is None else self._elapsed + 1) % self._horizon
        breach = None
        if self._elapsed == 0 and horizon_return is not None:
            breach = self._settle(horizon_return)
        at_risk = shortfall = None
        if self._tail:
            at_risk, shortfall = deviation * self._tail[0], deviation * self._tail[1]
        if self._elapsed == 0:
            self._deviation = self._in_force = deviation
            self._at_risk = at_risk if deviation else None
        elif changed:
            self._revise(deviation, left=1 - self._elapsed / self._horizon)
        return Forecast(at_risk, shortfall, horizon_return, breach)

    def _revise(self, deviation: float, left: float) -> None:
        variance = self._deviation**2 + left * (deviation**2 - self._in_force**2)
        self._deviation, self._in_force = math.sqrt(max(variance, 0.0)), deviation
        self._at_risk = self._deviation * self._tail[0] if self._tail else None

    def _settle(self, horizon_return: float) -> bool | None:
        """Learn from the horizon that has ended, and say whether it breached its forecast."""
        if self._deviation > 1e-50:
            ratio = max(horizon_return / self._deviation, -_LARGEST_RATIO)
            self._standardised = np.concatenate((self._standardised, [ratio]))[-MOST_HORIZONS:]
            if len(self._standardised) >= LEAST_HORIZONS:
                self._tail = tail(self._standardised)
        return None if self._at_risk is None else horizon_return < -self._at_risk
