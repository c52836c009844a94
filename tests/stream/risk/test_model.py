"""The risk model against simulated markets, whose covariance is known."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.risk.covariance import Covariance
from stream.risk.factors import factor_loadings
from stream.risk.table import COLUMNS
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.spectral import make_tracker
from tests.support.factors import QUICK, books, factor_market, node_after
from tests.support.market import shocked

HOURLY = replace(QUICK, round=HOUR, horizon=4 * HOUR, warmup=2 * HOUR)


def column(table, name):
    return table.values[:, COLUMNS.index(name)]


def matrix(table):
    return Covariance.of(column(table, "volatility"), table.values[:, len(COLUMNS) :]).matrix()


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_the_covariance_and_the_contributions_approach_the_truth(method):
    model = replace(HOURLY, method=method)
    weights = np.array([3, 2, -1, 1, -2, *[0] * 35]) * 1000.0
    errors = []
    for length in (200, 12_000):
        bars, truth = factor_market(40, length)
        book = books(zip(bars.symbols, weights.tolist(), strict=True))["a"]
        table = node_after(bars, book, model).assets()
        errors.append(error(matrix(table), 240 * truth))
    assert errors[1] < min(0.17, errors[0] / 1.5)
    shares = weights * (truth @ weights) / (weights @ truth @ weights)
    assert column(table, "contribution") == pytest.approx(shares, abs=0.08)
    assert column(table, "contribution").sum() == pytest.approx(1)


def test_betas_and_systemic_measures_approach_the_truth():
    bars, truth = factor_market(12, 20_000)
    table = node_after(bars, model=replace(QUICK, round=20 * MINUTE, horizon=20 * MINUTE)).assets()
    market = np.sqrt(20 * truth.mean())
    beta = truth.mean(axis=1) / truth.mean()
    correlation = beta * market / np.sqrt(20 * truth.diagonal())
    z = NormalDist().inv_cdf(0.99)
    assert error(column(table, "beta"), beta) < 0.08
    shortfall = beta * market * NormalDist().pdf(z) / 0.01
    assert error(column(table, "marginal_expected_shortfall"), shortfall) < 0.25
    assert error(column(table, "delta_covar"), correlation * z * market) < 0.25


def tracked(assets, length, sectors):
    bars, truth = factor_market(assets, length, sectors)
    deviations, tracker = np.sqrt(truth.diagonal()), make_tracker("robust", 3, assets)
    for rows in np.array_split(np.diff(np.log(bars.close), axis=0) / deviations, length // 20):
        tracker.update(rows)
    return tracker.subspace, truth / np.outer(deviations, deviations)


@pytest.mark.parametrize(("sectors", "factors"), [(0, 1), (9, 10)])
def test_a_wide_market_gets_as_many_factors_as_stand_out(sectors, factors):
    subspace, _ = tracked(200, 1500, sectors)
    loadings = factor_loadings(subspace)
    assert loadings.shape[1] >= 3
    # Nine sectors cover the market, so its own factor is all but their sum.
    assert factors - 1 <= np.count_nonzero(loadings.any(axis=0)) <= factors


def test_with_few_rows_the_correction_and_the_spare_factors_both_help():
    subspace, truth = tracked(300, 160, sectors=8)

    def steins_loss(loadings):
        ratios = np.linalg.solve(Covariance.of(np.ones(300), loadings).matrix(), truth)
        return np.trace(ratios) - np.linalg.slogdet(ratios)[1] - 300

    loadings = factor_loadings(subspace)
    assert steins_loss(loadings) < steins_loss(factor_loadings(subspace, corrected=False))
    assert steins_loss(loadings) < 0.75 * steins_loss(loadings[:, :3])


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(4, 120), st.integers(45, 110))
def test_it_is_positive_definite_with_few_rows_twins_listings_and_delistings(seed, assets, days):
    bars, _ = factor_market(assets + 8, days, seed=seed, interval=DAY)
    rng = np.random.default_rng(seed)
    bars.close[:, -1] = 2 * bars.close[:, -2]
    for asset, day in enumerate(rng.integers(1, days, 6)):
        bars.close[slice(day) if asset % 2 else slice(day, None), asset] = np.nan
    table = node_after(bars, model=replace(QUICK, round=DAY)).assets()
    assert set(bars.symbols[6:]) <= set(table.symbols)
    assert np.isfinite(matrix(table)).all()
    np.linalg.cholesky(matrix(table))


def test_an_asset_outlasts_a_short_halt_and_not_a_delisting():
    bars, _ = factor_market(8, 600)
    bars.close[-20:, 0] = bars.close[-200:, 1] = np.nan
    assert node_after(bars).assets().symbols == (bars.symbols[0], *bars.symbols[2:])


def test_a_burst_in_one_asset_raises_its_volatility_and_not_its_covariances():
    bars, _ = factor_market(30, 3000)
    calm = matrix(node_after(bars).assets())
    noise = 4 * np.sqrt(calm[0, 0] / 5) * np.random.default_rng(1).standard_normal(30)
    bars.close[-30:, 0] *= np.exp(noise.cumsum())
    burst = matrix(node_after(bars).assets())
    assert burst[0, 0] > 5 * calm[0, 0]
    assert burst[0, 1:].sum() < 1.7 * calm[0, 1:].sum()


def test_a_bad_tick_raises_an_assets_volatility_only_so_far():
    bars, _ = factor_market(30, 3000)
    ticked = shocked(shocked(bars, 2900, 0.3, 0), 2901, 1 / 0.3, 0)
    calm, after = (column(node_after(b).assets(), "volatility")[0] for b in (bars, ticked))
    assert calm < after < 2 * calm


def test_prices_that_bounce_between_bid_and_ask_add_little_to_a_horizons_variance():
    bars, truth = factor_market(20, 12_000)
    bounce = (
        0.6 * np.sqrt(truth.diagonal()) * np.random.default_rng(1).choice([-1, 1], (12_000, 20))
    )
    table = node_after(replace(bars, close=bars.close * np.exp(bounce)), model=HOURLY).assets()
    # The bars' own variances add up to 1.72 times the truth.
    assert np.median(matrix(table).diagonal() / (240 * truth.diagonal())) < 1.25
