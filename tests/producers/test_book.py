"""Books as people save and type them."""

import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from producers.book import Position, read_positions, table_of_file, table_of_object
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.times import parse_time
from tests.producers.files.parse.test_workbook import workbook

BOOK = [Position("BTC/USDT", 1000.5), Position("ETH", -20000.0)]
JANUARY, MARCH = parse_time("2024-01-15"), parse_time("2024-03-01")


def read(content):
    return read_positions(
        table_of_file("book.csv", content.encode() if isinstance(content, str) else content)
    )


@pytest.mark.parametrize(
    "content",
    [
        "symbol,value\nBTC/USDT,1000.50\nETH,-20000",
        'Symbol,Value\r\nBTC/USDT,"1,000.50"\r\nETH,"(20,000)"\r\n',
        "symbol,value\nBTC/USDT,1,000.50\nETH,(20,000)\n",
        "sep=;\nTicker;Market value (EUR)\nBTC/USDT;1.000,50 €\nETH;-20.000,00 €\n",
        "symbol\tvalue\nBTC/USDT\t$1,000.50\nETH\t-$20,000\n".encode("utf-16"),
        "\ufeffMy book, 3 May\n\nvalue|qty|symbol\n1000.5 USD|1|BTC/USDT\n20000-|9|ETH\n",
        "BTC/USDT 1,000.50\nETH    −20k\n",
        "# mine\nBTC/USDT: 1000.5\nETH: -2e4\n",
        "BTC/USDT=1000.5\nETH=-20000\n",
        "pair,side,notional\nBTC/USDT,Long,1000.5\nETH,SHORT,20000\n",
        "symbol,value\nBTC/USDT,1000.5\n,\nETH,-20000\nTotal,-18999.5\n\nMade by our desk\n",
        ",value\nBTC/USDT,1000.5\nETH,-20000.0\n",
    ],
)
def test_the_same_book_however_it_is_written(content):
    assert read(content).rows == BOOK


def test_a_lone_line_is_not_cut_at_its_thousands():
    assert read("BTC/USDT 1,000.50").rows == read("BTC/USDT: 1,000.50").rows == BOOK[:1]


def test_a_workbook(tmp_path):
    rows = [("Symbol", "Value"), ("BTC/USDT", 1000.5), ("ETH", -20000)]
    assert read(workbook(tmp_path / "book.xlsx", {"Sheet1": rows}).read_bytes()).rows == BOOK


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=6),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
    st.booleans(),
)
def test_amounts_in_any_convention(cents, separator, marks, brackets):
    lines = [f"symbol{separator}value"]
    for number, amount in enumerate(cents):
        text = f"{abs(amount) / 100:,.2f}".translate(dict(zip(b",.", marks, strict=True)))
        text = text if amount >= 0 else f"({text})" if brackets else f"-{text}"
        lines.append(f'S{number}{separator}"{text}"')
    assert [row.value for row in read("\n".join(lines)).rows] == [amount / 100 for amount in cents]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "book.csv has no columns `symbol` and `value` (it is empty)"),
        ("symbol,quantity\nBTC,2\n", "not a quantity or a weight"),
        ("symbol,value\nBTC,\n", "line 2: 'BTC' has no value"),
        ("symbol,value\nA,1\nAAPL US Equity,\n", "line 3: 'AAPL US Equity' has no value"),
        ("symbol,value\nBTC,5%\n", "line 2: the value '5%' is not a number"),
        ("symbol,value\nBTC,1e300\n", "has no value that can be used"),
        ("symbol,value\nBTC,1000,50\n", "line 2: 3 cells where there are 2 columns"),
        ("BTC,1\nETH,lots\n", "line 2: the value 'lots'"),
        ("symbol,value\nA,1\n,7\n", "line 3: '' is no symbol"),
        ("symbol;value\nBTC;50.000\n", "may mark decimals or thousands"),
        ("symbol,value,side\nBTC,-5,long\n", "the side 'long' does not go with -5"),
        ("symbol,value,ccy\nA,1,USD\nB,1,EUR\n", "EUR and USD; convert them"),
        ("symbol,value,time\nA,1,01/02/2024\n", "the day or the month first"),
        (b"PK\x03\x04 cut", "is not a whole Excel workbook"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_line(content, said):
    with pytest.raises(DataError) as error:
        read(content)
    assert said in str(error.value)


def test_what_is_assumed_is_said():
    text = "date;symbol;value;desk\n15/01/2024;A;1,000;x\n15/01/2024;A;500;y\n01/03/2024;B;7;x\n"
    positions = read(text)
    assert positions.notes == [
        "columns passed over: desk",
        "the comma in 1,000 was taken to mark thousands",
        "listed twice, and added up: A",
        "closed when a later time leaves them out: A",
    ]
    book = positions.by_venue({"v": ()})["v"]
    held = [book.at(time).values for time in (JANUARY - 1, JANUARY, MARCH)]
    assert held == [{}, {"A": 1500}, {"B": 7}]


def test_a_position_belongs_to_its_own_venue_or_the_first_that_has_it_or_the_first():
    text = "symbol,value,venue\nbtc/usdt,1,\nBOND,2,\nGHOST,4,\nETH,8,Zeta\n"
    books = read(text).by_venue({"zeta": {"BTCUSDT", "BOND"}, "alpha": {"BTCUSDT", "ETHUSDT"}})
    assert books["alpha"].at(0).values == {"btc/usdt": 1, "GHOST": 4}
    assert books["zeta"].at(0).values == {"BOND": 2, "ETH": 8}
    assert books["zeta"].at(0).whole == 15
    placed = books["zeta"].place(books["zeta"].at(0), ("BOND", "BTCUSDT", "ETHUSDT"))
    assert placed.by_asset(3).tolist() == [2, 0, 8]


def test_books_from_python():
    plain = {"BTC/USDT": 1000.5, "ETH": -20_000}
    long = {"symbol": list(plain), "value": list(map(float, plain.values()))}
    frames = pd.DataFrame(long), pl.DataFrame(long), pd.Series(plain).to_frame("value")
    for book in (plain, pd.Series(plain), *frames):
        assert read_positions(table_of_object(book)).rows == BOOK
    assert read_positions(table_of_object({"A": 1.234})).rows == [Position("A", 1.234)]
    assert read_positions(table_of_object({"v": {"A": 1}})).rows == [Position("A", 1, venue="v")]

    times = pd.to_datetime([JANUARY, MARCH], unit="ms", utc=True).tz_convert("Asia/Tokyo")
    wide = pd.DataFrame({"A": [1.0, None]}, times)
    for book in (wide, pd.DataFrame({"symbol": "A", "value": [1, 0]}, times)):
        rows = read_positions(table_of_object(book)).rows
        assert rows == [Position("A", 1, JANUARY), Position("A", 0, MARCH)]
    with pytest.raises(SettingsError, match="cannot be read from this list"):
        table_of_object([1, 2])
    with pytest.raises(DataError, match="row 1: 'A' has no value"):
        read_positions(table_of_object({"A": float("nan")}))
