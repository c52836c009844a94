"""Ordinary tables that are filled, thin or broken by gaps give the answers of their tidy forms."""

import json

import numpy as np
import pandas as pd
import pytest

import spikewatch

DAYS = pd.bdate_range("2018-01-01", periods=800)
CRASH = 600


def closes(times, assets=12, deviation=0.007, crash=None, fall=0.07):
    rng = np.random.default_rng(0)
    steps = deviation * (rng.normal(size=(len(times), assets)) + rng.normal(size=(len(times), 1)))
    if crash is not None:
        steps[crash] += np.log1p(-fall)
    names = [f"S{number:02}" for number in range(assets)]
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), times, names)


def sessions(days, *spans):
    """Bars of 15 minutes on weekdays."""
    times = pd.date_range("2024-01-02", periods=days * 96, freq="15min")
    hours = times.hour + times.minute / 60
    is_open = np.any([(hours >= opens) & (hours < closes) for opens, closes in spans], axis=0)
    return times[is_open & (times.day_of_week < 5)]


@pytest.fixture
def replay(tmp_path_factory):
    def run(frame, **given):
        out = tmp_path_factory.mktemp("run")
        spikewatch.replay(frame, out=out, **given)
        estimates, events = (
            [json.loads(line) for line in (out / name).read_text().splitlines()]
            for name in ("estimates.jsonl", "events.jsonl")
        )
        falls = [(e["type"], e["time"], e["level"]) for e in events if e["type"] != "outlier"]
        return pd.DataFrame(estimates).set_index("time"), falls, events

    return run


def test_zero_returns_before_a_listing_are_no_trades(replay):
    frame = closes(DAYS, crash=CRASH)
    frame.iloc[:700, :7] = np.nan
    _, expected, _ = replay(frame)
    _, found, _ = replay(frame.pct_change().fillna(0), values="returns")
    assert found == expected
    assert [level for kind, _, level in found if kind == "selloff"] == ["warning", "over"]


def test_delisted_shares_that_keep_their_last_close_hide_no_selloff(replay):
    frame = closes(DAYS, crash=CRASH)
    frame.iloc[300:, :7] = np.nan
    assert replay(frame.ffill())[1] == replay(frame)[1] != []


def test_a_fall_after_a_holiday_of_repeated_closes_is_told(replay):
    frame = closes(DAYS, crash=CRASH)
    clean, padded = frame.drop(DAYS[CRASH - 1]), frame.copy()
    padded.iloc[CRASH - 1] = frame.iloc[CRASH - 2].where(np.arange(12) < 6)
    (estimates, falls, _), (expected, clean_falls, _) = replay(padded), replay(clean)
    assert falls == clean_falls != []
    assert estimates.equals(expected)


def test_shares_that_dip_before_the_opening_raise_nothing(replay):
    frame = closes(sessions(40, (8.5, 16)), assets=30, deviation=5e-4)
    frame.loc[frame.index.time < pd.Timestamp("09:30").time(), frame.columns[3:]] = np.nan
    frame.loc["2024-02-01 08:45":"2024-02-01 09:00", ["S00", "S01"]] *= 0.9
    estimates, falls, _ = replay(frame)
    assert (falls, estimates["alarm"].any()) == ([], False)


def test_a_crash_after_an_absent_bar_is_in_every_signal(replay):
    times = pd.date_range("2024-01-01", periods=2400, freq="5min")
    frame = closes(times, deviation=5e-4, crash=2165, fall=0.1)
    ours, clean = replay(frame.drop(times[2164]))[0], replay(frame)[0]
    crash, hour = "2024-01-08T12:30:00Z", "2024-01-08T13:00:00Z"
    assert ours.market_return[crash] == pytest.approx(clean.market_return[crash])
    assert ours.value_at_risk[crash] == pytest.approx(clean.value_at_risk[crash], rel=0.05)
    assert (ours.alarm[crash], ours.breach[hour]) == (True, True)


def test_a_gap_at_the_opening_of_a_market_with_a_night_session_is_in_the_estimates(replay):
    times = sessions(70, (9, 11.5), (13.5, 15), (21, 23))
    frame = closes(times, deviation=1e-3, crash=times.get_loc("2024-03-05 09:00"), fall=0.06)
    day = replay(frame)[0].loc["2024-03-05":"2024-03-06"]
    assert day.market_return.iloc[0] == pytest.approx(np.log(0.94), abs=0.005)
    assert day.alarm.iloc[0]
    assert day.breach.dropna().iloc[0]


def test_two_splits_on_one_day_are_two_outliers_and_no_risk(replay):
    frame, split = closes(DAYS), closes(DAYS)
    split.iloc[CRASH:, 1:3] /= [4, 5]
    (estimates, _, events), clean = replay(split), replay(frame)[0]
    assert [event["symbol"] for event in events] == ["S01", "S02"]
    assert not estimates["alarm"].any()
    assert estimates.value_at_risk.iloc[-1] == pytest.approx(clean.value_at_risk.iloc[-1], rel=0.03)
