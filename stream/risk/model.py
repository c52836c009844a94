"""One venue's risk model: fresh deviations, and the correlations of the tracker's factors."""

import math

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.columns import positions, spread
from stream.market.rows import Rows
from stream.risk.covariance import Covariance
from stream.risk.factors import factor_loadings
from stream.risk.moments import Moments
from stream.signals.outlook import Outlook, realised_variance
from stream.signals.trading_time import halted_rounds
from stream.signals.volatility import Forecast
from stream.spectral.subspace import Subspace

_LEAST_BARS = 8
"""An asset has a forecast once it has been seen for this many bars."""
_PATIENCE_HORIZONS = 10
"""An asset that has not traded for this long is taken to be delisted."""
_REFIT_HORIZONS = 20
_ACCIDENT_DEVIATIONS = 10
"""An asset's own accident may be a collapse or a bad tick. It raises its volatility only so far."""


class RiskModel:
    """Every array has an entry for each of `symbols`."""

    symbols: tuple[str, ...]
    """The assets that trade, and those that have only just stopped."""
    _trading: tuple[str, ...]
    _columns: Ints
    """Where each of `_trading` stands in `symbols`."""
    _leaving: dict[str, int]
    """The others, each with the count of rounds at which it is given up."""
    _rounds: int
    _bars: int
    _listed: Ints
    """The count of bars before each asset's first."""
    _moments: Moments
    _ahead: float
    """The next horizon, in ordinary rounds."""
    _loadings: Floats
    _stretch: Floats
    """Each asset's deviation over a horizon, over what its bars' variances add up to."""
    _refit_at: int
    _outlook: Outlook
    _forecast: Forecast
    """For the venue's own equal-weighted market."""

    def __init__(self, round_length: int, horizon: int) -> None:
        self._round, self._horizon = round_length, horizon
        self.corrected = True
        """Only a study turns the correction of the spikes off, to measure what it adds."""
        self.symbols, self._trading, self._leaving = (), (), {}
        self._columns = self._listed = np.empty(0, np.int64)
        self._rounds = self._bars = self._refit_at = 0
        self._moments, self._ahead = Moments(horizon), 0.0
        self._loadings, self._stretch = np.empty((0, 0)), np.empty(0)
        self._outlook, self._forecast = Outlook(horizon, round_length), Forecast()

    def update(self, rows: Rows, subspace: Subspace) -> None:
        """Take a round's rows, once the tracker has learnt from them."""
        assert rows.returns is not None
        assert rows.moves is not None
        self._follow(rows.symbols)
        bars, assets = rows.returns.shape
        market = rows.returns.sum(axis=1) / assets
        self._forecast = self._outlook.update(
            *(rows.end // self._round, sum(market.tolist()), realised_variance(market)),
            *(bars, rows.closures, halted_rounds(rows)),
        )
        returns = self.widen(rows.returns)
        if np.count_nonzero(accidents := rows.moves - rows.returns):
            bound = _ACCIDENT_DEVIATIONS * np.sqrt(self._moments.variances() / bars)
            returns = returns + self.widen(accidents).clip(-bound, bound)
        self._moments.update(returns, market, self._outlook.span)
        self._rounds, self._bars = self._rounds + 1, self._bars + bars
        self._ahead = self._outlook.ahead
        if self._bars >= self._refit_at:
            self._refit(subspace)
            # A wide market's memory is long, and its refit is dear.
            interval = max(_REFIT_HORIZONS * self._horizon * bars, assets // 2)
            self._refit_at = self._bars + min(interval, self._bars // 4)

    def widen(self, returns: Floats) -> Floats:
        """From a column for each asset of the latest rows to one for each of `symbols`."""
        if len(self._trading) == len(self.symbols):
            return returns
        wide = np.zeros((len(returns), len(self.symbols)))
        wide[:, self._columns] = returns
        return wide

    def covariance(self, columns: Ints | slice = slice(None)) -> Covariance:
        """Over the next horizon. An asset with no forecast yet has a deviation of 0."""
        known = self._listed[columns] <= self._bars - _LEAST_BARS
        deviations = np.sqrt(self._moments.variances()[columns] * self._ahead)
        return Covariance(deviations * self._stretch[columns] * known, self._loadings[columns])

    def systemic(self) -> tuple[Floats, Floats, Floats]:
        """Each asset's beta, marginal expected shortfall and ΔCoVaR. NaN is not known yet.

        Both of the last two take the asset and the market to be related by their regression.
        """
        beta, correlation = self._moments.betas()
        at_risk, shortfall = self._forecast.value_at_risk, self._forecast.expected_shortfall
        return beta, beta * (shortfall or math.nan), correlation * (at_risk or math.nan)

    def _follow(self, trading: tuple[str, ...]) -> None:
        """Take in listings, and give up on assets that have stopped."""
        if (
            trading == self._trading
            and min(self._leaving.values(), default=math.inf) > self._rounds
        ):
            return
        present, deadline = set(trading), self._rounds + _PATIENCE_HORIZONS * self._horizon
        stopped = self._leaving | {s: deadline for s in self._trading if s not in present}
        self._leaving = {s: t for s, t in stopped.items() if t > self._rounds and s not in present}
        symbols = tuple(sorted([*trading, *self._leaving]))
        if symbols != self.symbols:
            source = positions(symbols, self.symbols)
            self._moments.reindex(source)
            self._listed = spread(self._listed, source, self._bars)
            self._place(self._loadings, self._stretch, source)
        self.symbols, self._trading, self._columns = symbols, trading, positions(trading, symbols)

    def _refit(self, subspace: Subspace) -> None:
        loadings = factor_loadings(subspace, corrected=self.corrected)
        common = np.vecdot(loadings, loadings)
        stretch = np.sqrt(common + self._moments.specific_ratio() * (1 - common))
        self._place(loadings / stretch[:, None], stretch, positions(self.symbols, self._trading))

    def _place(self, loadings: Floats, stretch: Floats, source: Ints) -> None:
        """Take each asset from its row in `source`. One that has none is the average asset."""
        count = max(len(stretch), 1)
        self._loadings = np.vstack([loadings, loadings.sum(axis=0) / count])[source]
        self._stretch = np.append(stretch, stretch.sum() / count)[source]
