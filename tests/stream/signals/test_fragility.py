"""Fragility is the slow absorption ratio, whichever assets come and go."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.runtime.times import DAY, MINUTE
from stream.signals.fragility import Fragility
from stream.state import load, save
from stream.wire.codec import pack, unpack


def names(count):
    return tuple(f"A{number:03}" for number in range(count))


def coupled(rows, assets, loading=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return 0.01 * (rng.standard_normal((rows, assets)) + loading * rng.standard_normal((rows, 1)))


def daily(returns):
    """The reading after each day. An asset is absent wherever its return is NaN."""
    fragility, symbols, readings = Fragility(), np.array(names(returns.shape[1])), []
    for day, row in enumerate(returns):
        here = ~np.isnan(row)
        times = np.array([day * DAY])
        fragility.learn(tuple(symbols[here].tolist()), times, row[None, here], (day + 1) * DAY)
        readings.append(fragility.latest)
    return readings


@pytest.mark.parametrize("assets", [10, 260])
def test_it_is_the_top_fifths_share_of_a_covariance_with_a_half_life_of_250_days(assets):
    returns = coupled(125, assets)
    weighted = returns * np.sqrt(0.5 ** (np.arange(125)[::-1, None] / 250))
    values, vectors = np.linalg.eigh(weighted.T @ weighted)
    top, loadings = values[-assets // 5 :], abs(vectors[:, -assets // 5 :])
    central = np.sort((loadings / loadings.sum(axis=0)) @ top / top.sum())[:-6:-1]

    readings = daily(returns)
    assert readings[50] is None
    assert readings[-1].fragility == pytest.approx(top.sum() / values.sum(), rel=1e-5)
    assert list(readings[-1].centrality.values()) == pytest.approx(central, abs=2e-5)


def test_a_market_that_grows_coupled_shifts_and_a_louder_one_does_not_grow_fragile():
    calm, tight = coupled(900, 20, 0.5), coupled(60, 20, 1.5, seed=1)
    before = daily(calm)[-1]
    after = daily(np.vstack([calm, tight]))[-1]
    assert after.shift > 1
    assert after.fragility > before.fragility + 0.1
    assert daily(7 * calm)[-1].fragility == pytest.approx(before.fragility)


@pytest.mark.parametrize("absent", [np.s_[:600, 10:], np.s_[600:, 10:], np.s_[600:605, :7]])
def test_assets_that_come_and_go_make_no_step(absent):
    returns = coupled(800, 20)
    returns[absent] = np.nan
    readings = daily(returns)
    assert abs(np.diff([one.fragility for one in readings[590:]])).max() < 0.015
    present = {name for name, r in zip(names(20), returns[-1], strict=True) if not np.isnan(r)}
    assert set(readings[-1].centrality) <= present


def test_delisted_assets_are_soon_forgotten_and_those_that_rest_at_weekends_are_not():
    returns = coupled(700, 20)
    returns[400:, 15:] = returns[np.arange(700) % 7 > 4, :5] = np.nan
    weighted = np.nan_to_num(returns[:, :15]) * np.sqrt(0.5 ** (np.arange(700)[::-1, None] / 250))
    values = np.linalg.eigvalsh(weighted.T @ weighted)[::-1]
    top = values[:2].sum() + ((10 + 5 * 5 / 7) / 5 - 2) * values[2]
    assert daily(returns)[-1].fragility == pytest.approx(top / values.sum(), rel=1e-3)


def test_a_wide_market_is_renewed_weekly_and_its_central_assets_less_often():
    renewals = list({id(one): one for one in daily(coupled(146, 301)) if one}.values())
    assert len(renewals) == 11
    assert [len(one.centrality) for one in renewals] == [5, 5, 0, 0, 0, 0, 5, 0, 0, 0, 0]


def test_a_singular_covariance_breaks_nothing():
    copies = np.repeat(coupled(400, 1), 12, axis=1)
    copies[:, 0] = 0
    last = daily(copies)[-1]
    assert (last.fragility, last.shift) == pytest.approx((1, 0), abs=1e-6)
    assert daily(np.zeros((400, 5)))[-1] is None


@settings(max_examples=10)
@given(st.sampled_from([1, 5, 15, 60]), st.sets(st.integers(0, 1680), max_size=5))
def test_the_length_of_a_round_and_restarts_do_not_change_it(length, restarts):
    returns, times = coupled(1680, 6), np.arange(1680) * MINUTE
    weights = 0.5 ** (np.arange(112)[::-1, None] / (14 * 96))
    samples = returns.reshape(-1, 15, 6).sum(axis=1) * np.sqrt(weights)
    values = np.linalg.eigvalsh(samples.T @ samples)

    fragility = Fragility()
    for first, last in pairwise(range(0, 1681, length)):
        if any(first <= at < last for at in restarts):
            state, fragility = unpack(pack(save(fragility))), Fragility()
            load(fragility, state)
        fragility.learn(names(6), times[first:last], returns[first:last], last * MINUTE)
    expected = (values[-1] + 0.2 * values[-2]) / values.sum()
    assert fragility.latest.fragility == pytest.approx(expected)
