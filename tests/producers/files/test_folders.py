"""Which files of a folder are read, and what their names and times say."""

from datetime import date, datetime
from pathlib import PurePath

import numpy as np
import pytest

from producers.files import ReadOptions, open_history, read_bars
from producers.files.unpack.filenames import read_label
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND
from tests.support.barfiles import (
    START,
    WRITERS,
    assert_same,
    long_rows,
    market,
    ohlcv,
    save,
    text,
    wide_rows,
)


def candles(path, steps, unit=MINUTE, close=2.5):
    return save(path, text([(START + step * unit) // 1000, *ohlcv(close), 1] for step in steps))


@pytest.mark.parametrize(
    ("name", "symbol", "length", "market"),
    [
        ("x/spot/daily/klines/BTCUSDT/1m/BTCUSDT-1m-2024-01-02.zip", "BTCUSDT", MINUTE, "spot"),
        ("x/futures/cm/monthly/klines/BTCUSD_PERP-1h-2024-01.zip", "BTCUSD", HOUR, "cm"),
        ("BTCUSDT_240329-1m-2024-01.zip", "BTCUSDT_240329", MINUTE, None),
        ("BTCUSDT-1m-2024-01 (1).zip", "BTCUSDT", MINUTE, None),
        ("1INCH_USDT-5m.json.gz", "1INCHUSDT", 5 * MINUTE, "spot"),
        ("BTC_USDT_USDT-1m-futures.feather", "BTCUSDT", MINUTE, "um"),
        ("XDGUSD_1440.csv", "DOGEUSD", DAY, None),
        ("Coinbase_BTCUSD_1h.csv", "BTCUSD", HOUR, None),
        ("Binance_ETHUSDT_2021_minute.csv", "ETHUSDT", MINUTE, None),
        ("BINANCE_BTCUSDT.P, 60_3fa2c.csv", "BTCUSDT", HOUR, None),
        ("okx-BTC-USDT.csv", "BTCUSDT", None, None),
        ("x/ETH-USD/data.parquet", "ETHUSD", None, None),
        ("x/symbol=BTC%2FUSDT/year=2024/3fa2c-0.parquet", "BTCUSDT", None, None),
        ("aapl_2023.csv", "AAPL", None, None),
        ("AAPL_2023-01-01_2023-06-30_1d.csv", "AAPL", DAY, None),
    ],
)
def test_a_name_gives_the_symbol_the_bar_length_and_the_market(name, symbol, length, market):
    label = read_label(PurePath(name))
    assert (label.symbol, label.length, label.market) == (symbol, length, market)


@pytest.mark.parametrize("length", [SECOND, MINUTE, 5 * MINUTE, 10 * MINUTE, 4 * HOUR, DAY])
def test_the_bar_length_is_inferred_through_gaps(tmp_path, length):
    steps = [step for step in range(60) if step % 7 not in (3, 4)]
    assert read_bars(candles(tmp_path / "a.csv", steps, length)).interval == length


def test_a_pair_that_seldom_trades_has_the_bar_length_of_the_rest(tmp_path):
    candles(tmp_path / "BTCUSD.csv", range(100))
    candles(tmp_path / "ETHUSD.csv", [0, 30, 40, 90])
    bars = read_bars(tmp_path)
    assert bars.interval == MINUTE
    assert np.flatnonzero(bars.close[:, 1] > 0).tolist() == [0, 30, 40, 90]


@pytest.mark.parametrize("names", [("XBTUSD_1", "XBTUSD_5"), ("BTCUSD", "ETHUSD")])
def test_two_bar_lengths_name_both_files_and_the_flag(tmp_path, names):
    for name, unit in zip(names, (MINUTE, 5 * MINUTE), strict=True):
        candles(tmp_path / f"{name}.csv", range(30), unit)
    with pytest.raises(DataError, match=rf"{names[0]}.*{names[1]}.*--bar-length 1m or --bar-le"):
        read_bars(tmp_path)
    history = open_history([tmp_path], options=ReadOptions(bar_length=5 * MINUTE))
    assert sum(len(block.close) for block in history.blocks()) == 30
    assert history.notes == {"files of another bar length passed over": 1}
    with pytest.raises(DataError, match="give --bar-length one of 1m, 5m"):
        read_bars(tmp_path, bar_length="1h")


def test_two_venues_in_one_folder_are_told_apart_by_the_user(tmp_path):
    candles(tmp_path / "binance/BTCUSDT.csv", range(9), close=2.5)
    candles(tmp_path / "okx/BTCUSDT.csv", range(9), close=2.6)
    with pytest.raises(DataError, match="if these are two venues, give each as NAME=PATH"):
        read_bars(tmp_path)


def test_mark_prices_and_funding_rates_are_not_trades(tmp_path):
    WRITERS["freqtrade-feather"](tmp_path, bars := market())
    for name in ("BTC_USDT_USDT-8h-mark.feather", "BTC_USDT_USDT-8h-funding_rate.feather"):
        save(tmp_path / name, "never opened")
    assert_same(read_bars(tmp_path), bars)
    notes = open_history([tmp_path]).notes
    assert notes == {"files of mark prices, rates or single trades passed over": 2}


def test_formats_may_be_mixed_and_may_overlap(tmp_path):
    bars = market(90)
    for form, first in (("binance-monthly", 0), ("kraken", 25), ("wide-parquet", 50)):
        WRITERS[form](tmp_path, bars.between(START + first * MINUTE, START + (first + 40) * MINUTE))
    assert_same(read_bars(tmp_path), bars)


def test_a_table_may_be_named_like_an_archive(tmp_path):
    wide = save(tmp_path / "closes-1m-2024-01.csv", text(wide_rows(bars := market())))
    assert_same(read_bars(wide), bars)
    long = save(tmp_path / "ADAUSDT-1m-2024-01.csv", text(long_rows(bars := market(assets=1))))
    assert_same(read_bars(long), bars)


def test_a_file_given_twice_or_through_a_loop_of_links_is_read_once(tmp_path):
    path = candles(tmp_path / "XBTUSD_1.csv", range(9))
    (tmp_path / "loop").symlink_to(tmp_path)
    history = open_history([tmp_path, path])
    assert sum(len(block.close) for block in history.blocks()) == 9
    assert (history.forms, history.notes) == ({"Kraken CSV": 1}, {})


def test_a_folder_without_bars_says_what_it_has(tmp_path):
    with pytest.raises(DataError, match=r"holds no bars \(it is empty\)"):
        read_bars(tmp_path)
    save(tmp_path / "bars.h5", "")
    with pytest.raises(DataError, match=r"1 stray files passed over, such as .*bars\.h5"):
        read_bars(tmp_path)
    with pytest.raises(SettingsError, match="there is no file or folder"):
        read_bars(tmp_path / "typo")


def test_top_needs_volumes(tmp_path):
    with pytest.raises(DataError, match="no volumes for --top to go by; use --symbols"):
        read_bars(save(tmp_path / "a.csv", text(wide_rows(market()))), top=2)


@pytest.mark.parametrize("start", ["2024-01-14", date(2024, 1, 14), datetime(2024, 1, 14)])
def test_read_bars_takes_times_as_python_has_them(tmp_path, start):
    bars = read_bars(str(candles(tmp_path / "a.csv", range(48), HOUR)), start=start)
    assert (bars.start, len(bars.close)) == (START + DAY, 24)


def test_read_bars_checks_its_keywords(tmp_path):
    with pytest.raises(SettingsError, match="date_order='ymd': expected one of dmy, mdy"):
        read_bars(tmp_path, date_order="ymd")


def test_read_bars_does_not_fill_memory_with_the_gap_to_a_mistyped_time(tmp_path):
    with pytest.raises(DataError, match="look for a mistyped time"):
        read_bars(candles(tmp_path / "XBTUSD_1.csv", [0, 1, 2, 80_000_000]))
