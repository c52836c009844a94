"""Each asset's volatility, and how it moves with the equal-weighted market."""

from typing import NamedTuple

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.columns import spread
from stream.signals.volatility import Volatility, leverage

_SLOW_DECAY = 0.5 ** (1 / 250)
"""The table's betas have a half-life of 250 horizons. Quick ones forecast bad hours worse."""
_LEAST_OWN = 1e-4
"""Of its usual variance, an asset is taken to have this share of its own, whatever it shows."""
_SPECIFIC_RATIOS = (0.25, 2.0)


class Variances(NamedTuple):
    """For each asset."""

    usual: Floats
    """In an ordinary round, by the slowest of `Volatility`'s means."""
    market: Floats
    """The forecast of the market's variance over its usual one."""
    own: Floats
    """The same for what is left of the asset's return once the market's is taken out."""


class Moments:
    """An asset's return is r, and the market's is m. The moments are r², r m and m², each taken
    since the asset was listed, and the last axis of every array is the asset.
    """

    _quick: Volatility
    _rounds: int
    _returns: Floats
    _market: float
    _bars: Floats
    """For the horizon under way: its rounds so far, r, m, and the moments summed over its bars."""
    _slow: Floats
    """Discounted sums of the moments: first of bars, and then of whole horizons."""

    def __init__(self, horizon: int) -> None:
        self._horizon, self._quick = horizon, Volatility(0)
        self._rounds, self._returns, self._market = 0, np.zeros(0), 0.0
        self._bars, self._slow = np.zeros((3, 0)), np.zeros((2, 3, 0))

    def reindex(self, source: Ints) -> None:
        """Take each asset from its column in `source`, where -1 is a newcomer."""
        places = np.arange(self._bars.size).reshape(self._bars.shape)
        self._quick.reindex(spread(places, source, -1).ravel())
        self._returns, self._bars, self._slow = (
            spread(array, source, 0.0) for array in (self._returns, self._bars, self._slow)
        )

    def update(self, returns: Floats, market: Floats, span: float) -> None:
        """Take a round's bars, which hold the variance of `span` ordinary rounds."""
        weights, moments = leverage(market), np.empty(self._bars.shape)
        weights.dot(returns * returns, out=moments[0])
        weights *= market
        weights.dot(returns, out=moments[1])
        moments[2] = weights.dot(market)
        self._bars += moments
        self._quick.update(moments.ravel() / span, len(market), self._horizon)
        self._returns += np.add.reduce(returns)
        self._market, self._rounds = self._market + sum(market.tolist()), self._rounds + 1

    def end_horizon(self) -> float | None:
        """If the latest round ended a horizon, learn from it and give the market's return."""
        if self._rounds < self._horizon:
            return None
        whole = self._market
        self._slow *= _SLOW_DECAY
        bars, (squares, products, market) = self._slow
        bars += self._bars
        squares += self._returns**2
        products += self._returns * whole
        market += whole**2
        self._rounds, self._market = 0, 0.0
        self._returns[:] = self._bars[:] = 0
        return whole

    def variances(self, columns: Ints) -> Variances:
        means = self._quick.means.reshape(3, 3, -1).take(columns, axis=2)
        usual = means[-1] + 1e-300
        beta = usual[1] / usual[2]
        own = means[:, 0] + beta * (beta * means[:, 2] - 2 * means[:, 1]) + _LEAST_OWN * usual[0]
        market = np.add.reduce(means[:, 2]) / (3 * usual[2])
        return Variances(means[-1, 0], market, np.add.reduce(own) / (3 * own[-1]))

    def market_variance(self, oldest: int) -> float:
        """The forecast for an ordinary round, over the time since that asset was listed."""
        return self._quick.variance_of(2 * len(self._returns) + oldest)

    def betas(self) -> tuple[Floats, Floats]:
        """Each asset's beta to the market, and its correlation with it, over horizons."""
        squares, products, market = self._slow[1]
        with np.errstate(divide="ignore", invalid="ignore"):
            return products / market, products / np.sqrt(squares * market)

    def specific_ratio(self) -> float:
        """The typical asset's own variance over a horizon, over the sum of it in that one's bars.

        A price that bounces between bid and ask makes this less than 1: about 0.7 for coins.
        """
        squares, products, market = self._slow.swapaxes(0, 1)
        bars, horizons = squares - products * products / np.maximum(market, 1e-300)
        known = np.minimum(bars, horizons) > 1e-6 * squares[0]
        ratio = np.median(horizons[known] / bars[known]) if known.any() else 1.0
        return float(np.clip(ratio, *_SPECIFIC_RATIOS))
