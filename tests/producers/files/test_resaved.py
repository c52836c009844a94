"""The same bars as spreadsheets, Windows and people save them."""

import codecs
import gzip
import json
import re
from dataclasses import replace

import pytest

from producers.files import open_history, read_bars
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, HOUR, parse_time
from tests.support.barfiles import (
    FUTURES_HEADER,
    assert_same,
    kline,
    long_rows,
    market,
    moment,
    ohlcv,
    save,
    stamp,
    text,
    trades,
    wide_rows,
    zipped,
)

MANY = market(40, 4)
ONE = replace(MANY, symbols=("BTCUSDT",), close=market(40, 4, gaps=0).close[:, 1:2])
PAIRS = dict(trades(ONE))["BTCUSDT"]


def candles(when=stamp):
    header = ["time", "open", "high", "low", "close", "volume"]
    return [header, *([when(time), *ohlcv(close)] for time, close in PAIRS)]


def tables(when=stamp):
    return {
        "wide": ("closes.csv", wide_rows(MANY, when), MANY),
        "long": ("closes.csv", long_rows(MANY, when), MANY),
        "candles": ("BTCUSDT.csv", candles(when), ONE),
    }


KLINES = [kline(*pair) for pair in PAIRS]
TABLES = tables() | {
    "futures": ("BTCUSDT-1m-2024-01.csv", [FUTURES_HEADER.split(","), *KLINES], ONE),
    "spot": ("BTCUSDT-1m-2024-01.csv", KLINES, ONE),
}


def numbers(rows, spell):
    """The rows with each price spelt another way."""

    def respell(cell):
        is_price = isinstance(cell, float) or re.fullmatch(r"\d+\.\d+", str(cell))
        return spell(float(cell)) if is_price else cell

    return [list(map(respell, row)) for row in rows]


def quoted(rows):
    return [[f'"{cell}"' for cell in row] for row in rows]


def commas(value):
    return f"{value:,.8f}".translate(str.maketrans(",.", ".,"))


def newest_first(rows):
    return rows[::-1] if rows is KLINES else rows[:1] + rows[:0:-1]


def numbered(rows):
    first = 0 if rows is KLINES else -1
    return [["" if i < 0 else i, *row] for i, row in enumerate(rows, first)]


ENCODINGS = {
    "bom": lambda content: content.encode("utf-8-sig"),
    "utf-16": lambda content: content.encode("utf-16"),
    "utf-16-be": lambda content: codecs.BOM_UTF16_BE + content.encode("utf-16-be"),
    "utf-16-unmarked": lambda content: content.encode("utf-16-le"),
    "utf-32": lambda content: content.encode("utf-32"),
    "crlf": lambda content: content.replace("\n", "\r\n"),
    "cr": lambda content: content.replace("\n", "\r"),
    "cr-crlf": lambda content: content.replace("\n", "\r\r\n"),
    "no-last-line-end": str.rstrip,
    "empty-lines": lambda content: "\n" + content.replace("\n", "\n\n"),
    "gzip-without-its-suffix": lambda content: gzip.compress(content.encode()),
}
DIALECTS = {
    "tabs": lambda rows: text(rows, "\t"),
    "bars": lambda rows: text(rows, "|"),
    "spaces-after-commas": lambda rows: text(rows, ", "),
    "semicolons": lambda rows: text(rows, ";"),
    "decimal-commas": lambda rows: text(rows, ";").replace(".", ","),
    "quoted": lambda rows: text(quoted(rows)),
    "quoted-decimal-commas": lambda rows: text(quoted(rows)).replace(".", ","),
    "thousands": lambda rows: text(quoted(numbers(rows, "{:,.8f}".format))),
    "thousands-with-points": lambda rows: text(numbers(rows, commas), ";"),
    "dollars": lambda rows: text(numbers(rows, "${:.8f}".format)),
    "exponents": lambda rows: text(numbers(rows, "{:.16E}".format)),
    "upper-case": lambda rows: text(rows).upper(),
    "lower-case": lambda rows: text(rows).lower(),
    "title": lambda rows: "Prices, as of 2024-01-14\n\n" + text(rows),
    "padded-title": lambda rows: text([["Prices"] + [""] * (len(rows[0]) - 1), *rows]),
    "legacy-title": lambda rows: ("Données de marché\n" + text(rows)).encode("cp1252"),
    "excel-sep": lambda rows: "sep=;\n" + text(rows, ";"),
    "comments": lambda rows: "# made by hand\n" + text(rows) + "# the end\n",
    "empty-rows": lambda rows: text([*rows[:5], [""] * len(rows[0]), *rows[5:], [""] * 3]),
    "trailing-commas": lambda rows: text([*row, ""] for row in rows),
    "newest-first": lambda rows: text(newest_first(rows)),
    "row-numbers": lambda rows: text(numbered(rows)),
    "joined-twice": lambda rows: text(rows) * 2,
}
TIMES = {
    "seconds": lambda time: time // 1000,
    "seconds-with-a-point": lambda time: time / 1000,
    "milliseconds": int,
    "microseconds": lambda time: time * 10**3,
    "nanoseconds": lambda time: time * 10**6,
    "zulu": lambda time: stamp(time, "%Y-%m-%dT%H:%M:%S.000Z"),
    "offset": lambda time: moment(time, 5.5).isoformat(),
    "changing-offsets": lambda time: moment(time, -(time // 60_000 % 3)).isoformat(" "),
    "utc": lambda time: stamp(time, "%Y-%m-%d %H:%M UTC"),
    "slashes": lambda time: stamp(time, "%Y/%m/%d %H:%M"),
    "day-first": lambda time: stamp(time, "%d.%m.%Y %H:%M"),
    "month-first": lambda time: stamp(time, "%m/%d/%y %I:%M:%S %p"),
    "named-month": lambda time: stamp(time, "%d-%b-%Y %H:%M"),
    "compact": lambda time: stamp(time, "%Y%m%d %H%M%S"),
    "compact-iso": lambda time: stamp(time, "%Y%m%dT%H%M%SZ"),
    "compact-number": lambda time: stamp(time, "%Y%m%d%H%M"),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", [*ENCODINGS, *DIALECTS])
def test_a_resaved_table_gives_the_same_bars(tmp_path, table, form):
    name, rows, bars = TABLES[table]
    content = ENCODINGS[form](text(rows)) if form in ENCODINGS else DIALECTS[form](rows)
    assert_same(read_bars(save(tmp_path / name, content)), bars)


@pytest.mark.parametrize("table", ["wide", "long", "candles"])
@pytest.mark.parametrize("form", TIMES)
def test_times_may_be_spelt_in_any_usual_way(tmp_path, table, form):
    name, rows, bars = tables(TIMES[form])[table]
    assert_same(read_bars(save(tmp_path / name, text(rows))), bars)


@pytest.mark.parametrize("form", ENCODINGS)
@pytest.mark.parametrize("spell", [float, str])
def test_resaved_json_gives_the_same_bars(tmp_path, form, spell):
    content = json.dumps([[time, *map(spell, ohlcv(close))] for time, close in PAIRS], indent=1)
    assert_same(read_bars(save(tmp_path / "BTC_USDT-1m.json", ENCODINGS[form](content))), ONE)


@pytest.mark.parametrize("table", TABLES)
def test_a_table_may_be_gzipped_or_zipped(tmp_path, table):
    name, rows, bars = TABLES[table]
    content = text(rows).encode()
    assert_same(read_bars(save(tmp_path / f"{name}.gz", gzip.compress(content))), bars)
    assert_same(read_bars(save(tmp_path / f"{name}.zip", zipped({name: content}))), bars)


@pytest.mark.parametrize("table", ["wide", "long", "candles"])
def test_columns_may_come_in_any_order(tmp_path, table):
    name, rows, bars = TABLES[table]
    assert_same(read_bars(save(tmp_path / name, text(row[::-1] for row in rows))), bars)


@pytest.mark.parametrize("table", ["wide", "long", "candles"])
@pytest.mark.parametrize("line", [2, 3, 30])
@pytest.mark.parametrize("cell", ["-3", "inf", "#DIV/0!", "about 42", "4 2"])
def test_a_bad_price_is_named_by_its_line(tmp_path, table, line, cell):
    name, rows, _ = TABLES[table]
    rows = [list(row) for row in rows]
    rows[line - 1][{"wide": 1, "long": 2, "candles": 4}[table]] = cell
    with pytest.raises(DataError, match=f"{name}, line {line}: the close"):
        read_bars(save(tmp_path / name, text(rows)))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("line", [2, 3, 30])
@pytest.mark.parametrize("cell", ["Total", "", "2024-02-30 00:00:00", "17"])
def test_a_bad_time_is_named_by_its_line(tmp_path, table, line, cell):
    name, rows, _ = TABLES[table]
    rows = [list(row) for row in rows]
    rows[line - 1][0] = cell
    with pytest.raises(DataError, match=f"{name}, line {line}: the time"):
        read_bars(save(tmp_path / name, text(rows)))


def test_lines_are_counted_with_titles_and_empty_lines(tmp_path, small_chunks):
    rows = candles()
    rows[35][4] = -1
    content = "Prices\n\n" + text(rows[:20]) + "\n\n" + text(rows[20:])
    with pytest.raises(DataError, match="line 40: the close is -1"):
        read_bars(save(tmp_path / "BTCUSDT.csv", content.replace("\n", "\r\n")))


def test_a_row_that_is_cut_off_is_named(tmp_path):
    with pytest.raises(DataError, match=r"line 41: \d cells where 6 were expected"):
        read_bars(save(tmp_path / "BTCUSDT.csv", text(candles())[:-25]))


@pytest.mark.parametrize(("order", "day"), [("dmy", "2024-02-01"), ("mdy", "2024-01-02")])
def test_day_or_month_first_is_asked_and_not_guessed(tmp_path, order, day):
    path = save(tmp_path / "a.csv", "time,A\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n")
    with pytest.raises(DataError, match=r"line 2: '01/02/2024 00:00' .* --date-order dmy or"):
        read_bars(path)
    assert read_bars(path, date_order=order).start == parse_time(day)


def test_a_day_after_the_twelfth_settles_the_order_however_late_it_comes(tmp_path, small_chunks):
    bars = market(13 * 24, start=parse_time("2024-02-01"), interval=HOUR)
    rows = wide_rows(bars, lambda time: stamp(time, "%d/%m/%Y %H:%M"))
    assert_same(read_bars(save(tmp_path / "a.csv", text(rows))), bars)


@pytest.mark.parametrize(("mark", "close"), [("comma", 1.234), ("point", 1234)])
def test_a_comma_that_may_be_either_mark_is_asked(tmp_path, mark, close):
    path = save(tmp_path / "a.csv", "time;A\n2024-01-01;1,234\n2024-01-02;1,235\n")
    with pytest.raises(DataError, match="--decimal comma or --decimal point"):
        read_bars(path)
    assert read_bars(path, decimal=mark).close[0, 0] == close


def test_times_that_a_spreadsheet_has_rounded_are_refused(tmp_path):
    rows = candles(lambda time: f"{time:.5E}")
    with pytest.raises(DataError, match="a spreadsheet has rounded its times"):
        read_bars(save(tmp_path / "BTCUSDT.csv", text(rows)))


def test_a_table_of_bars_with_unreadable_times_is_no_stray(tmp_path):
    save(tmp_path / "BTCUSDT.csv", text(candles()))
    save(tmp_path / "AAPL.csv", text(candles(lambda time: round(time / DAY + 25_569, 5))))
    with pytest.raises(DataError, match=r"AAPL\.csv, line 2: the time '45304\.0' cannot be read"):
        read_bars(tmp_path)


def test_a_guess_at_the_code_page_of_a_symbol_is_said(tmp_path):
    content = "date,Société,B\n2024-01-01,1,2\n2024-01-02,3,4\n"
    history = open_history([save(tmp_path / "a.csv", content.encode("cp1252"))])
    assert history.symbols == ("B", "Société")
    assert history.notes == {"files not in UTF-8, whose symbols were read as Windows-1252": 1}


def test_a_stray_byte_garbles_no_other_row(tmp_path):
    content = (
        b"Caf\xe9\n" + "date,symbol,close\n2024-01-01,Société,1\n2024-01-02,Société,2".encode()
    )
    assert read_bars(save(tmp_path / "a.csv", content)).symbols == ("Société",)
