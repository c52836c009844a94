"""How much the market could lose: value at risk and expected shortfall. See docs/signals.md.

This is filtered historical simulation. The next horizon's deviation σ is forecast from three
exponential means of realised variance. Each finished horizon leaves its return over the σ that
was forecast for it, and the 1% tail of those ratios, times today's σ, is the forecast.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream.arrays import Floats
from stream.signals.nights import Nights

TAIL = 0.01
LEAST_HORIZONS = 100
MOST_HORIZONS = 5000

_HALF_LIVES = ((0.5, 3), (4, 12), (50, 100))
"""Each mean's half-life: so many horizons, or so many bars if that is longer."""
_LEVERAGE = 0.5
"""A fall's square counts for this much more, and a rise's for this much less."""
_LEAST_BARS = 24
_LEAST_LOSSES = 5
"""The tail rests on at least this many losses, or one early crash would be the whole of it."""
_TAIL_INDEX = 3
_LARGEST_RATIO = 20.0


def realised_variance(returns: Floats) -> float:
    """Σ r²(1 − γ sign r) over a round's bars: falls foretell more volatility than rises do."""
    return float(sum(r * (r - _LEVERAGE * abs(r)) for r in returns.tolist()))


def tail(returns: Floats) -> tuple[float, float]:
    """The loss that the next return exceeds once in 100, and the mean of the losses beyond it."""
    wanted = TAIL * (len(returns) + 1)  # the i-th worst of n is exceeded with chance i / (n + 1)
    rank = max(wanted, _LEAST_LOSSES)
    # From a likelier loss, go out along a power law (Weissman, 1978).
    stretch: float = (rank / wanted) ** (1 / _TAIL_INDEX)
    whole = int(rank)
    worst = np.partition(returns, (whole - 1, whole))
    quantile = float(worst[whole - 1] + (rank - whole) * (worst[whole] - worst[whole - 1]))
    return stretch * max(-quantile, 0.0), stretch * max(-float(worst[:whole].mean()), 0.0)


@dataclass(frozen=True, slots=True)
class Forecast:
    """Losses are log returns with the sign turned. None is not known, or not yet."""

    value_at_risk: float | None = None
    expected_shortfall: float | None = None
    horizon_return: float | None = None
    """Over the horizon that ends with this round."""
    breach: bool | None = None
    """Whether that lost more than its forecast. Set once a horizon, so that none overlap."""


class Outlook:
    """Forecasts the market's return over the next `horizon` rounds."""

    _horizon: int
    """The horizon under which the rest was gathered. A restart may ask for another."""
    _sums: list[float]
    _weights: list[float]
    _bars: int
    _nights: Nights
    _recent: list[float]
    """The returns of the last horizon's rounds."""
    _elapsed: int | None
    """Rounds of the horizon under way."""
    _deviation: float
    _at_risk: float | None
    """With `_deviation`, the forecast made when the horizon under way began."""
    _standardised: Floats
    _tail: tuple[float, float] | None

    def __init__(self, horizon: int, round_length: int) -> None:
        self._horizon = self._wanted_horizon = horizon
        self._nights = Nights(round_length)
        self._sums, self._weights = [0.0] * len(_HALF_LIVES), [0.0] * len(_HALF_LIVES)
        self._bars, self._recent, self._standardised, self._tail = 0, [], np.empty(0), None
        self._elapsed, self._deviation, self._at_risk = None, 0.0, None

    def after_load(self) -> None:
        """Under a new horizon, keep only as much of the old calibration as a forecast needs."""
        if self._horizon != self._wanted_horizon:
            self._horizon = self._wanted_horizon
            self._standardised = self._standardised[-LEAST_HORIZONS:]
            self._elapsed, self._deviation, self._at_risk = None, 0.0, None

    def update(self, number: int, market_return: float, variance: float, bars: int) -> Forecast:
        """Take the round that ends `number` rounds after the epoch, with its realised variance."""
        self._recent = [*self._recent, market_return][-self._horizon :]
        horizon_return = sum(self._recent) if len(self._recent) == self._horizon else None
        self._learn(variance / self._nights.update(number, variance, self._variance), bars)
        deviation = math.sqrt(self._nights.ahead(self._horizon) * self._variance)

        # The first horizon ends on the clock's grid. From there on they count trading time.
        self._elapsed = (number if self._elapsed is None else self._elapsed + 1) % self._horizon
        breach = None
        if self._elapsed == 0 and horizon_return is not None:
            breach = self._settle(horizon_return)
        at_risk = shortfall = None
        if self._tail:
            at_risk, shortfall = (deviation * loss for loss in self._tail)
        if self._elapsed == 0 and self._bars >= _LEAST_BARS:
            self._deviation, self._at_risk = deviation, at_risk
        return Forecast(at_risk, shortfall, horizon_return, breach)

    @property
    def _variance(self) -> float:
        """The forecast for one ordinary round: the mean of the three exponential means."""
        pairs = zip(self._sums, self._weights, strict=True)
        return sum(total / weight for total, weight in pairs if weight) / len(_HALF_LIVES)

    def _learn(self, variance: float, bars: int) -> None:
        self._bars += bars
        for j, (horizons, least_bars) in enumerate(_HALF_LIVES):
            decay = 0.5 ** (1 / max(horizons * self._horizon, least_bars / bars))
            self._sums[j] = decay * self._sums[j] + variance
            self._weights[j] = decay * self._weights[j] + 1

    def _settle(self, horizon_return: float) -> bool | None:
        """Learn from the horizon that has ended, and say whether it breached its forecast."""
        if self._deviation > 1e-50:
            ratio = max(horizon_return / self._deviation, -_LARGEST_RATIO)
            self._standardised = np.append(self._standardised, ratio)[-MOST_HORIZONS:]
            if len(self._standardised) >= LEAST_HORIZONS:
                self._tail = tail(self._standardised)
        return None if self._at_risk is None else horizon_return < -self._at_risk
