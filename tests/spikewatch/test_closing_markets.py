"""Replays of markets that close: real shares, and closes that come once a week or a month."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.support.cli import estimates, spikewatch
from tests.support.market import walk


def replay(source, out):
    spikewatch("replay", source, "--out", out, "--no-report")
    return estimates(out)


def rows_used(records):
    return sum(record["venues"]["market"]["n"] for record in records)


@pytest.fixture(scope="module")
def daily(data, tmp_path_factory):
    """Thirty years of shares: their returns, estimates and events."""
    out = tmp_path_factory.mktemp("daily")
    closes = pd.read_csv(data / "shares-daily/closes.csv", index_col=0, parse_dates=True)
    records = replay(data / "shares-daily", out)
    events = [json.loads(line) for line in (out / "events.jsonl").read_text().splitlines()]
    return np.log(closes).diff().dropna(), records, events


def test_daily_shares_use_nearly_every_return(daily):
    returns, records, _ = daily
    assert rows_used(records) > 0.99 * len(returns)


def test_the_worst_days_of_daily_shares_are_in_a_selloff(daily):
    returns, _, events = daily
    selloffs = [event for event in events if event["type"] == "selloff"]
    closes = returns.mean(axis=1).nsmallest(20).index + pd.Timedelta(days=1)
    latest = [[e for e in selloffs if e["time"][:10] <= f"{close:%F}"][-1:] for close in closes]
    assert sum(event["level"] != "over" for found in latest for event in found) >= 18


def test_the_alarm_comes_in_autumn_2008_and_seldom_else(daily):
    _, records, _ = daily
    alarms = [record["time"][:7] for record in records if record["alarm"]]
    assert "2008-10" in alarms
    assert len(alarms) < 0.025 * len(records)


def test_real_openings_are_no_more_stressed_than_the_session(data, tmp_path):
    records = replay(data / "shares-intraday", tmp_path)

    def median(until):
        part = [one["stress"] for one in records if "09:30" < one["time"][11:16] <= until]
        return np.median([stress for stress in part if stress is not None])

    assert median("10:00") < 2 * median("16:00")


@pytest.mark.parametrize(("every", "holidays"), [("W-FRI", 0.08), ("BME", 0), ("MS", 0)])
def test_weekly_and_monthly_closes_give_every_return_after_warm_up(every, holidays, tmp_path):
    bars, dates = walk(12, 400), pd.date_range("1980-01-01", periods=400, freq=every)
    early = np.random.default_rng(0).random(400) < holidays
    dates -= pd.to_timedelta(early.astype(int), unit="D")
    pd.DataFrame(bars.close, dates.rename("date"), bars.symbols).to_csv(tmp_path / "closes.csv")
    records = replay(tmp_path / "closes.csv", tmp_path / "out")
    assert rows_used(records) >= 400 - 40
    assert np.median([record["spikes"][0] for record in records]) == pytest.approx(6, rel=0.15)
    assert sum(bool(record["alarm"]) for record in records) <= 1
