"""The panels of slides and of the book, on a made-up run that has both."""

import json

from stream.runtime.times import SECOND, parse_time
from tests.support.cli import estimates, spikewatch
from tests.support.market import save_wide, shocked, walk
from tests.support.prometheus import View, prometheus


def test_a_slide_and_a_book_over_its_limit_show_on_the_dashboard(tmp_path):
    bars = walk(6, 3000)
    for bar in range(2000, 2900, 90):  # too slow for a sell-off
        bars = shocked(bars, bar, 0.985)
    (tmp_path / "book.csv").write_text("symbol,value\nA0000,90000\nA0001,-10000\n")
    out, book = tmp_path / "run", ("--book", tmp_path / "book.csv", "--limit", 100)
    quick = "--warmup", "2h", "--horizon", "15m", "--fall-deviations", 100, "--no-report"
    spikewatch("replay", save_wide(bars, tmp_path / "bars.csv"), *book, *quick, "--out", out)
    events = map(json.loads, (out / "events.jsonl").read_text().splitlines())
    (slide,) = (event for event in events if event["type"] == "slide")
    made = estimates(out)
    first, last = (parse_time(made[index]["time"]) // SECOND for index in (0, -1))

    with prometheus(tmp_path / "prometheus") as server:
        spikewatch("history", out, "--run", "desk", "--prometheus", server.url)
        view = View(server, "risk", "desk", first, last, step=900)
        assert (view.state("Sell-off"), view.state("Limit")) == ("Slide", "Over")
        assert set(view.blank(book=True)) == set(view.blank())
        shown = view.everything()
    assert shown["Slide", "fall"] == [{last: slide["fall"]}]
    assert shown["The book's risk", "value at risk"] == [{last: made[-1]["book_value_at_risk"]}]
    assert len(shown["Largest contributions", "{{symbol}}"]) == 2
