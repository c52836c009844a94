"""The three answers, on the page and on the terminal."""

import shutil
from pathlib import Path

import pytest
from rich.console import Console
from scipy.special import bdtr

from consumers.wording.answers import answers
from consumers.wording.losses import binomial_cdf
from spikewatch.report import write_report
from spikewatch.results.findings import situation
from spikewatch.results.reading import read_results
from spikewatch.terminal.board import board
from spikewatch.terminal.summary import print_summary
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from tests.spikewatch.report.runs import SETTINGS, append, event, modern, record, save_run

RELEASED = Path(__file__).parents[2] / "release" / "fixtures" / "0.1.0" / "venues-whole"


def said(folder, records, **settings):
    save_run(folder, records, events=[], settings=SETTINGS | settings)
    return list(answers(situation(read_results(folder))).values())


@pytest.mark.parametrize(
    ("changes", "question", "tone", "short"),
    [
        ({}, 0, "good", "No"),
        ({"stress": 70.0, "alarm": True}, 0, "warn", "No, but it is volatile"),
        ({"fragility_shift": 1.0}, 1, "good", "No more than usual"),
        ({"fragility_shift": 1.01}, 1, "warn", "Yes: more than usual"),
        ({"fragility_shift": None}, 1, "unknown", "Not known yet"),
        ({"fragility": None, "fragility_shift": None}, 1, "unknown", "Not known yet"),
        ({}, 2, "plain", "2.1% in the next hour"),
        ({"value_at_risk": 1.0}, 2, "plain", "63.2% in the next hour"),
        ({"value_at_risk": None, "expected_shortfall": None}, 2, "unknown", "Not known yet"),
        ({"value_at_risk": None, "market_return": None}, 2, "unknown", "Not known"),
    ],
)
def test_each_answer_is_that_of_the_last_round(tmp_path, changes, question, tone, short):
    assert said(tmp_path, [modern(0), modern(1, **changes)])[question][1:3] == (tone, short)


def test_nothing_is_answered_before_the_first_round(tmp_path):
    assert [answer.short for answer in said(tmp_path, [])] == ["Not known yet"] * 3


def test_fragility_comes_with_its_base_rate_and_claims_no_forecast(tmp_path):
    records = [modern(n, fragility_shift=x) for n, x in enumerate([None, 0, 0, 0, 2])]
    assert "no forecast of a fall: 25.0% of these rounds" in said(tmp_path, records)[1].caveat


def test_an_open_selloff_says_how_far_the_market_has_gone_since(tmp_path):
    records = [modern(n, market_return=x) for n, x in enumerate([0.3, -0.1, -0.4])]
    run = read_results(save_run(tmp_path, records, events=[event(1, "critical", 0.08)]))
    assert answers(situation(run))["breaking"].facts["Mean asset"] == "now -39.3% from the peak"


def test_the_horizon_is_in_whole_rounds(tmp_path):
    assert said(tmp_path, [modern(0)], horizon="20m")[2].short == "2.1% in the next 30 min"


@pytest.mark.parametrize(
    ("forecasts", "breaches", "tone", "judged"),
    [
        (20, 0, "plain", "Too few"),
        (20, 3, "warn", "understated"),
        (1000, 17, "plain", "within chance"),
        (1000, 18, "warn", "understated"),
        (1000, 4, "plain", "within chance"),
        (1000, 3, "plain", "overstated"),
    ],
)
def test_breaches_are_judged_against_one_in_a_hundred(tmp_path, forecasts, breaches, tone, judged):
    records = [modern(n, breach=n < breaches) for n in range(forecasts)] + [modern(forecasts)]
    loss = said(tmp_path, records)[2]
    assert loss.facts["Breaches"].startswith(f"{breaches} of {forecasts:,} forecasts")
    assert loss.tone == tone
    assert judged in loss.caveat


def test_a_released_folder_opens_and_says_what_it_lacks(tmp_path):
    page = write_report(shutil.copytree(RELEASED, tmp_path / "run")).read_text("utf-8")
    assert page.count(">Not recorded<") == 3
    assert 'id="market"' in page
    assert 'id="loss"' not in page


def test_levels_have_nothing_that_only_a_market_has(tmp_path, capsys):
    figures = {"turbulence": 2.5, "correlation_surprise": 1.5, "stress": 70.0, "alarm": True}
    shorts = [answer.short for answer in said(tmp_path, [record(0, **figures)], values="levels")]
    assert shorts == ["Yes: a burst", "2.50× the usual"]
    outlier = {"type": "outlier", "time": "2024-03-01T00:05:00Z", "venue": "a", "symbol": None}
    append(tmp_path / "events.jsonl", outlier | {"return": -40.0})
    print_summary(tmp_path, cut_short=False)
    page = write_report(tmp_path).read_text("utf-8")
    for shown in (capsys.readouterr().out, page[page.index("<body>") : page.index("<script")]):
        assert "Turbulence" in shown
        assert "a stream -40.0 deviations" in shown
        for word in ("market", "sell-off", "asset", "price", "lose", "fragil"):
            assert word not in shown.lower()


def test_the_summary_and_the_board_open_with_the_same_answers(tmp_path, capsys):
    said(tmp_path, [modern(0, breach=True), modern(1, breach=False)])
    print_summary(tmp_path, cut_short=False)
    summary = capsys.readouterr().out.partition("\n\n")[0].splitlines()[1:]
    telemetry = Telemetry("aggregator", latest=modern(1))
    telemetry.counts.update({("forecasts", ""): 2, ("breaches", ""): 1})
    Console(width=200, force_terminal=False).print(board(telemetry, Model(), 0.0))
    assert capsys.readouterr().out.partition("\n\n")[0].splitlines() == summary
    assert [line for line in summary if line[0] != " "] == [
        "Is it breaking now?  No",
        "Is it fragile?  No more than usual",
        "How much could it lose?  2.1% in the next hour",
    ]
    assert "1 of 2 forecasts" in summary[-1]


@pytest.mark.parametrize(("most", "n"), [(0, 0), (0, 1), (6, 636), (20, 636), (1900, 200_000)])
def test_the_binomial_distribution_is_scipys(most, n):
    assert binomial_cdf(most, n, 0.01) == pytest.approx(bdtr(most, n, 0.01), rel=1e-8)
