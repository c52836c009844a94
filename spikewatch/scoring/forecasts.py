"""Scoring the value at risk, beside RiskMetrics and plain historical simulation."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from spikewatch.scoring.series import Series
from stream.arrays import Flags, Floats
from stream.signals.volatility import TAIL

_RISKMETRICS_DECAY = 0.94
HISTORY = 250
"""Horizons that historical simulation looks back over, as the Basel rules have it for days."""


@dataclass(frozen=True, slots=True)
class ForecastScore:
    """`kupiec` and `christoffersen` are p-values: under 0.05, the forecast fails that test."""

    forecast: str
    forecasts: int
    breaches: int
    breach_rate: float
    kupiec: float
    christoffersen: float
    quantile_loss: float
    over_riskmetrics: float
    loss_over_shortfall: float | None
    """The mean loss in a breach over the expected shortfall that was forecast for it."""


def score_forecasts(series: Series, horizon: int) -> list[ForecastScore]:
    """Score horizons of that many rounds which do not overlap. Empty if none was forecast."""
    known = ~np.isnan(series["market_return"])
    scored = np.flatnonzero(~np.isnan(series["breach"][known]))
    if not len(scored):
        return []
    # The baselines learn from every horizon, those before our first forecast included.
    ends = np.arange(horizon - 1 + (scored[0] + 1) % horizon, scored[-1] + 1, horizon)
    returns = series["horizon_return"][known][ends]
    first = len(ends) - len(scored)
    made = np.flatnonzero(known)[scored - horizon]
    forecasts = {
        "value at risk": (series["value_at_risk"][made], series["expected_shortfall"][made]),
        "RiskMetrics": riskmetrics(returns, first),
        "historical simulation": historical_simulation(returns, first),
    }
    floor = quantile_loss(returns[first:], forecasts["RiskMetrics"][0])
    return [score_forecast(name, returns[first:], *pair, floor) for name, pair in forecasts.items()]


def riskmetrics(returns: Floats, first: int) -> tuple[Floats, Floats]:
    """Value at risk and shortfall for `returns[first:]`: normal, with σ² ← 0.94 σ² + 0.06 r²."""
    variances = [float(returns[0]) ** 2]
    for r in returns[:-1].tolist():
        variances.append(_RISKMETRICS_DECAY * variances[-1] + (1 - _RISKMETRICS_DECAY) * r * r)
    deviations, z = np.sqrt(variances[first:]), -NormalDist().inv_cdf(TAIL)
    return z * deviations, NormalDist().pdf(z) / TAIL * deviations


def historical_simulation(returns: Floats, first: int) -> tuple[Floats, Floats]:
    """The same, from the 1% quantile of the returns just before, and the mean of those below."""
    pasts = [returns[max(t - HISTORY, 0) : t] for t in range(first, len(returns))]
    worst = [np.sort(past)[: math.ceil(TAIL * len(past))] for past in pasts]
    return -np.array([tail[-1] for tail in worst]), -np.array([tail.mean() for tail in worst])


def quantile_loss(returns: Floats, at_risk: Floats) -> float:
    """The mean of (1% − breach)(r + VaR), which the true quantile makes least."""
    return float(np.mean((TAIL - (returns < -at_risk)) * (returns + at_risk)))


def kupiec(breaches: Flags) -> float:
    """The p-value of "1% of horizons are breached" (Kupiec, 1995)."""
    return _p_value(_log_likelihood(breaches) - _log_likelihood(breaches, TAIL))


def christoffersen(breaches: Flags) -> float:
    """The p-value of "a breach is no likelier just after one" (Christoffersen, 1998)."""
    before, after = breaches[:-1], breaches[1:]
    markov = _log_likelihood(after[before]) + _log_likelihood(after[~before])
    return _p_value(markov - _log_likelihood(after))


def _log_likelihood(breaches: Flags, chance: float | None = None) -> float:
    """Of independent breaches with that chance, or else with the one that fits them best."""
    n, x = len(breaches), int(breaches.sum())
    chance = x / max(n, 1) if chance is None else chance
    return sum(count * math.log(p) for count, p in ((x, chance), (n - x, 1 - chance)) if count)


def _p_value(log_ratio: float) -> float:
    """Twice a log likelihood ratio is χ² with one degree of freedom."""
    return math.erfc(math.sqrt(max(log_ratio, 0.0)))


def score_forecast(
    name: str, returns: Floats, at_risk: Floats, shortfall: Floats, floor: float
) -> ForecastScore:
    breaches, loss = returns < -at_risk, quantile_loss(returns, at_risk)
    expected = float(shortfall[breaches].sum())
    return ForecastScore(
        name,
        forecasts=len(returns),
        breaches=int(breaches.sum()),
        breach_rate=float(breaches.mean()),
        kupiec=kupiec(breaches),
        christoffersen=christoffersen(breaches),
        quantile_loss=loss,
        over_riskmetrics=loss / floor if floor else math.nan,
        loss_over_shortfall=-float(returns[breaches].sum()) / expected if expected > 0 else None,
    )
