"""The tests and baselines that the value at risk is held against, and how it does."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spikewatch
from spikewatch.scoring.forecasts import christoffersen, historical_simulation, kupiec, riskmetrics


def test_kupiecs_test_is_the_likelihood_ratio_of_the_count():
    for count in (0, 3, 10, 25):
        expected = stats.power_divergence([count, 1000 - count], [10, 990], lambda_=0).pvalue
        assert kupiec(np.arange(1000) < count) == pytest.approx(expected)


def test_christoffersens_test_tells_a_run_of_breaches_from_scattered_ones():
    days = np.arange(1000)
    run = stats.chi2_contingency([[988, 1], [1, 9]], correction=False, lambda_=0).pvalue
    assert christoffersen((days >= 500) & (days < 510)) == pytest.approx(run)
    assert christoffersen(days % 100 == 50) > 0.5
    assert christoffersen(days < 0) == 1


def test_the_baselines_use_only_earlier_returns():
    returns = pd.Series(np.random.default_rng(0).standard_normal(600))
    deviation = (returns**2).ewm(alpha=0.06, adjust=False).mean().shift() ** 0.5
    assert riskmetrics(returns.values, 300)[0] == pytest.approx(2.32635 * deviation[300:], 1e-5)
    third_worst = returns.rolling(250).apply(lambda past: np.sort(past)[2], raw=True).shift()
    assert historical_simulation(returns.values, 300)[0] == pytest.approx(-third_worst[300:])


@pytest.mark.parametrize(
    ("name", "round", "most_loss"), [("binance-2022-23", "1h", 0.90), ("shares-daily", "1d", 0.96)]
)
def test_on_real_markets_it_is_calibrated_and_beats_riskmetrics(data, name, round, most_loss):
    scorecard = spikewatch.backtest(data / name, round=round)
    ours, riskmetrics, historical = scorecard.forecasts.itertuples()
    assert ours.forecasts > 8000
    assert 0.008 <= ours.breach_rate <= 0.013 < riskmetrics.breach_rate
    assert ours.over_riskmetrics <= most_loss
    assert ours.quantile_loss < historical.quantile_loss
    assert f"{ours.breach_rate:.2%}" in repr(scorecard)
