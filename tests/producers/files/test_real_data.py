"""The real bars, against pandas' reading of them."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from producers.files import read_bars
from stream.runtime.times import DAY, HOUR, MINUTE, parse_time


def candles(path):
    """Closes by time, of the bars in which something traded."""
    if path.suffix == ".feather":
        table = pd.read_feather(path)
        table["date"] = table["date"].dt.as_unit("ms").astype("int64")
    elif ".json" in path.suffixes:
        table = pd.DataFrame(json.loads(gzip.decompress(path.read_bytes())))
    else:
        header = 0 if "futures" in path.parent.name else None
        table = pd.read_csv(path, header=header, dtype=object).map(float)
    time, close, volume = (table.iloc[:, i].to_numpy() for i in (0, 4, 5))
    time = np.select([time < 1e10, time > 1e14], [time * 1000, time // 1000], time).astype(int)
    return pd.Series(close, time)[volume > 0]


def assert_column(bars, symbol, expected):
    closes = pd.Series(bars.close[:, bars.symbols.index(symbol)])
    closes.index = bars.start + closes.index * bars.interval
    pd.testing.assert_series_equal(
        closes.dropna(), expected.sort_index(), check_exact=True, check_names=False
    )


@pytest.mark.parametrize(
    ("folder", "assets", "interval", "symbol", "files"),
    [
        ("binance-2021-04", 62, MINUTE, "TKOUSDT", "TKOUSDT-*.zip"),
        ("crash-2021-05", 20, MINUTE, "BTTUSDT", "BTT_*"),
        ("two-venues-2023-03/binance", 21, 5 * MINUTE, "ETHUSDT", "ETH_*"),
        ("two-venues-2023-03/kucoin", 21, 5 * MINUTE, "QNTUSDT", "QNT_*"),
        ("binance-futures-2026-02", 7, MINUTE, "ALGOUSDT", "ALGO*"),
        ("specimens/binance-spot-ms-zip", 1, MINUTE, "BTCUSDT", "*.zip"),
        ("specimens/binance-spot-us-csv", 1, MINUTE, "BTCUSDT", "*.csv"),
        ("specimens/binance-spot-5m-ms-to-us", 1, 5 * MINUTE, "BTCUSDT", "*.csv"),
        ("specimens/kraken-ohlcvt", 1, MINUTE, "BTCUSDC", "*.csv"),
    ],
)
def test_a_folder_has_the_times_and_closes_of_its_files(
    data, folder, assets, interval, symbol, files
):
    bars = read_bars(data / folder)
    assert (len(bars.symbols), bars.interval) == (assets, interval)
    assert_column(bars, symbol, pd.concat(map(candles, (data / folder).rglob(files))))


@pytest.mark.parametrize(
    ("file", "symbol", "interval", "pattern"),
    [
        ("cryptodatadownload-2019/Coinbase_BTCUSD_1h.csv", "BTCUSD", HOUR, "%Y-%m-%d %I-%p"),
        ("cryptodatadownload-2019/Coinbase_BTCUSD_d.csv", "BTCUSD", DAY, "%Y-%m-%d"),
        ("cryptodatadownload-2022/Binance_BTCUSDT_d.csv", "BTCUSDT", DAY, "ISO8601"),
    ],
)
def test_cryptodatadownload_has_the_times_and_closes_of_its_rows(
    data, file, symbol, interval, pattern
):
    path = data / "specimens" / file
    table = pd.read_csv(path, skiprows=1, converters={"close": float})
    table = table[table.filter(regex="(?i)volume.btc").iloc[:, 0] > 0].drop_duplicates("date")
    time = pd.to_datetime(table["date"], format=pattern).dt.as_unit("ms").astype("int64")
    expected = pd.Series(table["close"].to_numpy(), time.to_numpy())
    bars = read_bars(path)
    assert bars.interval == interval
    assert_column(bars, symbol, expected[~expected.index.duplicated()])


def test_the_exchanges_halt_is_a_gap(data):
    bars = read_bars(data / "binance-2021-04", top=3, start="2021-04-20", end="2021-04-21")
    halted = np.flatnonzero(np.isnan(bars.close).all(axis=1))
    assert "BTCUSDT" in bars.symbols
    assert (bars.start + halted[0] * MINUTE, len(halted)) == (parse_time("2021-04-20T02:00"), 150)


def test_french_industries_are_read_back_to_1926(data):
    path = data / "industries-daily" / "10_Industry_Portfolios_Daily.csv"
    table = pd.read_csv(path, index_col=0)
    table.index = (
        pd.to_datetime(table.index.astype(str), format="%Y%m%d").as_unit("ms").astype("int64")
    )
    bars = read_bars(path, values="percent")
    assert (bars.start, len(bars.symbols)) == (parse_time("1926-07-01"), 10)
    for name in table:
        assert_column(bars, name.strip().upper(), table[name])
