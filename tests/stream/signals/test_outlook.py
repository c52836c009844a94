"""The value at risk is calibrated on its own past, and uses nothing later."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.runtime.times import HOUR
from stream.signals.outlook import Outlook, realised_variance
from stream.signals.volatility import LEAST_HORIZONS, tail
from stream.state import load, save
from stream.wire.codec import pack, unpack


def clustered(rounds, seed):
    """Four bars a round, with heavy tails and a volatility that wanders."""
    rng = np.random.default_rng(seed)
    swing = np.exp(np.sin(np.arange(rounds) / 150))
    return 1e-3 * swing[:, None] * rng.standard_t(4, (rounds, 4))


def forecasts(outlook, rounds, first=1):
    return [
        outlook.update(number, float(bars.sum()), realised_variance(bars), len(bars))
        for number, bars in enumerate(rounds, first)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_one_horizon_in_a_hundred_is_breached(seed):
    made = forecasts(Outlook(1, HOUR), clustered(8000, seed))
    assert 0.007 < np.mean([one.breach for one in made if one.breach is not None]) < 0.013


@given(st.integers(500, 2000), st.integers(0, 99))
def test_the_tail_is_the_weibull_quantile_and_the_mean_beyond_it(count, seed):
    returns = np.random.default_rng(seed).standard_normal(count)
    quantile = np.quantile(returns, 0.01, method="weibull")
    beyond = returns[returns <= quantile + 1e-12].mean()
    assert tail(returns) == pytest.approx((-quantile, -beyond))


@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(1, 599))
def test_a_breach_is_a_horizons_loss_beyond_the_forecast_made_before_it(horizon, restart):
    rounds = clustered(600, seed=restart)
    made = forecasts(Outlook(horizon, HOUR), rounds)
    assert all(one.value_at_risk is None for one in made[: LEAST_HORIZONS * horizon])
    scored = [at for at, one in enumerate(made) if one.breach is not None]
    assert set(np.diff(scored)) == {horizon}
    for at in scored:
        earlier, loss = made[at - horizon], -rounds[at + 1 - horizon : at + 1].sum()
        assert 0 < earlier.value_at_risk <= earlier.expected_shortfall
        assert made[at].horizon_return == pytest.approx(-loss)
        assert made[at].breach == (loss > earlier.value_at_risk)

    first, second = Outlook(horizon, HOUR), Outlook(horizon, HOUR)
    before = forecasts(first, rounds[:restart])
    load(second, unpack(pack(save(first))))
    assert before + forecasts(second, rounds[restart:], restart + 1) == made


def test_a_new_horizon_needs_no_new_warm_up_and_scores_no_old_forecast():
    rounds, short, long = clustered(408, 0), Outlook(1, HOUR), Outlook(4, HOUR)
    before = forecasts(short, rounds[:400])[-1]
    load(long, save(short))
    after = forecasts(long, rounds[400:], 401)
    assert after[0].value_at_risk == pytest.approx(2 * before.value_at_risk, rel=0.3)
    assert [one.breach is not None for one in after] == [False] * 7 + [True]


def test_one_early_crash_does_not_become_the_forecast():
    calm = 1e-3 * np.random.default_rng(0).standard_normal((130, 4))
    crashed = calm.copy()
    crashed[110] = -0.04
    usual, after = (forecasts(Outlook(1, HOUR), rounds)[-1] for rounds in (calm, crashed))
    assert usual.value_at_risk < after.value_at_risk < 0.16 / 2


def test_a_market_that_never_moves_has_no_forecast():
    assert forecasts(Outlook(1, HOUR), np.zeros((300, 4)))[-1].value_at_risk is None
