"""The book and the table of assets, on the page, on the terminal and in Python."""

from contextlib import ExitStack

import numpy as np
import pytest
from playwright.sync_api import expect
from rich.console import Console

import spikewatch
from consumers.wording.answers import answers
from spikewatch.report import write_report
from spikewatch.results.findings import situation
from spikewatch.results.reading import read_results
from spikewatch.terminal.board import board
from spikewatch.terminal.figures import headline
from spikewatch.terminal.summary import print_summary
from stream.runtime.health import Condition, RunHealth, VenueHealth
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import format_time, now
from tests.spikewatch.report.runs import append, booked, end, event, modern, save_run, served
from tests.support.browser import chromium, opened, watched

HEADER = (
    "venue,symbol,volatility,beta,marginal_expected_shortfall,delta_covar,position,contribution"
)
ASSETS = f"""{HEADER},loading_1
a,XRP,0.02,1.5,0.06,0.01,900,0.3,0.6
a,10<b>,0.1,,,,0,0,0.0
a,ETH,0.01,-0.2,0.03,0.01,-20000,-0.2,0.5
a,BTC,0.005,0.9,0.02,0.01,50000,0.9,0.8
"""
OVER_LIMIT = {"book_limit": 1000.0, "book_over_limit": True}
UNPRICED = {"book_unpriced_share": 0.25, "book_unpriced": {"<GONE>": 0.25}}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def saved(folder, assets=ASSETS, **changes):
    records = [booked(n, book_breach=n == 3, **changes) for n in range(50)]
    limit = {"type": "limit", "time": format_time(end(9)), "episode": 1, "level": "warning"}
    events = [
        event(3, "warning", 0.05, book_return=-2500.0),
        event(5, "over", 0.05, 3, book_return=-2500.0),
    ]
    events.append(limit | {"value_at_risk": 1234.5, "limit": 1000.0})
    (save_run(folder, records, events=events) / "assets.csv").write_text(assets)
    return folder


def column(page, place=1):
    return page.locator(f"#assets td:nth-child({place})").all_inner_texts()


@pytest.mark.parametrize(
    ("changes", "tone", "short", "says"),
    [
        ({}, "plain", "1,234 in the next hour", "1% chance"),
        (OVER_LIMIT, "bad", "1,234 in the next hour", "passed its limit"),
        (OVER_LIMIT | {"book_limit": 1300.0}, "bad", "1,234 in the next hour", "not yet well"),
        (UNPRICED, "warn", "1,234 in the next hour", "25.0% of the book has no prices"),
        (UNPRICED | {"book_value_at_risk": None}, "unknown", "Not known yet", "has no prices"),
        ({"book_unpriced_share": 1.0, "book_value_at_risk": None}, "warn", "Not known", "symbols"),
    ],
)
def test_the_answer_never_hides_a_limit_or_a_missing_price(tmp_path, changes, tone, short, says):
    answer = answers(situation(read_results(saved(tmp_path, **changes))))["book"]
    assert (answer.tone, answer.short) == (tone, short)
    assert says in answer.reason


def test_the_terminal_has_the_book(tmp_path, capsys):
    print_summary(saved(tmp_path, **OVER_LIMIT, **UNPRICED), cut_short=False)
    summary = capsys.readouterr().out
    for text in ("cost me?  1,234 in", "BTC 90%, XRP 30%, ETH -20%", "<GONE> 25%", "1 of 50 fore"):
        assert text in summary
    for text in ("the book lost 2,500", "Limit    passed 1 time", "assets.csv"):
        assert text in summary
    line = headline(booked(0, **OVER_LIMIT, **UNPRICED))
    assert line.endswith("value at risk 1,234 (OVER THE LIMIT), with 25.0% unpriced")


def test_the_board_has_the_book_and_each_venue_s_condition(capsys):
    venues = {"a": VenueHealth(Condition.TRADING, now()), "b": VenueHealth(Condition.SILENT, 0)}
    telemetry = Telemetry("aggregator", latest=booked(0), judged=RunHealth(0, 0, venues))
    Console(width=200, force_terminal=False).print(board(telemetry, Model(), 0.0))
    shown = " ".join(capsys.readouterr().out.split())
    for text in ("cost me? 1,234 in the next hour", "a trading 15", "b silent", "blind to 1 of 2"):
        assert text in shown


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_has_the_book_and_sorts_by_keyboard(browser, tmp_path, width):
    with opened(browser, write_report(saved(tmp_path, **UNPRICED)), width) as page:
        expect(page.locator("#book-answer")).to_contain_text("<GONE> 25%")
        expect(page.locator("#contributions b")).to_have_text(["90%", "30%", "−20%, a hedge"])
        expect(page.locator("#book .legend")).to_contain_text("loss 50value at risk 1,23")
        expect(page.locator("#limits")).to_contain_text("1,234 passed the limit of 1,000")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert column(page) == ["BTC", "XRP", "ETH", "10<b>"]

        page.get_by_role("button", name="Beta").focus()
        page.keyboard.press("Enter")
        assert column(page, 5) == ["1.50", "0.90", "−0.20", "–"]
        page.keyboard.press("Space")
        assert column(page, 5) == ["−0.20", "0.90", "1.50", "–"]
        expect(page.locator("th[aria-sort=ascending]")).to_have_text("Beta")
        page.get_by_role("button", name="Asset").click()
        assert column(page) == ["10<b>", "BTC", "ETH", "XRP"]


def test_a_served_page_keeps_its_order_and_focus(browser, tmp_path):
    with ExitStack() as stack:
        port = stack.enter_context(served(saved(tmp_path)))
        page = stack.enter_context(watched(browser, f"http://127.0.0.1:{port}/"))
        expect(page.locator("#pulse")).to_have_text("Updating")
        page.get_by_role("button", name="Volatility").click()
        (tmp_path / "assets.csv").write_text(ASSETS.replace("BTC,0.005", "BTC,0.5"))
        append(tmp_path / "estimates.jsonl", booked(50))
        expect(page.locator("#assets td:first-child")).to_have_text(["BTC", "10<b>", "XRP", "ETH"])
        expect(page.get_by_role("button", name="Volatility")).to_be_focused()


def test_python_has_the_assets_and_their_covariance_in_the_input_s_order(tmp_path):
    run = spikewatch.read_run(saved(tmp_path))
    assert list(run.assets.index) == list(run.covariance) == ["XRP", "10<b>", "ETH", "BTC"]
    assert np.diag(run.covariance) == pytest.approx(run.assets["volatility"] ** 2)
    assert run.covariance.loc["XRP", "BTC"] == pytest.approx(0.02 * 0.005 * 0.6 * 0.8)
    assert run.estimates["book_breach"].sum() == 1
    assert run.estimates["book_contributions"].iloc[-1]["BTC"] == 0.9


def test_each_venue_has_its_own_covariance(tmp_path):
    run = spikewatch.read_run(saved(tmp_path, ASSETS.replace("a,ETH", "b,ETH")))
    assert run.assets.loc[("b", "ETH"), "position"] == -20_000
    assert run.covariance_of("b").shape == (1, 1)
    for wrong in (lambda: run.covariance, lambda: run.covariance_of("c")):
        with pytest.raises(spikewatch.SettingsError, match=r"covariance_of.*'a', 'b'"):
            wrong()


def test_a_run_without_assets_has_an_empty_table_and_says_why_it_has_no_covariance(tmp_path):
    run = spikewatch.read_run(save_run(tmp_path, [modern(0)]))
    assert run.assets.empty
    assert "cost me" not in run.report
    with pytest.raises(spikewatch.DataError, match="too short"):
        run.covariance_of("a")
