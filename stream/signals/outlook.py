"""How much the market could lose: value at risk and expected shortfall. See docs/signals.md."""

import math
from collections.abc import Sequence

from stream.arrays import Floats
from stream.market.closures import Closure
from stream.signals.trading_time import TradingTime
from stream.signals.volatility import Forecast, LossForecast, Volatility, leverage

_LEAST_BARS = 24


def realised_variance(returns: Floats) -> float:
    return float(leverage(returns).dot(returns * returns))


class Outlook:
    """Forecasts the market's return over the next `horizon` rounds."""

    _bars: int
    _time: TradingTime
    _volatility: Volatility
    _loss: LossForecast

    def __init__(self, horizon: int, round_length: int) -> None:
        self._horizon, self._round, self._bars = horizon, round_length, 0
        self._time, self._volatility = TradingTime(round_length), Volatility()
        self._loss = LossForecast(horizon)
        self.span, self.ahead = 1.0, float(horizon)
        """The latest round and the next horizon, in ordinary rounds' variance."""

    def update(
        self,
        number: int,
        market_return: float,
        variance: float,
        bars: int,
        closures: Sequence[Closure] = (),
        halted: float = 0.0,
    ) -> Forecast:
        """Take the round that ends `number` rounds after the epoch, with its realised variance."""
        end = number * self._round
        ordinary = self._volatility.variance_of(0) if closures else 0.0
        self.span = self._time.span(end, closures, halted, variance, ordinary)
        self.ahead = self._time.ahead(end, closures, self._horizon)
        self._volatility.update(variance / self.span, bars, self._horizon)
        self._bars += bars
        deviation = math.sqrt(self.ahead * self._volatility.variance_of(0))
        return self._loss.update(number, market_return, deviation * (self._bars >= _LEAST_BARS))
