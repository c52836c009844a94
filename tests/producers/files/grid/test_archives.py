"""The faults that have been reported in Binance's archive, each in a small made-up file."""

import weakref

import numpy as np
import pytest

from producers.files import ReadOptions, open_history, read_bars
from producers.files.grid import archives
from producers.files.options import TableOptions
from producers.files.parse.delimited import Delimited
from producers.files.unpack.discovery import list_files
from producers.source import Selection
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, HOUR, MINUTE, parse_time
from tests.support.barfiles import (
    FUTURES_HEADER,
    START,
    WRITERS,
    archive,
    assert_same,
    kline,
    market,
    save,
    text,
    zipped,
)

MONTH, DAY_13 = "BTCUSDT-1m-2024-01", "BTCUSDT-1m-2024-01-13"


def klines(closes, start=START, **style):
    return [kline(start + i * MINUTE, close, **style) for i, close in enumerate(closes)]


def read(folder, **options):
    """The closes of the first symbol by minutes since `START`, and the notes."""
    history = open_history([folder], options=ReadOptions(**options))
    closes = {
        (block.start - START) // MINUTE + i: close
        for block in history.blocks()
        for i, close in enumerate(block.close[:, 0].tolist())
        if not np.isnan(close)
    }
    return closes, history.notes


def test_milliseconds_run_on_into_microseconds(tmp_path):
    new_year = parse_time("2025-01")
    archive(tmp_path, "BTCUSDT-1m-2024-12", klines([1, 2], new_year - 2 * MINUTE))
    archive(tmp_path, "BTCUSDT-1m-2025-01", klines([3, 4], new_year, unit=1000))
    bars = read_bars(tmp_path)
    assert (bars.start, bars.close[:, 0].tolist()) == (new_year - 2 * MINUTE, [1, 2, 3, 4])


def test_both_units_may_be_in_one_file(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2]) + klines([3], START + 2 * MINUTE, unit=1000))
    assert read(tmp_path) == ({0: 1, 1: 2, 2: 3}, {})


def test_a_header_may_come_and_go(tmp_path):
    archive(tmp_path, DAY_13, klines([1, 2]))
    archive(tmp_path, "BTCUSDT-1m-2024-01-14", [[FUTURES_HEADER], *klines([3], START + DAY)])
    assert read(tmp_path) == ({0: 1, 1: 2, 1440: 3}, {})


def test_repeated_rows_count_once(tmp_path):
    rows = klines([1, 2, 3])
    archive(tmp_path, MONTH, [rows[0], rows[1], rows[1], rows[2], rows[0]])
    assert read(tmp_path) == ({0: 1, 1: 2, 2: 3}, {"repeated rows left out": 2})


def test_rows_repeated_much_later_in_a_zip_count_once(tmp_path, small_chunks):
    rows = klines(range(1, 301))
    archive(tmp_path, MONTH, rows + rows[:100])
    assert read(tmp_path) == ({i: i + 1 for i in range(300)}, {"repeated rows left out": 100})


def test_a_new_row_long_out_of_order_needs_the_zip_to_be_sorted(tmp_path, small_chunks):
    rows = klines(range(1, 301))
    archive(tmp_path, MONTH, rows[1:] + rows[:1])
    with pytest.raises(DataError, match=r"line 300: goes back to .* pass --duplicates"):
        read(tmp_path)
    assert read(tmp_path, duplicates="first")[0] == {i: i + 1 for i in range(300)}


def test_rows_that_contradict_each_other_name_both_lines_and_the_flag(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2]) + klines([9], START + MINUTE))
    with pytest.raises(DataError, match=r"2\.0 in .*line 2 and at 9\.0 in .*line 3; pass --dup"):
        read(tmp_path)
    notes = {"contradicting rows left out": 1}
    assert read(tmp_path, duplicates="first") == ({0: 1, 1: 2}, notes)
    assert read(tmp_path, duplicates="last") == ({0: 1, 1: 9}, notes)


def test_open_times_off_the_minute_go_to_their_bar(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2]) + klines([3, 4], START + MINUTE + 20_799))
    assert read(tmp_path) == ({0: 1, 1: 3, 2: 4}, {"times moved back to the start of their bar": 2})


def test_a_cut_off_close_time_changes_nothing(tmp_path):
    rows = klines([1, 2, 3])
    rows[1][6] = rows[1][0] + 14_838
    rows[2][6] = rows[2][0] - 1
    archive(tmp_path, MONTH, rows)
    assert read(tmp_path) == ({0: 1, 1: 2, 2: 3}, {})


def test_maintenance_is_a_gap(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2]) + klines([3], START + 3 * HOUR))
    assert read(tmp_path) == ({0: 1, 1: 2, 180: 3}, {})


def test_a_daily_file_fills_a_day_that_the_monthly_one_lacks(tmp_path):
    archive(tmp_path, MONTH, klines([1], START - DAY) + klines([3], START + DAY))
    archive(tmp_path, DAY_13, klines([2]))
    assert read(tmp_path) == ({-1440: 1, 0: 2, 1440: 3}, {})


def test_a_daily_file_overrules_the_monthly_one(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2, 3]))
    archive(tmp_path, DAY_13, klines([1, 5]))
    assert read(tmp_path) == (
        {0: 1, 1: 5, 2: 3},
        {"closes of monthly archives overruled by daily ones": 1, "repeated rows left out": 1},
    )


def test_the_flat_bars_of_a_delisted_future_are_not_trades(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2]) + klines([2] * 50, START + 2 * MINUTE, volume=0))
    archive(tmp_path, "BTCUSDT-1m-2024-02", klines([2] * 50, parse_time("2024-02"), volume=0))
    assert read(tmp_path) == ({0: 1, 1: 2}, {"bars with no volume left out": 100})


def test_a_relisted_ticker_keeps_its_prices_and_its_gap(tmp_path):
    archive(tmp_path, MONTH, klines([0.00005]))
    archive(tmp_path, "BTCUSDT-1m-2024-05", klines([5], START + 120 * DAY))
    assert read(tmp_path) == ({0: 0.00005, 120 * 1440: 5}, {})


def test_a_nested_second_table_is_passed_over(tmp_path):
    members = {f"a/b/{MONTH}.csv": text(klines([8, 9])), f"{MONTH}.csv": text(klines([1, 2]))}
    save(tmp_path / f"{MONTH}.zip", zipped(members))
    assert read(tmp_path) == ({0: 1, 1: 2}, {"stray files passed over": 1})


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: content[: len(content) // 2], "is not a whole zip file"),
        (lambda content: b"<Error><Code>NoSuchKey</Code></Error>", "is not a whole zip file"),
        (lambda content: b"", "is not a whole zip file"),
        (lambda content: content[:99] + bytes([content[99] ^ 1]) + content[100:], "is damaged"),
        (lambda content: zipped({"notes.txt": "none"}), "holds no CSV"),
    ],
)
def test_an_unreadable_zip_is_named(tmp_path, damage, cause):
    path = archive(tmp_path, MONTH, klines(range(1, 50)), checksum=False)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(DataError, match=f"{MONTH}.zip {cause}"):
        read(tmp_path)


def test_a_checksum_is_verified_only_if_there_is_one(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2]))
    archive(tmp_path, MONTH, klines([1, 3]), checksum=False)
    with pytest.raises(DataError, match=f"{MONTH}.zip does not match its checksum"):
        read(tmp_path)
    checksum = save(tmp_path / f"{MONTH}.zip.CHECKSUM", "<Error/>")
    with pytest.raises(DataError, match="holds no SHA-256"):
        read(tmp_path)
    checksum.unlink()
    assert read(tmp_path) == ({0: 1, 1: 3}, {})


def test_a_month_may_have_one_digit(tmp_path):
    archive(tmp_path, "BTCUSDT-1m-2024-1", klines([1, 2]))
    assert read(tmp_path) == ({0: 1, 1: 2}, {})


def test_a_symbol_may_be_in_chinese(tmp_path):
    archive(tmp_path, "币安人生USDT-1m-2024-01", klines([1, 2]))
    bars = read_bars(tmp_path, symbols=["币安人生/USDT"])
    assert (bars.symbols, bars.close.tolist()) == (("币安人生USDT",), [[1], [2]])


def test_an_empty_archive_is_counted(tmp_path):
    archive(tmp_path, MONTH, klines([1]))
    archive(tmp_path, "BTCUSDT-1m-2024-02", [])
    assert read(tmp_path) == ({0: 1}, {"empty files passed over": 1})


def test_a_zip_and_its_unzipped_copy_count_once(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2]))
    save(tmp_path / MONTH / f"{MONTH}.csv", text(klines([1, 2])))
    assert read(tmp_path) == ({0: 1, 1: 2}, {"repeated rows left out": 2})


@pytest.mark.parametrize("cell", ["0", "-4.5", "abc", "", "NaN", "1.2.3"])
@pytest.mark.parametrize("line", [1, 2, 250])
def test_a_bad_close_is_named_by_its_line(tmp_path, small_chunks, cell, line):
    rows = klines(range(1, 301))
    rows[line - 1][4] = cell
    archive(tmp_path, MONTH, rows)
    with pytest.raises(DataError, match=rf"{MONTH}\.zip, line {line}: the close"):
        read(tmp_path)


def test_a_row_from_before_the_files_month_is_named(tmp_path):
    archive(tmp_path, "BTCUSDT-1m-2024-02", klines([1]))
    with pytest.raises(DataError, match=r"line 1: 2024-01-13T00:00:00Z is before the date"):
        read(tmp_path)


def test_spot_and_futures_are_not_mixed(tmp_path):
    archive(tmp_path / "spot/monthly/klines", MONTH, klines([1]))
    archive(tmp_path / "futures/um/monthly/klines", MONTH, klines([2]))
    archive(tmp_path / "futures/um/monthly/markPriceKlines", MONTH, klines([3]))
    with pytest.raises(DataError, match="--market spot or --market um"):
        read(tmp_path)
    assert read(tmp_path, market="um")[0] == {0: 2}


def test_archives_that_are_not_wanted_are_never_opened(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2]))
    for name in ("BTCUSDT-1m-2023-12", "BTCUSDT-1m-2024-02", "ETHUSDT-1m-2024-01"):
        save(tmp_path / f"{name}.zip", "not a zip")
    bars = read_bars(tmp_path, symbols="BTC", start="2024-01", end="2024-02")
    assert bars.close.tolist() == [[1], [2]]


def test_a_later_archive_is_opened_only_when_it_is_due(tmp_path):
    archive(tmp_path, MONTH, klines([1, 2]))
    save(tmp_path / "BTCUSDT-1m-2024-02.zip", "not a zip")
    blocks = open_history([tmp_path]).blocks()
    assert next(blocks).close.tolist() == [[1], [2]]
    with pytest.raises(DataError, match=r"2024-02\.zip"):
        next(blocks)


def test_more_zips_than_can_stream_at_once_give_the_same_bars(tmp_path, monkeypatch, small_chunks):
    monkeypatch.setattr(archives, "_MAX_STREAMS", 2)
    WRITERS["binance-monthly"](tmp_path, bars := market(200, 6))
    assert_same(read_bars(tmp_path), bars)


def test_top_goes_by_quote_volume_in_the_warm_up_alone(tmp_path):
    for symbol, early, late in [("AAA", 5, 5), ("BBB", 1, 999), ("CCC", 3, 3), ("USDC", 99, 99)]:
        rows = klines([2, 3], volume=early) + klines([2, 3], START + HOUR, volume=late)
        archive(tmp_path, f"{symbol}USDT-1m-2024-01", rows)
    assert open_history([tmp_path], Selection(top=2), warmup=HOUR).symbols == ("AAAUSDT", "CCCUSDT")
    assert open_history([tmp_path], Selection(top=2), warmup=DAY).symbols == ("AAAUSDT", "BBBUSDT")


def test_an_open_archive_keeps_no_batch_that_has_been_used(tmp_path):
    save(tmp_path / f"{MONTH}.csv", text(klines([1, 2])))
    table = Delimited(list_files([tmp_path]).entries[0], TableOptions())
    batches = table.batches(table.layout)
    lines = weakref.ref(next(batches).line)
    assert lines() is None
