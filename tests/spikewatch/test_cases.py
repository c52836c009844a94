"""Inputs that once gave wrong results, each beside the same market in a plain form."""

import json
from dataclasses import dataclass
from statistics import median

import pytest

from tests.support.cli import estimates, spikewatch


@dataclass
class Run:
    said: str
    rounds: list
    events: list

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
def replay(data, tmp_path):
    def run(case, form="input"):
        out = tmp_path / form
        done = spikewatch("replay", data / "cases" / case / form, "--out", out, "--no-report")
        events = out / "events.jsonl"
        lines = events.read_text("utf-8").splitlines() if events.exists() else []
        return Run(done.stdout, estimates(out), [json.loads(line) for line in lines])

    return run


def test_a_crash_on_monday_is_raised_at_mondays_close(replay):
    run = replay("monday_crash")
    first = run.of("selloff")[0]
    assert (first["time"], first["level"]) == ("2023-03-07T00:00:00Z", "critical")
    assert run.alarms == ["2023-03-09T00:00:00Z"]
    assert {record["venues"]["market"]["n"] for record in run.rounds[:-1]} == {5}


def test_an_opening_gap_is_a_selloff_at_the_first_bar(replay):
    first = replay("opening_gap").of("selloff")[0]
    assert first["time"] == "2024-03-18T13:45:00Z"
    assert first["fall"] == pytest.approx(0.08, abs=0.005)


def test_shares_beside_a_coin_have_one_spike(replay):
    run, clean = replay("stocks_and_coin"), replay("stocks_and_coin", "clean")
    assert run.spike(0) == pytest.approx(clean.spike(0), rel=0.05)
    assert run.spike(1) < 0.05 * run.spike(0)


def test_month_ends_are_monthly_bars(replay):
    run, clean = replay("month_ends"), replay("month_ends", "clean")
    assert run.spike(0) == pytest.approx(clean.spike(0), rel=0.15)
    assert {record["venues"]["market"]["n"] for record in run.rounds[:-1]} == {1}
    assert len(run.alarms) <= 1  # in 30 years


def test_the_adjusted_close_is_taken(replay):
    run = replay("adj_close")
    assert run.rounds == replay("adj_close", "clean").rounds
    assert "adjusted" in run.said


@pytest.mark.parametrize(("case", "symbol"), [("bad_tick", "FFF"), ("depeg", "USDC")])
def test_one_wild_asset_is_named_and_raises_no_alarm(replay, case, symbol):
    run = replay(case)
    assert not run.alarms
    assert {event["symbol"] for event in run.of("outlier")} == {symbol}
    assert symbol in run.said


def test_the_catch_up_after_a_hole_is_no_burst(replay):
    run, clean = replay("short_hole"), replay("short_hole", "clean")
    assert not run.alarms
    assert run.stress < 1.5 * clean.stress
    assert run.of("selloff")


def test_a_daily_bar_stays_on_its_local_date(replay):
    assert replay("midnight_two_zones").rounds == replay("midnight_two_zones", "clean").rounds
