"""What holds for every format."""

import threading
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from producers.files import open_history, read_bars
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, MINUTE, parse_time
from tests.support.barfiles import WRITERS, assert_same, market, save

BARS = market(240, 4, parse_time("2024-01-31T22:00"))
MIDNIGHT = parse_time("2024-02-01")


@pytest.fixture(params=WRITERS)
def write(request, tmp_path):
    def write(bars=BARS):
        WRITERS[request.param](tmp_path, bars)
        return tmp_path

    return write


def test_the_bars_come_back_exactly(write):
    assert_same(read_bars(write()), BARS)


def test_the_size_of_the_chunks_changes_nothing(write, small_chunks):
    assert_same(read_bars(write()), BARS)


def test_blocks_are_ordered_on_the_grid_and_within_the_span(write):
    history = open_history([write()])
    blocks = list(history.blocks())
    assert history.interval == MINUTE
    assert len(blocks) > 1
    assert all(one.end <= following.start for one, following in pairwise(blocks))
    assert all(block.start % MINUTE == 0 for block in blocks)
    assert history.span[0] <= blocks[0].start
    assert blocks[-1].end - MINUTE <= history.span[1]


def test_a_second_pass_gives_the_same_bars_and_notes(write):
    history = open_history([write()])
    first, notes = [block.close.tobytes() for block in history.blocks()], history.notes
    assert [block.close.tobytes() for block in history.blocks()] == first
    assert history.notes == notes


@pytest.mark.parametrize("minutes", [(-30, 45), (0, 60), (-60, 0)])
def test_start_is_included_and_end_is_not(write, minutes):
    start, end = (MIDNIGHT + n * MINUTE for n in minutes)
    assert_same(read_bars(write(), start=start, end=end), BARS.between(start, end))


def test_symbols_are_chosen_in_any_spelling(write):
    expected = replace(BARS, symbols=("ADAUSDT", "BTCUSDT"), close=BARS.close[:, :2])
    assert_same(read_bars(write(), symbols=["XBT/USDT", "ada"]), expected)


def test_an_unknown_symbol_is_named_with_a_guess(write):
    with pytest.raises(DataError, match=r"no bars of BTCUSTD; did you mean BTCUSDT\?"):
        read_bars(write(), symbols=["ADAUSDT", "BTCUSTD"])


def test_a_span_without_bars_is_an_error(write):
    with pytest.raises(DataError, match="has no bars from 2025-01-01"):
        read_bars(write(), start="2025-01")


def test_a_halt_and_a_late_listing_stay_gaps(write):
    close = BARS.close.copy()
    close[100:130] = close[:150, 3] = np.nan
    assert_same(read_bars(write(replace(BARS, close=close))), replace(BARS, close=close))


@pytest.mark.parametrize("price", [-1.5, np.inf])
def test_an_impossible_price_is_named_by_file_and_line(write, price):
    close = BARS.close.copy()
    close[20, 0] = price
    folder = write(replace(BARS, close=close))
    with pytest.raises(DataError, match=r", (line|row) \d+: the close") as caught:
        read_bars(folder)
    assert str(caught.value).startswith(str(folder))


def test_a_price_of_0_is_no_price_but_in_binances_archives(write):
    close = BARS.close.copy()
    close[20, 0] = 0
    folder = write(replace(BARS, close=close))
    if any(folder.rglob("*-1m-2024-*")):
        with pytest.raises(DataError, match=r", line \d+: the close is 0"):
            read_bars(folder)
    else:
        assert_same(read_bars(folder), replace(BARS, close=np.where(close > 0, close, np.nan)))
        assert open_history([folder]).describe()["gaps"] == {"prices of 0": {BARS.symbols[0]: 1}}


def test_stray_files_are_passed_over_and_counted(write):
    folder = write()
    strays = {
        "README.md": "# Bars",
        "notes.txt": "Fetched on 2024-02-02\nby hand, twice",
        "config.json": '{"stake": 100}',
        "pairs.json": '["BTC/USDT", "ETH/USDT"]',
        "listing.csv": "symbol,listed,rows\nBTCUSDT,2017-08-17,3\nETHUSDT,2017-08-17,4\n",
        ".DS_Store": b"\0\0\0\1Bud1",
        "__MACOSX/._closes.csv": b"\0\5\26\7",
        "chart.png": b"\x89PNG",
    }
    for name, content in strays.items():
        save(folder / name, content)
    assert_same(read_bars(folder), BARS)
    assert open_history([folder]).notes["stray files passed over"] == len(strays)


def test_a_pass_that_is_given_up_leaves_no_thread(write):
    before = set(threading.enumerate())
    blocks = open_history([write(market(3 * DAY // MINUTE // 2, 2))]).blocks()
    next(blocks)
    blocks.close()
    assert set(threading.enumerate()) <= before
