"""The report in a real Chromium. Opening a page also checks that it logs and fetches nothing."""

import pytest
from playwright.sync_api import expect

from consumers.wording.figures import moment
from spikewatch.report import write_report
from stream.runtime.times import format_time, parse_time
from tests.spikewatch.report.runs import alarm, end, event, modern, on, record, save_run, venue
from tests.support.browser import chromium, opened
from tests.support.cli import estimates, spikewatch

COLOURED_PIXELS = """canvas => {
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((blue, i) => i % 4 == 2 && data[i + 1] > 99 && blue > data[i - 2] + 20).length;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    spikewatch("demo", "--out", folder)
    return folder


def view(page):
    return [float(page.get_attribute("#view", f"data-{edge}")) for edge in ("from", "to")]


def point(page, chart, share):
    page.locator(f"#{chart}").scroll_into_view_if_needed()
    box = page.locator(f"#{chart} .u-over").bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_drag_zooms_every_chart_and_a_double_click_undoes_it(browser, demo):
    with opened(browser, demo / "report.html") as page:
        start, stop = view(page)
        canvases = page.locator("canvas")
        before = canvases.evaluate_all("all => all.map(canvas => canvas.toDataURL())")
        page.mouse.move(*point(page, "stress", 0.5))
        page.mouse.down()
        page.mouse.move(*point(page, "stress", 0.75), steps=4)
        page.mouse.up()
        expect(page.locator("#view")).to_contain_text("Double-click")
        shares = [(time - start) / (stop - start) for time in view(page)]
        assert shares == pytest.approx([0.5, 0.75], abs=0.005)
        after = canvases.evaluate_all("all => all.map(canvas => canvas.toDataURL())")
        assert [old != new for old, new in zip(before, after, strict=True)] == [True] * len(before)
        assert len(before) >= 7

        page.get_by_label("Earlier").click()
        assert (view(page)[0] - start) / (stop - start) == pytest.approx(0.375, abs=0.005)
        page.mouse.dblclick(*point(page, "market", 0.3))
        expect(page.locator("#view")).to_contain_text("Drag")
        assert view(page) == [start, stop]


def test_an_episode_zooms_to_its_peak_and_the_cursor_reads_it_in_every_chart(browser, demo):
    worst = max(estimates(demo), key=lambda one: one["stress"] or 0)
    peak = parse_time(worst["time"])
    with opened(browser, demo / "report.html") as page:
        page.locator("#episodes button").first.click()
        start, stop = view(page)
        page.mouse.move(*point(page, "stress", (peak / 1000 - start) / (stop - start)))
        expect(page.locator("#spikes time")).to_have_text(moment(peak))
        for chart, value in (("stress", worst["stress"]), ("spikes", worst["spikes"][0])):
            shown = page.locator(f"#{chart} .legend b").first.inner_text()
            assert float(shown.rstrip("×").replace(",", "")) == pytest.approx(value, rel=0.01)
        expect(page.locator("#spikes .legend")).to_contain_text("true")


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (360, "dark")])
def test_every_chart_is_drawn_and_the_page_fits(browser, demo, width, scheme):
    with opened(browser, demo / "report.html", width, color_scheme=scheme) as page:
        expect(page.locator("header")).to_contain_text("Synthetic market")
        assert fits(page)
        for name in ("spikes", "absorption", "shift", "weights"):
            assert page.locator(f"#{name} canvas").evaluate(COLOURED_PIXELS) > 200


def test_a_click_on_the_legend_hides_a_line(browser, demo):
    with opened(browser, demo / "report.html") as page:
        canvas = page.locator("#absorption canvas")
        drawn = canvas.evaluate(COLOURED_PIXELS)
        page.locator("#absorption .legend button").click()
        assert canvas.evaluate(COLOURED_PIXELS) < drawn / 2


@pytest.mark.parametrize("name", ["<script>", "</script><!--<img src=x>", '"$body" &amp; 币' * 9])
def test_names_show_as_text(browser, tmp_path, name):
    venues = {name: venue(0.01), "b": venue(0.99)}
    folder = save_run(
        tmp_path,
        [record(0, venues=venues), modern(1, stress=99.0, alarm=True, venues=venues)],
        [
            {
                "venue": name,
                "rounds": [[end(1), -0.1, {name: 0.5}]],
                "centrality": [[end(1), {name: 0.5}]],
            }
        ],
        [
            event(1, "warning", 0.05, venues=[name], of=2, worst={name: -0.1}),
            {
                "type": "outlier",
                "time": "2024-03-01T00:20:00Z",
                "venue": name,
                "symbol": name,
                "return": 9.0,
            },
        ],
        run=name,
        settings={name: name},
        notes={name: {name: 3}},
        sources={name: name},
    )
    with opened(browser, write_report(folder), width=360) as page:
        for place in (
            "h1",
            ".card >> nth=0",
            ".card >> nth=1",
            "ul",
            "#venues .legend",
            "#selloffs",
            "#feeds",
            "p.chips",
        ):
            expect(page.locator(place)).to_contain_text(name)
        assert name in page.title()
        assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
        assert fits(page)


@pytest.mark.parametrize(
    ("records", "says"),
    [
        ([], "No estimates yet"),
        ([record(0, stress=None, alarm=None)], "not known yet"),
        ([alarm(0, 70.0), record(10**6)], "no venue shared them"),
        (
            [record(n, spikes=[0, 0], lower=[0, 0], upper=[0, 0], stress=0) for n in (0, 1)],
            "0× usual",
        ),
        ([record(0, upper=[1e300, 1e30], spikes=[1e-30, 0]), record(1)], "1.25× usual"),
        ([record(0, venues={f"v{n}": venue(1 / 500) for n in range(500)})], "10 of 500"),
    ],
    ids=["empty", "first round", "private", "flat", "extreme", "many venues"],
)
def test_an_unusual_run_still_opens(browser, tmp_path, records, says):
    with opened(browser, write_report(save_run(tmp_path, records))) as page:
        expect(page.locator("main")).to_contain_text(says)


@pytest.mark.parametrize("width", [1280, 360])
def test_three_answers_come_first_and_their_charts_below(browser, tmp_path, width):
    records = [modern(n, breach=n == 50, horizon_return=-0.03) for n in range(100)]
    with opened(browser, write_report(save_run(tmp_path, records, events=[])), width) as page:
        shown = ["No", "No more than usual", "2.1% in the next hour"]
        expect(page.locator(".answer")).to_have_text(shown)
        last, charts = page.locator(".answer").last.bounding_box(), page.locator(".charts")
        assert last["y"] + last["height"] < min(900, charts.bounding_box()["y"])
        assert fits(page)
        for name in ("fragility", "fragility-shift", "turbulence", "surprise", "loss"):
            assert page.locator(f"#{name} canvas").evaluate(COLOURED_PIXELS) > 100
        page.mouse.move(*point(page, "loss", 0.51))
        expect(page.locator("#loss .legend b")).to_have_text(["2.08%", "3.34%", "2.96%"])


def test_a_selloff_leads_the_page_and_zooms_the_charts(browser, tmp_path):
    events = [
        event(100, "warning", 0.05, of=3),
        event(110, "over", 0.07, 100, of=3, since=format_time(end(99))),
    ]
    folder = save_run(tmp_path, map(record, range(300)), events=events)
    with opened(browser, write_report(folder)) as page:
        expect(page.locator(".card").first).to_contain_text("The last sell-off, of 7.0%, was over")
        for text in ("sell-off", "7.0%", "90%", "1 of 3 venues", "XRP −14.0%"):
            expect(page.locator("#selloffs")).to_contain_text(text)
        page.locator("#selloffs button").click()
        assert view(page) == [end(99 - 32) / 1000, end(110 + 32) / 1000]


def test_the_cursor_names_a_daily_bar_by_its_date_and_finds_no_weekend(browser, tmp_path):
    days = ["2008-09-10", "2008-09-11", "2008-09-12", "2008-09-15", "2008-09-16"]
    records = [modern(0, **on(day), stress=float(day[-2:])) for day in days]
    folder = save_run(tmp_path, records, events=[], settings={"round": "1d"})
    with opened(browser, write_report(folder)) as page:
        assert view(page)[1] == parse_time("2008-09-16") / 1000
        for share, day in ((2 / 7, 11), (4 / 7, 12), (5 / 7, 15)):
            page.mouse.move(*point(page, "stress", share))
            expect(page.locator("#stress .legend")).to_have_text(f"2008-09-{day}stress {day}×")


def test_a_year_is_small_and_keeps_a_peak_of_one_round(browser, tmp_path):
    rounds, peak = 365 * 96, 20_000
    records = [record(n, stress=1 + n * 7919 % 1000 / 1000) for n in range(rounds)]
    records[peak] = alarm(peak, 250.0)
    path = write_report(save_run(tmp_path, records))
    assert path.stat().st_size < 1_000_000
    with opened(browser, path) as page:
        expect(page.locator("#view")).to_contain_text("A point is 1 d")
        page.mouse.move(*point(page, "stress", (peak // 96 + 0.5) / 365))
        expect(page.locator("#stress .legend b")).to_have_text("250×")
