"""Each asset's volatility, and how it moves with the equal-weighted market."""

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.columns import spread
from stream.signals.volatility import Volatility, leverage

_SLOW_DECAY = 0.5 ** (1 / 250)
"""Betas have a half-life of 250 horizons. Quick ones forecast the bad hours worse."""
_OWN_SHARE = 0.8
"""An asset's recent variance, over its slow one, is noisy. The rest is taken from the others'."""
_SPECIFIC_RATIOS = (0.25, 2.0)


class Moments:
    """Every array has a column for each asset. Its return is r, and the market's is m."""

    _volatility: Volatility
    _rounds: int
    _sums: Floats
    """Of r, r² and r m, over the bars of the horizon under way."""
    _market: tuple[float, float]
    """Of m and m², likewise."""
    _slow: Floats
    """Discounted sums of r², r m and m² since the asset was listed: first over the bars, and then
    over the horizons."""

    def __init__(self, horizon: int) -> None:
        self._horizon, self._rounds, self._volatility = horizon, 0, Volatility(0)
        self._sums, self._market, self._slow = np.zeros((3, 0)), (0.0, 0.0), np.zeros((2, 3, 0))

    def reindex(self, source: Ints) -> None:
        """Take each asset from its column in `source`, where -1 is a newcomer."""
        self._volatility.reindex(source)
        self._sums, self._slow = spread(self._sums, source, 0.0), spread(self._slow, source, 0.0)

    def update(self, returns: Floats, market: Floats, span: float) -> None:
        """Take a round's bars, which hold the variance of `span` ordinary rounds."""
        squares = returns * returns
        self._volatility.update(leverage(market).dot(squares) / span, len(market), self._horizon)
        self._sums += returns.sum(axis=0), squares.sum(axis=0), market.dot(returns)
        self._market = self._market[0] + sum(market.tolist()), self._market[1] + market.dot(market)
        self._rounds += 1
        if self._rounds >= self._horizon:
            self._end_horizon()

    def _end_horizon(self) -> None:
        (whole, squares, products), (market, market_squares) = self._sums, self._market
        self._slow *= _SLOW_DECAY
        self._slow[:, :2] += (squares, products), (whole * whole, whole * market)
        self._slow[:, 2] += (market_squares,), (market * market,)
        self._sums[:], self._market, self._rounds = 0, (0.0, 0.0), 0

    def variances(self) -> Floats:
        """Each asset's forecast for one ordinary round. It is 0 if the asset has never moved."""
        means = self._volatility.means + 1e-300
        variance = means.sum(axis=0) / len(means)
        heat = np.log(variance / means[-1])
        variance *= np.exp((1 - _OWN_SHARE) * (heat.sum() / len(heat) - heat))
        return np.where(variance > 1e-100, variance, 0.0)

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
        known = bars > 1e-6 * squares[0]
        ratio = np.median(horizons[known] / bars[known]) if known.any() else 1.0
        return float(np.clip(ratio, *_SPECIFIC_RATIOS))
