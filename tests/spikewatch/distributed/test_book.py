"""A book that is edited while workers on Kafka come and go."""

from stream.runtime.times import MINUTE, format_time
from tests.support.cli import estimates, spikewatch, wait_for
from tests.support.factors import factor_market
from tests.support.market import START, save_wide

MODEL = "--round", "5m", "--horizon", "5m", "--warmup", "30m"


def test_a_changed_book_holds_from_a_recorded_round_whatever_crashes(roles, tmp_path):
    bars = save_wide(factor_market(8, 1200)[0], tmp_path / "bars.csv")
    book = tmp_path / "book.csv"

    def play_to(minute):
        roles.produce(bars, *MODEL, "--end", format_time(START + minute * MINUTE)).ends()
        last = format_time(START + minute * MINUTE)
        wait_for(lambda: last in [one["time"] for one in estimates(roles.out)])

    def worker():
        """It checkpoints only when it must, so a crash takes it far back."""
        return roles.node(*MODEL, "--book", book, "--checkpoint-every", "1h")

    book.write_text("A0000,oops\n")
    worker().ends(1)
    book.write_text("A0000,1000\n")
    roles.aggregate(*MODEL)
    node = worker()
    play_to(600)

    book.write_text("A0000,1000\nA0001,(500)\n")
    node.says("has a changed book")
    assert "market,A0000," in wait_for(lambda: node.get("/assets.csv")[1].partition("\n")[2])
    play_to(800)

    node.kill()
    book.write_text("A0000,5\nA0001,oops\n")
    node = worker()
    node.says("the last good book still holds: .*line 2")
    play_to(900)
    assert node.metric("book_file_bad") == 1

    node.kill()
    book.write_text("A0002,7000\n")
    node = worker()
    node.says("has a changed book")
    play_to(1200)

    since = list(dict.fromkeys(one["book_since"] for one in estimates(roles.out)))
    assert since == [None, *(format_time(START + minute * MINUTE) for minute in (605, 905))]
    rows = ["A0000,1000,", f"A0000,1000,{since[1]}", f"A0001,-500,{since[1]}"]
    book.write_text("\n".join(["symbol,value,time", *rows, f"A0002,7000,{since[2]}"]))
    spikewatch("replay", bars, *MODEL, "--book", book, "--out", tmp_path / "whole", "--no-report")
    roles.check((tmp_path / "whole" / "estimates.jsonl").read_bytes())
