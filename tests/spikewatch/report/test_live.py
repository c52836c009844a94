"""The page that a running monitor serves, in a real Chromium and over plain HTTP."""

import asyncio
import json
import threading
from contextlib import ExitStack, contextmanager

import pytest
from playwright.sync_api import expect

from spikewatch.report import live
from stream.runtime.health import Condition, RunHealth, VenueHealth
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import MINUTE, SECOND, format_time
from tests.spikewatch.report.runs import append, end, event, modern, save_run, served, venue
from tests.support.browser import chromium, watched
from tests.support.cli import estimates, wait_for
from tests.support.exchanges import Exchange, flags
from tests.support.loopback import random_bars, until
from tests.support.market import save_wide, shocked, walk
from tests.support.watching import COINS, START

ANY_PORT = "--metrics", "127.0.0.1:0"
MARKUP = "</script><img src=x>&amp;"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def restless(monkeypatch):
    monkeypatch.setattr(live, "_REST", 0)


@contextmanager
def in_background(exchange):
    """Serve `exchange` from a thread, and give a function that runs a coroutine there."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    run(exchange.__aenter__())
    try:
        yield run
    finally:
        run(exchange.__aexit__())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def troubles(page):
    return " ".join(json.loads(page.status())["troubles"])


def test_a_phone_sees_a_selloff_before_its_round_ends(browser, start, tmp_path):
    bars = random_bars([f"{coin}USDT" for coin in COINS], START, 200, quiet=0)
    exchange = Exchange(shocked(bars, 122, 0.88), START + 121 * MINUTE + 9 * SECOND)
    model = "--warmup", "1h", "--k", 2, "--start", format_time(START), "--out", tmp_path / "out"
    with in_background(exchange) as run:
        words = "live", "binance", *flags({"binance": exchange}), *model, *ANY_PORT
        running = start(*words, no_proxy="127.0.0.1")
        with watched(browser, running.says(r"Watch it at (\S+)")[1], width=360) as page:
            expect(page.locator("#summary")).to_contain_text("As of 2021-04-17 02:00")
            expect(page.locator(".answer").first).to_have_text("No")
            expect(page.locator("#troubles")).to_contain_text("The data is stale")
            run(until(lambda: exchange.listening))
            run(exchange.tick(3))
            expect(page.locator(".answer").first).to_have_text("Yes: a critical sell-off")
            expect(page.locator(".answer").first).to_be_in_viewport()
            assert estimates(tmp_path / "out")[-1]["time"] == "2021-04-17T02:00:00Z"
            assert "sell-off" in page.title()
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_an_open_page_keeps_its_zoom_and_outlasts_a_restart(browser, tmp_path):
    folder, venues = tmp_path / "out", {MARKUP: venue(0.5), "b": venue(0.5)}
    with ExitStack() as server:
        port = server.enter_context(served(folder))
        with watched(browser, f"http://127.0.0.1:{port}/") as page:
            expect(page.locator("main")).to_contain_text("No estimates yet")
            save_run(folder, [modern(n, venues=venues) for n in range(200)], events=[])
            page.get_by_role("button", name="1 d").click()
            page.locator("#turbulence .legend button").click()
            server.close()
            expect(page.locator("#troubles")).to_contain_text("has stopped answering")
            expect(page.locator("#pulse")).to_have_text("Not current")

            append(folder / "estimates.jsonl", modern(200, venues=venues, fragility=0.9))
            append(folder / "events.jsonl", event(200, "warning", 0.05, worst={MARKUP: -0.1}))
            server.enter_context(served(folder, port))
            expect(page.locator("#pulse")).to_have_text("Updating")
            expect(page.locator("#troubles")).to_be_empty()
            expect(page.locator("#fragility .legend b")).to_have_text("90%")
            expect(page.locator("#turbulence [aria-pressed=false]")).to_have_count(1)
            view = [float(page.get_attribute("#view", f"data-{edge}")) for edge in ("from", "to")]
            assert view == [end(200 - 96) / 1000, end(200) / 1000]
            for place in ("#answers", "#selloffs", "#feeds", "#venues .legend"):
                expect(page.locator(place)).to_contain_text(MARKUP)
            assert page.locator("img").count() == 0
            assert page.locator("canvas").count() == page.locator("figure").count()


def test_an_aggregator_with_a_new_folder_serves_the_run_so_far(kafka, run_name, start, tmp_path):
    path = save_wide(shocked(walk(6, 1800), 1790, 0.88), tmp_path / "bars.csv")
    shared = "--broker", kafka.url, "--run", run_name
    start("replay", path, *shared, "--no-report", "--out", tmp_path / "first").ends()
    running = start("aggregate", *shared, *ANY_PORT, "--out", tmp_path / "second")
    running.says("the page is at http://127.0.0.1")
    wait_for(lambda: ">Yes: a critical sell-off<" in running.get("/")[1])
    assert f"{len(estimates(tmp_path / 'first'))} rounds of 15 min" in running.get("/")[1]
    assert [running.get(route)[0] for route in ("/metrics", "/health", "/x")] == [200, 200, 404]


def test_only_the_end_of_a_long_run_is_read_and_only_when_it_changes(
    tmp_path, monkeypatch, restless
):
    monkeypatch.setattr(live, "TAIL_BYTES", 50 * len(json.dumps(modern(0)) + "\n"))
    events = [event(1, "critical", 0.2), event(9, "over", 0.2, opened=1)]
    totals = {"forecasts": 400, "breaches": 5}
    save_run(tmp_path, map(modern, range(500)), events=events, totals=totals)
    with (tmp_path / "estimates.jsonl").open("r+") as file:
        file.write("never read")
    page = live.LivePage("test", tmp_path, [], follows_clock=False)
    first = page.html()
    assert b"the latest 50 rounds" in first
    assert b"5 of 400 forecasts" in first
    assert b'id="selloffs"' not in first
    assert page.html() is first
    append(tmp_path / "estimates.jsonl", modern(500))
    assert b"As of 2024-03-06 05:15" in page.html()


@pytest.mark.parametrize(("minutes", "stale"), [(22, False), (23, True)])
def test_a_round_that_is_overdue_makes_the_data_stale(tmp_path, monkeypatch, minutes, stale):
    monkeypatch.setattr(live, "now", lambda: end(0) + minutes * MINUTE)
    save_run(tmp_path, [modern(0)])
    said = troubles(live.LivePage("test", tmp_path, [], follows_clock=True))
    assert ("ended 23 min ago" in said, bool(said)) == (stale, stale)
    assert not troubles(live.LivePage("test", tmp_path, [], follows_clock=False))


def test_the_page_follows_the_venues_health_with_no_new_round(tmp_path, restless):
    role = Telemetry("aggregator")
    page = live.LivePage("test", save_run(tmp_path, [modern(0)]), [role], follows_clock=True)

    def judge(**conditions):
        venues = {name: VenueHealth(condition, end(0)) for name, condition in conditions.items()}
        role.judged = RunHealth(end(0), end(0), venues)
        return page.html().decode(), troubles(page)

    html, said = judge(a=Condition.CLOSED)
    assert ("One venue, closed" in html, said) == (True, "")
    html, said = judge(a=Condition.TRADING, new=Condition.NO_WORKER)
    assert "1 of 2 in doubt" in html
    assert "No worker: new." in html
    assert "No worker is reading new." in said
    assert "stale" in said


def test_a_setting_that_differs_by_venue_is_shown_as_it_holds(tmp_path):
    save_run(tmp_path, [modern(0)], settings_by_venue={"a": {"fall": "0.03", "slide": "0.1"}})
    html = live.LivePage("test", tmp_path, [], follows_clock=False).html().decode()
    assert "<dt>In force at a</dt><dd>fall 0.03, slide 0.1</dd>" in html


def test_an_outage_a_standby_and_a_damaged_file_are_told(tmp_path, restless):
    role = Telemetry("aggregator")
    page = live.LivePage("test", save_run(tmp_path, [modern(0)]), [role], follows_clock=False)
    before = page.html()
    role.outage, role.leading = "no broker answers", False
    append(tmp_path / "estimates.jsonl", [])
    for part in ("no broker answers", "standing by", "estimates.jsonl line 2"):
        assert part in troubles(page)
    assert page.html() == before
