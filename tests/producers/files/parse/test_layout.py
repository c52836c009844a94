"""Tables from exporters other than those of the contract."""

import numpy as np
import pandas as pd
import pytest

from producers.files import read_bars
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, MINUTE, parse_time
from tests.support.barfiles import START, assert_same, market, save, times

DAYS = ("2024-01-13", "2024-01-14", "2024-01-15")
CLOSES = (10.5, 11.5, 12.5)

# The lines above the bars, and a bar, whose close is {c}.
EXPORTS = {
    "yahoo": ("Date,Open,High,Low,Close,Adj Close,Volume", "{day},9,20,8,17,{c},100"),
    "yfinance": (
        "Price,Close,High,Low,Open,Volume\nTicker,AAPL,AAPL,AAPL,AAPL,AAPL\nDate,,,,,",
        "{day},{c},20,8,9,100",
    ),
    "yfinance-history": (
        "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits",
        "{day} 00:00:00-05:00,9,20,8,{c},100,0.0,0.0",
    ),
    "nasdaq": ("Date,Close/Last,Volume,Open,High,Low", "01/{d}/2024,${c},100,$9,$20,$8"),
    "investing": (
        '"Date","Price","Open","High","Low","Vol.","Change %"',
        '"Jan {d}, 2024","{c}","9","20","8","61.25K","-1.2%"',
    ),
    "stooq": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>",
        "AAPL,D,202401{d},000000,9,20,8,{c},100,0",
    ),
    "metatrader": (
        "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>\t<SPREAD>",
        "2024.01.{d}\t00:00:00\t9\t20\t8\t{c}\t100\t0\t2",
    ),
    "dukascopy": ("Gmt time,Open,High,Low,Close,Volume", "{d}.01.2024 00:00:00.000,9,20,8,{c},1"),
    "polygon": (
        "ticker,volume,open,close,high,low,window_start,transactions",
        "AAPL,100,9,{c},20,8,{ms}000000,3",
    ),
    "coinmarketcap": (
        "timeOpen;timeClose;name;open;high;low;close;volume;timestamp",
        '"{day}T00:00:00.000Z";"{day}T23:59:59.999Z";"AAPL";9;20;8;{c};100;"{day}T23:59:59.999Z"',
    ),
    "coingecko": ("snapped_at,price,market_cap,total_volume", "{day} 00:00:00 UTC,{c},1e9,100"),
    "cryptocompare": ("time,high,low,open,volumefrom,volumeto,close", "{s},20,8,9,1,2,{c}"),
    "letters": ("t,o,h,l,c,v", "{ms},9,20,8,{c},100"),
    "ccxt-through-pandas": (",0,1,2,3,4,5", "{d},{ms},9,20,8,{c},100"),
    "binance-through-pandas": (
        "Open time,Open,High,Low,Close,Volume,Close time,Quote asset volume",
        "{day},9,20,8,{c},100,{day} 23:59:59.999,5",
    ),
    "r": ('"","Index","AAPL.Open","AAPL.Close"', '"{d}",{day},9,{c}'),
    "metastock": ("", "AAPL,202401{d},9,20,8,{c},100"),
    "time-and-price": ("", "{s},{c}"),
    "index-without-volume": ("date,open,high,low,close,volume", "{day},9,20,8,{c},0"),
    "wide-with-two-times": ("date,epoch,AAPL", "{day},{s},{c}"),
    "wide-with-a-weekday": ("date,weekday,AAPL", "{day},Monday,{c}"),
    "wide-with-named-row-numbers": ("id,date,AAPL", "{d},{day},{c}"),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_is_read_with_no_flags(tmp_path, export):
    header, bar = EXPORTS[export]
    lines = [
        bar.format(day=day, d=day[-2:], ms=parse_time(day), s=parse_time(day) // 1000, c=close)
        for day, close in zip(DAYS, CLOSES, strict=True)
    ]
    bars = read_bars(save(tmp_path / "AAPL.csv", "\n".join([header, *lines])))
    assert (bars.symbols, bars.start, bars.interval) == (("AAPL",), START, DAY)
    assert bars.close[:, 0].tolist() == list(CLOSES)


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,Close\n2024-01-13,00:00,1\n2024-01-13,00:01,2\n2024-01-13,00:02,3",
        "<DATE>,<TIME>,<CLOSE>\n20240113,000000,1\n20240113,000100,2\n20240113,000200,3",
        "\n".join(f"2024.01.13,00:0{i},2,9,1,{i + 1},5" for i in range(3)),
    ],
)
def test_the_time_of_day_may_have_a_column_of_its_own(tmp_path, content):
    bars = read_bars(save(tmp_path / "EURUSD.csv", content))
    assert (bars.start, bars.interval, bars.close.tolist()) == (START, MINUTE, [[1], [2], [3]])


def test_tickers_that_look_like_headings_are_assets(tmp_path):
    names = ["AAPL", "C", "COIN", "ID", "LOW", "NO", "OPEN", "TIME", "X"]
    rows = [f"{day},{','.join([str(c)] * len(names))}" for day, c in zip(DAYS, CLOSES, strict=True)]
    path = save(tmp_path / "closes.csv", "\n".join([f"Date,{','.join(names)}", *rows]))
    assert list(read_bars(path).symbols) == names


def frames():
    bars = market()
    index = pd.to_datetime(times(bars), unit="ms", utc=True)
    wide = pd.DataFrame(bars.close, index, bars.symbols)
    long = wide.rename_axis(index="time", columns="symbol").stack().dropna().rename("close")
    fields = pd.concat({"Open": wide * 2, "Close": wide}, axis=1, names=["Price", "Ticker"])
    return bars, {
        "wide": wide,
        "local-time": wide.tz_convert("Asia/Tokyo"),
        "row-numbers": wide.rename_axis("date").reset_index(),
        "suffixed": pd.concat([wide.add_suffix("_close"), wide.add_suffix("_volume")], axis=1),
        "long": long.to_frame(),
        "long-by-symbol": long.reset_index().sort_values(["symbol", "time"]),
        "melted": wide.rename_axis("date").reset_index().melt("date"),
        "fields-then-tickers": fields,
        "tickers-then-fields": fields.swaplevel(axis=1),
    }


@pytest.mark.parametrize("shape", frames()[1])
@pytest.mark.parametrize("kind", ["csv", "parquet", "feather"])
def test_what_pandas_saves_is_read(tmp_path, shape, kind):
    bars, shapes = frames()
    getattr(shapes[shape], f"to_{kind}")(tmp_path / f"closes.{kind}")
    assert_same(read_bars(tmp_path), bars)


def test_a_partitioned_data_set_takes_its_symbols_from_its_folders(tmp_path):
    bars, shapes = frames()
    shapes["long"].reset_index().to_parquet(tmp_path, partition_cols=["symbol"])
    assert_same(read_bars(tmp_path), bars)


def test_single_precision_and_decimal_text_are_read_from_parquet(tmp_path):
    frame = pd.DataFrame({"date": DAYS, "A": np.float32(CLOSES), "B": list(map(str, CLOSES))})
    frame.to_parquet(tmp_path / "closes.parquet")
    assert read_bars(tmp_path).close.T.tolist() == [list(CLOSES)] * 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1705104000,9,10,20,8,1\n1705104060,9,11,20,8,1\n" * 2, "add a line that names them"),
        ("time,open,high,low\n2024-01-13,1,2,1\n", "no column named close"),
        ("time,symbol,bid\n2024-01-13,A,1\n", "no column named close or price"),
        (",,,A\nDate,Close,Date,Close\n2024-01-13,1,2024-01-14,2\n", "no asset's name"),
        ("A,B\n1.5,2.5\n1.6,2.6\n", "no row with both a time and a price"),
        ("time,open,high,low,close\n", "has no rows of bars"),
        ("Prices\ntime,open,high,low,close\n", "has no rows of bars"),
        ("", "has no rows of bars"),
        ('{"close": [1, 2]}', "is not CSV, nor JSON of the form"),
        ("<html>Not found</html>", "is not CSV, nor JSON of the form"),
        ("[[1705104000000,1,2,1,1,5],[1705104060000,1,2", "is cut off"),
        (b"PK\3\4\0\0\0", "is not text"),
        ("time,A\n2024-01-13,1\n", "pass --bar-length"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(tmp_path, content, cause):
    with pytest.raises(DataError, match=cause):
        read_bars(save(tmp_path / "table.csv", content))
