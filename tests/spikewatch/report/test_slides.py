"""Slides and dates, on the page, on the terminal and in Python."""

import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikewatch
from consumers.wording.answers import Situation, answers
from spikewatch.report import write_report
from spikewatch.results.findings import find_episodes, find_gaps, situation
from spikewatch.results.reading import read_results
from spikewatch.terminal.summary import print_summary
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import format_time, parse_time
from tests.spikewatch.report.runs import SETTINGS, end, event, modern, on, save_run

DAILY = SETTINGS | {"round": "1d", "horizon": "1h", "stress-window": "168d"}


def breaking(folder, events, rounds=20, **description):
    save_run(folder, map(modern, range(rounds)), events=events, **description)
    return answers(situation(read_results(folder)))["breaking"]


def shown(folder, capsys):
    """The summary, and the page's text."""
    print_summary(folder, cut_short=False)
    page = write_report(folder).read_text("utf-8")
    return capsys.readouterr().out, page[page.index("<body>") : page.index("<script")]


@given(st.lists(st.sampled_from(["selloff", "slide"]), max_size=8), st.booleans())
def test_the_answer_is_yes_exactly_while_anything_is_open(tmp_path_factory, turns, before_rounds):
    opened, events = {}, []
    for n, kind in enumerate(turns):
        began = opened.pop(kind, None)
        if began is None:
            opened[kind] = n
        events.append(event(n, "warning" if began is None else "over", 0.1, began, type=kind))
    saved = breaking(tmp_path_factory.mktemp("run"), events, rounds=0 if before_rounds else 9)
    telemetry = Telemetry("aggregator", latest=None if before_rounds else modern(8))
    telemetry.events = {one["type"]: one for one in events}
    live = answers(Situation.live(Model(), telemetry))["breaking"]
    assert saved.short == live.short
    assert saved.short.startswith("Yes") == bool(opened)


def test_a_selloff_inside_a_slide_leads_and_the_slide_outlasts_it(tmp_path):
    events = [event(1, "warning", 0.09, type="slide"), event(5, "critical", 0.06)]
    answer = breaking(tmp_path, events)
    assert answer.short == "Yes: a critical sell-off"
    assert "A slide of 9.0% or more is open too" in answer.reason
    assert breaking(tmp_path, [*events, event(9, "over", 0.06, 5)]).short == "Yes: a slide"


def test_the_opening_and_the_peak_of_the_fall_shown_are_told_apart(tmp_path):
    events = [event(4, "warning", 0.04), event(8, "critical", 0.09, 4)]
    assert breaking(tmp_path, events).reason.startswith(
        "It opened at 2024-03-01 01:15. "
        "The market fell 9.0% or more from its peak at 2024-03-01 02:00;"
    )


@pytest.mark.parametrize(("rounds", "short"), [(5, "Not known"), (6, "No")])
def test_a_selloff_whose_venues_were_retired_is_not_called_over(tmp_path, capsys, rounds, short):
    events = [event(2, "warning", 0.05), event(4, "over", 0.05, 2, reason="retired")]
    answer = breaking(tmp_path, events, rounds)
    assert answer.short == short
    assert "may still be going on" in answer.reason
    assert not any("was over" in text for text in shown(tmp_path, capsys))


def test_a_running_aggregator_does_not_take_its_latest_slide_for_the_only_one():
    telemetry = Telemetry("aggregator", latest=modern(9))
    telemetry.events = {"slide": event(4, "over", 0.09, 2, type="slide")}
    telemetry.counts["slides", ""] = 3
    assert "Slides" not in answers(Situation.live(Model(), telemetry))["breaking"].facts


def test_a_run_that_did_not_look_for_slides_does_not_deny_one(tmp_path):
    answer = breaking(tmp_path, [], settings={"round": "15m"})
    assert answer.short == "No sell-off"
    assert "did not look for slides" in answer.reason


def test_python_has_a_row_for_each_slide(tmp_path):
    events = [event(1, "warning", 0.08, type="slide"), event(9, "over", 0.12, 1, type="slide")]
    events.append(event(12, "warning", 0.09, type="slide", book_return=-5.0))
    run = spikewatch.read_run(save_run(tmp_path, map(modern, range(20)), events=events))
    assert run.slides["fall"].tolist() == [0.12, 0.09]
    assert run.slides["opened"][0] == pd.Timestamp(format_time(end(1)))
    assert run.slides["ended"].isna().tolist() == [False, True]
    assert run.selloffs.empty
    assert run.selloffs.dtypes.equals(run.slides.dtypes)


def lehman(folder):
    days = pd.bdate_range("2008-09-01", "2008-09-19").strftime("%Y-%m-%d")
    alarmed = "2008-09-12", "2008-09-15"
    records = [modern(0, **on(day), alarm=day in alarmed) for day in days]
    fall = {"episode": parse_time("2008-09-16") // 1000, "since": "2008-09-13T00:00:00Z"}
    events = [
        event(0, "warning", 0.05, **on("2008-09-15"), **fall),
        {"type": "outlier", **on("2008-09-16"), "venue": "a", "symbol": "AIG", "return": -0.6},
    ]
    change = {"round": "2008-09-11T00:00:00Z", "venue": None, "setting": "fall"}
    changes = [change | {"old": "0.03", "new": "0.04"}]
    return save_run(folder, records, events=events, settings=DAILY, changes=changes)


def test_a_daily_bar_is_named_by_its_own_date_everywhere(tmp_path, capsys):
    for text in shown(lehman(tmp_path), capsys):
        assert "As of 2008-09-19" in text
        assert (
            "opened on 2008-09-15. The market fell 5.0% or more from its peak on 2008-09-12" in text
        )
        assert re.search(r"2008-09-16 +AIG", text)
        assert not re.search(r"\d\d:\d\d|2008-09-(13|20)", text.replace(str(tmp_path), ""))
    run = spikewatch.read_run(tmp_path)
    last = run.estimates.iloc[-1]
    assert (last["date"], last["time"].day) == (pd.Timestamp("2008-09-19"), 20)
    assert run.selloffs["opened"][0] == run.events["date"][0] == pd.Timestamp("2008-09-15")


def test_a_weekend_is_no_gap_and_splits_no_episode(tmp_path):
    run = read_results(lehman(tmp_path))
    assert find_gaps(run) == []
    assert [episode.alarms for episode in find_episodes(run)] == [2]


def test_rounds_from_before_an_upgrade_get_their_dates(tmp_path):
    old = modern(0, time=on("2008-09-11")["time"])
    run = read_results(save_run(tmp_path, [old, modern(0, **on("2008-09-12"))], settings=DAILY))
    assert [*map(run.moment, run.times)] == ["2008-09-11", "2008-09-12"]


def test_windows_that_stretched_are_shown(tmp_path, capsys):
    summary, page = shown(lehman(tmp_path), capsys)
    assert "Windows  horizon 1d, stress-window 168d" in summary
    assert "<small>horizon </small>1d" in page


@pytest.mark.parametrize(
    ("every", "ahead"),
    [("B", "day"), ("W", "week"), ("ME", "month"), ("QE", "quarter"), ("YE", "year")],
)
def test_the_horizon_of_long_bars_is_one_bar(tmp_path, capsys, every, ahead):
    days = pd.date_range("2001-01-01", periods=12, freq=every).strftime("%Y-%m-%d")
    save_run(tmp_path, [modern(0, **on(day)) for day in days], events=[], settings=DAILY)
    assert all(f"2.1% in the next {ahead}" in text for text in shown(tmp_path, capsys))
    assert find_gaps(read_results(tmp_path)) == []
