"""Inputs that were once misread or refused, each beside the same market in a plain form."""

from dataclasses import dataclass
from statistics import median

import numpy as np
import pandas as pd
import pytest

import spikewatch
from consumers.run_folder import read_lines
from spikewatch.cli import main

DAYS = pd.bdate_range("2022-01-03", periods=400, name="Date")
MINUTES = pd.date_range("2024-01-01", periods=1200, freq="5min", name="time")


def market(times, assets=8, deviation=0.007, crash=None, fall=0.08):
    rng = np.random.default_rng(1)
    steps = deviation * (rng.normal(size=(len(times), assets)) + rng.normal(size=(len(times), 1)))
    if crash is not None:
        steps[times.get_loc(crash)] += np.log1p(-fall)
    names = [f"Z{letter}" for letter in "ABCDEFGHIJKL"[:assets]]
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), times, names).round(4)


def sessions(days, *clocks):
    return pd.to_datetime([f"{day:%F} {clock}" for day in days for clock in clocks]).rename("time")


def long(symbol="symbol", **fields):
    stacked = {name: table.rename_axis(columns=symbol).stack() for name, table in fields.items()}
    return pd.DataFrame(stacked)


@dataclass
class Result:
    rounds: list
    events: list
    said: str

    @property
    def alarms(self):
        return [record["time"] for record in self.rounds if record["alarm"]]

    @property
    def stress(self):
        return max(record["stress"] or 0 for record in self.rounds)

    def spike(self, number):
        return median(record["spikes"][number] for record in self.rounds)

    def of(self, kind):
        return [event for event in self.events if event["type"] == kind]


@pytest.fixture
def replay(tmp_path_factory, capsys):
    """Replays a table, or {name: table}, from CSV. `both` checks that a frame gives the same."""

    def run(tables, both=False, **flags):
        folder, out = tmp_path_factory.mktemp("bars"), tmp_path_factory.mktemp("run")
        for name, table in (tables if isinstance(tables, dict) else {"table": tables}).items():
            table.to_csv(folder / f"{name}.csv")
        words = [f"--{flag.replace('_', '-')}={value}" for flag, value in flags.items()]
        assert main(["replay", str(folder), *words, "--out", str(out), "--no-report"]) == 0
        rounds, events = (list(read_lines(out / f"{n}.jsonl")) for n in ("estimates", "events"))
        if both:
            spikewatch.replay(tables, out=folder / "run", no_report=True, **flags)
            assert list(read_lines(folder / "run/estimates.jsonl")) == rounds
        return Result(rounds, events, " ".join(capsys.readouterr().out.split()))

    return run


def test_a_crash_on_monday_is_raised_at_mondays_close(replay):
    run = replay(market(DAYS, crash="2023-03-06", fall=0.12))
    first = run.of("selloff")[0]
    assert (first["time"], first["level"]) == ("2023-03-07T00:00:00Z", "critical")
    assert run.alarms == ["2023-03-09T00:00:00Z"]
    assert {record["venues"]["market"]["n"] for record in run.rounds[1:-1]} == {5}


def test_an_opening_gap_is_a_selloff_at_the_first_bar(replay):
    clocks = pd.date_range("09:30", "15:45", freq="15min").strftime("%H:%M")
    times = sessions(pd.bdate_range("2024-02-26", periods=20), *clocks)
    closes = market(times, deviation=0.001, crash="2024-03-18 09:30")
    first = replay(closes.tz_localize("America/New_York")).of("selloff")[0]
    assert first["time"] == "2024-03-18T13:45:00Z"
    assert first["fall"] == pytest.approx(0.08, abs=0.005)


def test_shares_beside_a_coin_have_one_spike(replay):
    closes = market(pd.date_range("2022-01-03", periods=560, name="Date"))
    clean = closes[closes.index.day_of_week < 5]
    run = replay(clean.reindex(closes.index).assign(ZH=closes["ZH"]))
    assert run.spike(0) == pytest.approx(replay(clean).spike(0), rel=0.05)
    assert run.spike(1) < 0.05 * run.spike(0)


def test_month_ends_are_monthly_bars(replay):
    closes = market(pd.date_range("1995", periods=360, freq="ME"), deviation=0.03)
    run = replay(closes)
    days = replay(closes.set_axis(pd.date_range("2020", periods=360)), round="1d")
    assert run.spike(0) == pytest.approx(days.spike(0), rel=0.15)
    assert {record["venues"]["market"]["n"] for record in run.rounds} == {1}
    assert len(run.alarms) <= 1  # in 30 years


def test_a_months_fall_is_known_at_its_end(replay):
    months = pd.period_range("1999-01", periods=150, freq="M")
    returns = market(months, crash="2008-10", fall=0.2).pct_change()
    run = replay(returns, both=True, values="returns")
    worst = min(run.rounds, key=lambda record: record["market_return"] or 0)
    for record in (run.of("selloff")[0], worst):
        assert (record["time"], record["date"]) == ("2008-11-01T00:00:00Z", "2008-10-31")
    assert "bars of 1 month" in run.said


def test_a_day_that_opens_in_the_evening_is_not_known_before_its_close(replay):
    closes = market(DAYS, crash="2023-03-06")
    opens = (DAYS - pd.Timedelta(hours=7)).tz_localize("America/New_York").tz_convert("UTC")
    run = replay(closes.set_axis(opens), both=True)
    assert run.of("selloff")[0]["date"] == "2023-03-06"
    assert run.rounds == replay(closes).rounds


@pytest.mark.parametrize(
    ("times", "length"),
    [
        (sessions(DAYS[:120], "09:15", "10:30", "11:45", "13:00", "14:15"), "75m"),
        (sessions(DAYS[:120], "09:30", "10:30", "13:00", "14:00"), "1h"),
        (pd.date_range("2024-01-01", periods=600, freq="7min"), "7m"),
        (pd.date_range("1927", periods=97, freq="YE"), "1 year"),
    ],
)
def test_bars_of_an_unusual_length_give_estimates_and_no_alarm(replay, times, length):
    run = replay(market(times, deviation=0.002), both=True)
    assert f"bars of {length}" in run.said
    assert sum(record["venues"]["market"]["n"] for record in run.rounds) > 0.6 * len(times)
    assert not run.alarms


def test_the_adjusted_close_is_taken(replay):
    closes = market(DAYS)
    plain = closes.mul(np.where(DAYS < "2023", 10, 1), axis=0)
    run = replay({s: pd.DataFrame({"Close": plain[s], "Adj Close": closes[s]}) for s in closes})
    assert run.rounds == replay(closes).rounds
    assert "adjusted" in run.said


@pytest.mark.parametrize("kind", ["bad tick", "broken peg"])
def test_one_wild_asset_is_named_and_raises_no_alarm(replay, kind):
    closes = market(MINUTES, assets=12, deviation=0.001)
    if kind == "bad tick":
        closes.iloc[900, 5] *= 10
    else:
        closes["ZF"] = 1 + 1e-4 * np.random.default_rng(0).integers(-1, 2, len(closes))
        closes.iloc[900:, 5] *= 0.9
    run = replay(closes)
    assert not run.alarms
    assert {event["symbol"] for event in run.of("outlier")} == {"ZF"}
    assert "ZF" in run.said


def test_the_catch_up_after_a_hole_is_no_burst(replay):
    times = pd.date_range("2024-01-01", periods=2100, freq="min")
    closes = market(times, assets=12, deviation=8e-4)
    closes.iloc[1900:] *= np.exp(-0.0012 * np.arange(200).clip(max=40))[:, None]
    holed = closes.copy()
    holed.iloc[1900:1940, 1:] = np.nan
    run = replay(holed)
    assert not run.alarms
    sudden = closes.copy()
    sudden.iloc[1900:1940] *= np.exp(0.0012 * np.arange(40))[:, None]
    assert run.stress < 0.1 * replay(sudden).stress
    assert run.of("selloff")


def test_a_daily_bar_stays_on_its_local_date(replay):
    closes = market(DAYS)
    zones = ["America/New_York", "Europe/Berlin", "Europe/London", "Asia/Tokyo"] * 2
    tables = {
        s: closes[s].rename("Close").tz_localize(z) for s, z in zip(closes, zones, strict=True)
    }
    assert replay(tables).rounds == replay(closes).rounds


def test_a_price_of_0_is_no_price_and_is_counted_by_asset(replay):
    closes = market(DAYS)
    closes.iloc[:120, 1] = np.nan
    run = replay(closes.fillna(0), both=True)
    assert run.rounds == replay(closes).rounds
    assert "ZB 120" in run.said


def test_a_volume_under_each_ticker_is_no_asset(replay):
    closes = market(DAYS)
    both = pd.concat({"PX_LAST": closes, "PX_VOLUME": (1e4 * closes).round()}, axis=1)
    assert replay(both.swaplevel(axis=1), both=True).rounds == replay(closes).rounds


def test_the_time_of_day_may_have_any_heading(replay):
    closes = market(MINUTES[:600], deviation=0.001)
    table = long(close=closes).reset_index()
    times = table.pop("time")
    table = table.assign(Kello=times.dt.time).set_index(times.dt.date.rename("date"))
    assert replay(table, both=True).rounds == replay(closes).rounds


def test_crsps_codes_for_no_return_are_gaps(replay):
    closes = market(DAYS).set_axis(range(90_001, 90_009), axis=1)
    returns = closes.pct_change().round(6)
    returns.iloc[200, 3] = returns.iloc[210, 4] = np.nan
    coded = returns.astype(object).fillna("C")
    coded.iloc[210, 4] = -99.0
    run = replay(long("PERMNO", PRC=-closes, RET=coded), both=True, values="returns")
    assert run.rounds == replay(returns, values="returns").rounds
    assert "9 letter codes taken as no return" in run.said


def test_with_percentages_the_change_is_taken_and_not_the_close(replay):
    closes = market(DAYS)
    changes = (100 * closes.pct_change()).round(4)
    run = replay(long("ts_code", close=closes, pct_chg=changes), both=True, values="percent")
    assert run.rounds == replay(changes, values="percent").rounds
    assert "close: 'pct_chg'" in run.said
