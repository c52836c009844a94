"""Sell-offs in the closing summary, on the live board and in the report's first answer."""

import html

import pytest
from rich.console import Console

import spikewatch
from consumers.wording.answers import answers
from spikewatch.report import write_report
from spikewatch.results.findings import situation
from spikewatch.results.reading import read_results
from spikewatch.terminal.board import board
from spikewatch.terminal.summary import print_summary
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from tests.spikewatch.report.runs import event, record, save_run

WHOLE = [event(1, "warning", 0.04), event(2, "critical", 0.08, 1), event(9, "over", 0.11, 1)]


@pytest.fixture
def summary(tmp_path, capsys):
    def lines(events, rounds=2):
        """Those below the three answers."""
        save_run(tmp_path, map(record, range(rounds)), events=events)
        print_summary(tmp_path, cut_short=False)
        shown = capsys.readouterr().out
        return (shown.partition("\n\n")[2] if rounds else shown).splitlines()

    return lines


def test_the_summary_lists_each_episode_at_its_deepest(summary):
    lone = event(40, "warning", 0.05, of=3, worst={})
    assert summary([*WHOLE, {"type": "other"}, lone])[:5] == [
        "Sell-offs: 2, 1 critical",
        "  2024-03-01 00:30   critical  down 11.0%, 90% of assets fell",
        "    XRP -22.0%, BTC -11.0%",
        "  2024-03-01 10:15   warning   down 5.0% or more, 90% of assets fell, "
        "seen by 1 of 3 venues, still open",
        "",
    ]


def test_of_many_the_summary_lists_the_deepest_and_the_open_one(summary):
    events = [event(n, level, n / 100) for n in range(5, 13) for level in ("warning", "over")]
    lines = summary([*events, event(20, "warning", 0.04)])
    assert lines[0] == "Sell-offs: 9, none critical. The 5 deepest, and the open one"
    falls = [line.split()[4].rstrip(",") for line in lines if " down " in line]
    assert falls == ["8.0%", "9.0%", "10.0%", "11.0%", "12.0%", "4.0%"]


@pytest.mark.parametrize(
    ("events", "line", "answer"),
    [
        (None, "Rounds   2 of 15m, 2024-03-01 00:15 to 2024-03-01 00:30 UTC", "Not recorded"),
        ([], "No sell-offs or slides.", "No"),
        (WHOLE[:1], "Sell-offs: 1, none critical", "Yes: a sell-off"),
        (WHOLE[:2], "Sell-offs: 1, 1 critical", "Yes: a critical sell-off"),
        (WHOLE, "Sell-offs: 1, 1 critical", "No"),
    ],
)
def test_none_is_told_from_not_recorded_and_open_from_over(summary, tmp_path, events, line, answer):
    assert summary(events)[0] == line
    assert answers(situation(read_results(tmp_path)))["breaking"].short == answer


def test_what_was_read_and_skipped_is_said_once_in_each_place(tmp_path, capsys):
    read = {"columns": {"time: 'Date'": 2}, "gaps": {"prices of 0": {"B": 4, "A": 120}}}
    noted = {"a": {"prices taken as filled": {f"S{n}": n for n in range(1, 13)}}}
    save_run(tmp_path, [record(0)], files={"a": read}, assets_noted=noted)
    print_summary(tmp_path, cut_short=False)
    run = spikewatch.read_run(tmp_path)
    for shown in (capsys.readouterr().out, repr(run), html.unescape(run.report)):
        for line in ("time: 'Date' (2 files)", "prices of 0: A 120, B 4", "filled: S12 12, S11"):
            assert shown.count(line) == 1
        assert "S3 3 and 2 more" in shown
    assert run.asset_notes == noted


def test_a_selloff_before_the_first_estimate_is_shown(summary, tmp_path):
    lines = summary(WHOLE[:1], rounds=0)
    assert (lines[0], lines[-1]) == ("Sell-offs: 1, none critical", "No estimates yet.")
    assert "still open" in write_report(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    ("latest", "first", "says"),
    [
        (None, "No", "no stress alarm"),
        (event(1, "warning", 0.05, of=3), "Yes: a sell-off", "seen by 1 of 3 venues"),
        (
            event(1, "critical", 0.1, worst={"[b]\x1b": -0.2}),
            "Yes: a critical sell-off",
            "most: [b]",
        ),
        (WHOLE[-1], "No", "of 11.0%, was over at 2024-03-01 02:30"),
    ],
)
def test_the_board_leads_with_the_latest_event(capsys, latest, first, says):
    telemetry = Telemetry("aggregator")
    telemetry.latest, telemetry.events = record(0), {"selloff": latest} if latest else {}
    Console(width=200, force_terminal=False).print(board(telemetry, Model(), 0.0))
    shown = capsys.readouterr().out
    assert shown.splitlines()[0].strip() == f"Is it breaking now?  {first}"
    assert says in shown
    assert "\x1b" not in shown
