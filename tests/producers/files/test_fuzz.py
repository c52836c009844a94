"""Whatever is in a file, the result is bars that make sense or one line that says why not."""

import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from producers.files import open_history, read_bars
from producers.files.parse import cells
from producers.files.parse.numeric_csv import PlainLines
from stream.market.bars import Bars
from stream.runtime.errors import DataError
from stream.runtime.times import MINUTE
from tests.support.barfiles import START, WRITERS, assert_same, market, moment, save, text

PIECES = st.binary(max_size=3) | st.sampled_from(
    [bytes([code]) for code in b',;\t\n\r"[]{}-.:0e \0\xff']
    + [b"nan", b"1e999", b"9" * 25, "²".encode()]
)
CELLS = st.text(max_size=4) | st.sampled_from(
    [
        *("", "time", "date", "close", "open", "symbol", "volume", "BTCUSDT", "Ticker", "0", "1.5"),
        *("1,5", "-1", "NaN", "00:01", "2024-01-13", "2024-01-14", "13/01/2024", "1705104000"),
        *("1705104060", "1705104120000", "20240113", '"'),
    ]
)


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@cache
def specimen(form):
    with scratch() as folder:
        WRITERS[form](folder, market(12, 2))
        path = min(p for p in folder.rglob("*") if p.is_file() and p.suffix != ".CHECKSUM")
        return path.name, path.read_bytes()


def check(name, content):
    with scratch() as folder:
        try:
            blocks = list(open_history([save(folder / name, content)]).blocks())
        except DataError as error:
            message = str(error)
        else:
            message = str(folder)
            for block in blocks:
                assert block.start % block.interval == 0
                assert (np.isnan(block.close) | (block.close > 0) & (block.close < np.inf)).all()
        assert str(folder) in message


@pytest.mark.parametrize("form", WRITERS)
@given(
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), PIECES), min_size=1, max_size=3)
)
def test_a_damaged_file_is_read_or_named(form, edits):
    name, content = specimen(form)
    for place, cut, piece in edits:
        at = int(place * len(content))
        content = content[:at] + piece + content[at + (len(piece) if cut > 4 else cut) :]
    check(name, content)


@settings(max_examples=300)
@given(st.lists(st.lists(CELLS, max_size=7), max_size=7), st.sampled_from(",;\t"))
def test_any_table_is_read_or_named(rows, delimiter):
    check("BTCUSDT.csv", text(rows, delimiter))


@given(st.binary(max_size=200), st.sampled_from(["csv", "json", "csv.gz", "zip", "parquet"]))
def test_any_bytes_are_read_or_named(content, suffix):
    check(f"BTC_USDT-1m.{suffix}", content)


@pytest.mark.parametrize("form", ["freqtrade-json", "kraken", "wide-csv", "long-csv"])
@settings(max_examples=25)
@given(st.lists(st.floats(1e-6, 1e15), min_size=3, max_size=20))
def test_any_price_comes_back_to_the_bit(form, closes):
    bars = Bars(("BTCUSDT",), START, MINUTE, np.array(closes)[:, None])
    with scratch() as folder:
        WRITERS[form](folder, bars)
        assert_same(read_bars(folder), bars)


@given(
    st.lists(st.lists(st.text("0123456789.-+e ,", max_size=5), min_size=2, max_size=2), min_size=1)
)
def test_the_short_cut_agrees_with_python_or_declines(rows):
    with suppress(ValueError):
        closes = PlainLines(text(rows).encode(), 2).column(1, np.float64)
        assert closes.tolist() == [cells.parse_number(row[1], ".") for row in rows]


@given(st.integers(10**9, 4 * 10**9), st.integers(-12, 14))
def test_every_spelling_of_a_time_is_the_same_time(seconds, hours):
    spellings = [str(seconds * 1000**n) for n in range(4)]
    spellings.append(moment(seconds * 1000, hours).isoformat())
    assert {cells.parse_moment(spelling, None) for spelling in spellings} == {seconds * 1000}
