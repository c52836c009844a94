"""How the build-up signals are scored, and what they show through the whole pipeline."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import spikewatch
from spikewatch.scoring.build_up import score_build_up
from spikewatch.scoring.series import Series
from spikewatch.scoring.yardstick import Market
from stream.runtime.times import DAY, format_time
from tests.support.market import START, save_wide, walk


@pytest.mark.parametrize(("lag", "hits"), [(-1, 3), (0, 0)])
def test_a_signal_scores_only_if_it_stood_on_the_eve(lag, hits):
    crashes, times = np.array([100, 180, 260]), START + DAY * np.arange(1, 301)
    moves, series = np.full(300, 0.001), Series()
    moves[crashes] = -0.1
    others = {"fragility": 0.5, "turbulence": 1.0, "correlation_surprise": 1.0}
    for day, time in enumerate(times.tolist()):
        shift = 2.0 * (day in crashes + lag)
        series.add({"time": format_time(time), "fragility_shift": shift, **others})
    score = score_build_up(series, Market(times, moves.cumsum(), DAY))[0]
    assert (score.before_worst_days, score.before_falls) == (hits, hits)
    assert (score.worst_days, score.falls) == (3, 3)
    assert score.stands == pytest.approx(0.01, abs=1e-3)
    assert score.auc == pytest.approx(1 if hits else 0.5, abs=0.01)


def test_a_shock_along_a_new_direction_is_a_surprise_in_its_own_round(tmp_path):
    bars, rng = walk(20, 4500), np.random.default_rng(1)
    moves = np.zeros(bars.close.shape)
    moves[3000:3015] = 5e-3 * rng.standard_normal((15, 1)) * np.resize([1, -1], 20)
    moves[3900:3915] = 5e-3 * rng.standard_normal((15, 1))
    bars = replace(bars, close=bars.close * np.exp(moves.cumsum(axis=0)))
    run = spikewatch.replay(save_wide(bars, tmp_path / "closes.csv"), k=1, out=tmp_path / "run")
    estimates = run.estimates.set_index("time")
    new, usual = (format_time(START + bar * bars.interval) for bar in (3015, 3915))

    surprise = estimates["correlation_surprise"]
    assert surprise.idxmax() == estimates["turbulence"].idxmax() == pd.Timestamp(new)
    assert surprise.idxmin() == pd.Timestamp(usual)
    assert surprise.median() == pytest.approx(1, abs=0.15)
    context = map(json.loads, (tmp_path / "run" / "context.jsonl").read_text().splitlines())
    assert {len(scores) for one in context for _, scores in one["centrality"]} == {5}


def test_on_real_shares_fragility_follows_a_direct_500_day_computation(data):
    path = data / "shares-daily" / "closes.csv"
    returns = np.log(pd.read_csv(path, index_col=0, parse_dates=True)).diff().dropna()
    windows = np.lib.stride_tricks.sliding_window_view(returns.values, 500, axis=0)[::5]
    eigenvalues = np.linalg.eigvalsh([np.cov(window) for window in windows])
    direct = eigenvalues[:, -4:].sum(axis=1) / eigenvalues.sum(axis=1)
    closes = returns.index[499::5].tz_localize("UTC") + pd.Timedelta("1D")

    estimates = spikewatch.replay(path, round="1d").estimates.set_index("time")
    assert np.corrcoef(estimates["fragility"][closes], direct)[0, 1] >= 0.9
    market = estimates["market_return"][closes].values
    assert np.median(abs(market - returns.mean(axis=1).values[499::5])) < 1e-12
