"""One venue's risk model: the tracker's factors, at the volatility of the moment.

    Σ = D (L H Lᵀ + diag(ψ h)) D

D is each asset's usual deviation, and L and ψ are the factor model of their correlations. H and h
say how far above the usual the next horizon's variance is: the market's for a factor that is the
market, and otherwise each asset's own. So a burst in one asset does not raise its beta.
"""

import math
from collections import deque
from copy import copy
from typing import Self

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.columns import positions, spread
from stream.market.rows import Rows
from stream.risk.covariance import Covariance
from stream.risk.factors import factor_loadings
from stream.risk.moments import Moments
from stream.signals.outlook import realised_variance
from stream.signals.trading_time import TradingTime, halted_rounds
from stream.signals.volatility import LEAST_HORIZONS, MOST_HORIZONS, tail
from stream.spectral.subspace import Subspace

_LEAST_BARS = 8
"""An asset has a forecast once it has been seen for this many bars."""
_PATIENCE_HORIZONS = 10
"""An asset that has not traded for this long is taken to be delisted."""
_REFIT_HORIZONS = 10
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
    _specific: Floats
    _as_market: Floats
    """Each factor's squared correlation with the equal-weighted market."""
    _refit_at: int
    _time: TradingTime
    _deviation: float
    """The equal-weighted market's, as forecast for the horizon under way."""
    _standardised: deque[float]
    """Its past returns over those. Their tail is found only when the table is asked for."""

    def __init__(self, round_length: int, horizon: int) -> None:
        self._horizon = horizon
        self.corrected = True
        """Only a study turns the correction of the spikes off, to measure what it adds."""
        self.symbols, self._trading, self._leaving = (), (), {}
        self._columns = self._listed = np.empty(0, np.int64)
        self._rounds = self._bars = self._refit_at = 0
        self._moments, self._ahead = Moments(horizon), 0.0
        self._loadings, self._specific, self._as_market = np.empty((0, 0)), np.empty(0), np.empty(0)
        self._time, self._deviation = TradingTime(round_length), 0.0
        self._standardised = deque(maxlen=MOST_HORIZONS)

    @property
    def is_ready(self) -> bool:
        return self._bars >= _LEAST_BARS

    def update(self, rows: Rows) -> None:
        assert rows.returns is not None
        assert rows.moves is not None
        self._follow(rows.symbols)
        bars, assets = rows.returns.shape
        market = np.add.reduce(rows.returns, axis=1) / assets
        returns = self.widen(rows.returns)
        if np.count_nonzero(accidents := rows.moves - rows.returns):
            usual, _, own = self._moments.variances(np.arange(len(self.symbols)))
            bound = _ACCIDENT_DEVIATIONS * np.sqrt(usual * own / bars)
            returns = returns + self.widen(accidents).clip(-bound, bound)
        variances = (
            (realised_variance(market), self._market_variance()) if rows.closures else (0, 0)
        )
        span = self._time.span(rows.end, rows.closures, halted_rounds(rows), *variances)
        self._ahead = self._time.ahead(rows.end, rows.closures, self._horizon)
        self._moments.update(returns, market, span)
        self._rounds, self._bars = self._rounds + 1, self._bars + bars
        if (market_return := self._moments.end_horizon()) is not None:
            if self._deviation:
                self._standardised.append(market_return / self._deviation)
            self._deviation = self._market_deviation() if self.is_ready else 0.0

    def keep_fitted(self, subspace: Subspace) -> None:
        """Fit the factors if that is due. Call it each round, once the tracker has had the rows."""
        if self._rounds >= self._refit_at:
            self._fit(subspace)
            # A wide market's memory is long, and its fit is dear.
            wide = len(self.symbols) // 8 * self._rounds // self._bars
            interval = max(_REFIT_HORIZONS * self._horizon, wide)
            self._refit_at = self._rounds + min(interval, self._rounds // 8)

    def fitted(self, subspace: Subspace) -> Self:
        """A view with factors fitted now, for a model that is not kept fitted."""
        view = copy(self)
        view._fit(subspace)
        return view

    def widen(self, returns: Floats) -> Floats:
        """From a column for each asset of the latest rows to one for each of `symbols`."""
        if len(self._trading) == len(self.symbols):
            return returns
        wide = np.zeros((len(returns), len(self.symbols)))
        wide[:, self._columns] = returns
        return wide

    def covariance(self, columns: Ints | None = None) -> Covariance:
        """Over the next horizon. An asset with no forecast yet has a deviation of 0."""
        if columns is None:
            columns = np.arange(len(self.symbols))
        usual, market, own = self._moments.variances(columns)
        scale = usual * self._ahead * (self._listed[columns] <= self._bars - _LEAST_BARS)
        own *= scale
        factors = own[:, None] + (scale * market - own)[:, None] * self._as_market
        return Covariance(
            self._loadings.take(columns, axis=0) * np.sqrt(factors), self._specific[columns] * own
        )

    def systemic(self) -> tuple[Floats, Floats, Floats]:
        """Each asset's beta, marginal expected shortfall and ΔCoVaR. NaN is not known yet.

        Both of the last two take the asset and the market to be related by their regression.
        """
        beta, correlation = self._moments.betas()
        at_risk = shortfall = math.nan
        if len(self._standardised) >= LEAST_HORIZONS:
            at_risk, shortfall = self._market_deviation() * np.array(
                tail(np.array(self._standardised))
            )
        return beta, beta * shortfall, correlation * at_risk

    def _market_variance(self) -> float:
        return self._moments.market_variance(int(self._listed.argmin()))

    def _market_deviation(self) -> float:
        return math.sqrt(self._ahead * self._market_variance())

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
            self._place(self._loadings, self._specific, source)
        self.symbols, self._trading, self._columns = symbols, trading, positions(trading, symbols)

    def _fit(self, subspace: Subspace) -> None:
        loadings = factor_loadings(subspace, corrected=self.corrected)
        specific = 1 - np.vecdot(loadings, loadings)
        usual = Covariance.of(np.sqrt(self._moments.variances(self._columns).usual), loadings)
        market = usual.risk(np.ones(len(loadings))).variance
        self._as_market = np.square(usual.exposures.sum(axis=0)) / max(market, 1e-300)
        specific *= self._moments.specific_ratio()
        self._place(loadings, specific, positions(self.symbols, self._trading))

    def _place(self, loadings: Floats, specific: Floats, source: Ints) -> None:
        """Take each asset from its row in `source`. One that has none is the average asset."""
        average = loadings.sum(axis=0) / max(len(loadings), 1)
        self._loadings = np.vstack([loadings, average])[source]
        self._specific = np.append(specific, 1 - average.dot(average))[source]
