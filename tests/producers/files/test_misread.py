"""Files of prices whose names and columns invite a wrong reading."""

import subprocess
import sys

import pytest

from producers.files import read_bars
from tests.support.barfiles import save


def table(path, header, *rows):
    lines = [f"2024-01-{13 + i},{row}" for i, row in enumerate(rows)]
    return save(path, "\n".join([header, *lines]))


def closes(path, **options):
    bars = read_bars(path, **options)
    columns = zip(bars.symbols, bars.close.T.tolist(), strict=True)
    return {name: [c if c > 0 else None for c in column] for name, column in columns}


@pytest.mark.parametrize(
    "header",
    [
        "Date,Close,Adj Close",
        "date,close,adjusted_close",
        "Index,AAA.Close,AAA.Adjusted",
        "date,AAA_close,AAA_adj_close",
        "Price,Close,Adj Close\nTicker,AAA,AAA\nDate,,",
    ],
)
def test_an_adjusted_close_is_preferred_unless_empty(tmp_path, header):
    path = tmp_path / "AAA.csv"
    assert closes(table(path, header, "10,1", "20,2", "3,3")) == {"AAA": [1, 2, 3]}
    assert closes(table(path, header, "10,", "20,", "3,")) == {"AAA": [10, 20, 3]}


def test_inspect_names_the_columns_taken_and_the_assets_left_out(tmp_path):
    table(tmp_path / "AAA.csv", "Date,Close,Adj Close", "10,1", "20,2", "3,3")
    table(tmp_path / "closes.csv", "Date,BBB,CCC,DDD", "1,,x", "2,,x", "3,,x")
    command = [sys.executable, "-m", "spikewatch", "inspect", tmp_path]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "time: 'Date', close: 'Adj Close'" in shown
    assert "1 columns of closes passed over for adjusted ones" in shown
    assert "CCC (no trades)" in shown
    assert "DDD (text)" in shown


def test_a_volume_of_0_beside_a_moving_price_is_a_trade(tmp_path):
    assets = {
        "INDEX": [(1, 0), (2, 0), (2, 0), (3, 0)],
        "STOPS": [(1, 5), (2, 5), (3, 0), (4, 0)],
        "GONE": [(1, 5), (2, 5), (2, 0), (2, 0)],
    }
    rows = [
        f"2024-01-{13 + day},{name},{close},{volume}"
        for name, bars in assets.items()
        for day, (close, volume) in enumerate(bars)
    ]
    path = save(tmp_path / "prices.csv", "\n".join(["date,ticker,close,volume", *rows[::-1]]))
    assert closes(path) == {
        "INDEX": [1, 2, 2, 3],
        "STOPS": [1, 2, 3, 4],
        "GONE": [1, 2, None, None],
    }


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("AAA,C,H,L,O", "1,5,9,2,5"),
        ("C,H,L,O,T,V", "5,9,2,5,3,4"),
        ("C,H,L,O", "9,5,7,5"),
        ("AAA,BBB,LAST", "1,2,3"),
    ],
)
def test_tickers_that_look_like_fields_are_assets(tmp_path, names, row):
    path = table(tmp_path / "closes.csv", f"Date,{names}", row, row, row)
    assert list(closes(path)) == names.split(",")


def test_last_beside_other_fields_is_a_close(tmp_path):
    path = table(tmp_path / "AAA.csv", "DATE,BID,ASK,LAST", *["1,3,2"] * 3)
    assert closes(path) == {"AAA": [2, 2, 2]}


def test_metatrader_names_a_file_after_its_symbol(tmp_path):
    path = table(tmp_path / "AAA_Daily_202401130000_202401150000.csv", "<DATE>,<CLOSE>", 1, 2, 3)
    assert closes(path) == {"AAA": [1, 2, 3]}


@pytest.mark.parametrize("mark", [".", "#N/A N/A"])
def test_a_holiday_may_be_a_row_of_marks(tmp_path, mark):
    path = table(tmp_path / "fredgraph.csv", "DATE,A,B", "1,2", f"{mark},{mark}", "3,4")
    assert closes(path) == {"A": [1, None, 3], "B": [2, None, 4]}


def test_a_preferred_share_is_not_the_ticker_with_the_same_letters(tmp_path):
    path = table(tmp_path / "closes.csv", "Date,ABPC,ABpC,aaa", *["1,2,3"] * 3)
    assert closes(path) == {"AAA": [3] * 3, "ABPC": [1] * 3, "ABpC": [2] * 3}
    assert closes(path, symbols="ABpC") == {"ABpC": [2] * 3}
    assert closes(path, symbols="ABPC") == {"ABPC": [1] * 3}
