"""Each asset's volatility, and how it moves with the equal-weighted market.

Every array has a column for each asset, and a last one for the market.
"""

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
    _volatility: Volatility
    _horizon: Floats
    """Sums over the bars of the horizon under way: of r, r² and r m, where m is the market's r."""
    _slow: Floats
    """Discounted sums of r², r m and m² since the asset was listed: first over the bars, and then
    with each horizon's whole return for r."""

    def __init__(self) -> None:
        self._volatility = Volatility()
        self._horizon, self._slow = np.zeros((3, 1)), np.zeros((2, 3, 1))

    def reindex(self, source: Ints) -> None:
        """Take each asset from its column in `source`, where -1 is a newcomer."""
        source = np.append(source, self._slow.shape[-1] - 1)
        self._volatility.reindex(source)
        self._horizon = spread(self._horizon, source, 0.0)
        self._slow = spread(self._slow, source, 0.0)

    def update(self, returns: Floats, lengths: Floats, horizon: int) -> None:
        """Take a round's bars, each as long as `lengths` ordinary ones. `horizon` is in rounds."""
        market, squares, bars = returns[:, -1], returns * returns, len(returns)
        self._volatility.update((leverage(market) / lengths).dot(squares) / bars, bars, horizon)
        self._horizon += returns.sum(axis=0), squares.sum(axis=0), market.dot(returns)

    def end_horizon(self) -> None:
        whole, squares, products = self._horizon
        self._slow *= _SLOW_DECAY
        self._slow[:, :2] += (squares, products), (whole * whole, whole * whole[-1])
        self._slow[:, 2] += (squares[-1],), (whole[-1] ** 2,)
        self._horizon[:] = 0

    @property
    def market_variance(self) -> float:
        """The forecast for one ordinary bar."""
        return self._volatility.variance.item(-1)

    def variances(self) -> Floats:
        """Each asset's forecast for one ordinary bar. It is 0 if the asset has never moved."""
        means = self._volatility.means[:, :-1] + 1e-300
        variance = means.sum(axis=0) / len(means)
        heat = np.log(variance / means[-1])
        variance *= np.exp((1 - _OWN_SHARE) * (heat.sum() / len(heat) - heat))
        return np.where(variance > 1e-100, variance, 0.0)

    def betas(self) -> tuple[Floats, Floats]:
        """Each asset's beta to the market, and its correlation with it, over horizons."""
        squares, products, market = self._slow[1, :, :-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            return products / market, products / np.sqrt(squares * market)

    def specific_ratio(self) -> float:
        """The typical asset's own variance over a horizon, over the sum of it in that one's bars.

        A price that bounces between bid and ask makes this less than 1: about 0.7 for coins.
        """
        squares, products, market = self._slow[..., :-1].swapaxes(0, 1)
        bars, horizons = squares - products * products / np.maximum(market, 1e-300)
        known = bars > 1e-6 * squares[0]
        ratio = np.median(horizons[known] / bars[known]) if known.any() else 1.0
        return float(np.clip(ratio, *_SPECIFIC_RATIOS))
