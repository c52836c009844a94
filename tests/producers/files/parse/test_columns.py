"""`--columns` and `--timezone`, which replace the guess."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from producers.files import open_history, read_bars
from spikewatch.cli import main
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.times import parse_time
from tests.support.barfiles import save
from tests.support.layouts import fields

DAYS = ("2024-01-15", "2024-01-16", "2024-01-17")


def table(path, header, row, encoding="utf-8"):
    lines = [row.format(day=day, n=n) for n, day in enumerate(DAYS, 1)]
    return save(path, "\n".join([header, *lines]).encode(encoding))


def closes(path, **options):
    bars = read_bars(path, **options)
    return dict(zip(bars.symbols, bars.close.T.tolist(), strict=True))


@pytest.mark.parametrize(
    ("header", "columns", "expected"),
    [
        ("date,open,close", "close=open", {"A": [1, 2, 3]}),
        ("date,open,close", {"time": "DATE", "close": "#2"}, {"A": [1, 2, 3]}),
        ("date,open,close", "close=*", {"OPEN": [1, 2, 3], "CLOSE": [9] * 3}),
        ("date,B,C", {"close": ["B", "C"]}, {"B": [1, 2, 3], "C": [9] * 3}),
        ('date,"Net, gross+tax",x', "time=date, close=Net, gross+tax", {"A": [1, 2, 3]}),
        ("date,B_bid,C_bid", "close=bid", {"B": [1, 2, 3], "C": [9] * 3}),
        ("date,px,lot", "symbol=lot,close=px", {"9": [1, 2, 3]}),
        ("date,close,ticker", "symbol=", {"A": [1, 2, 3]}),
    ],
)
def test_what_is_given_replaces_the_guess(tmp_path, header, columns, expected):
    assert closes(table(tmp_path / "A.csv", header, "{day},{n},9"), columns=columns) == expected


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("قیمت", "utf-8"), ("现价", "gbk"), ("引値", "cp932"), ("Итог", "cp1251"), ("Τιμή", "cp1253")],
)
def test_a_heading_may_be_in_any_script_and_settles_the_encoding(tmp_path, heading, encoding):
    path = table(tmp_path / "A.csv", f"t,x,{heading}", "{day},9,{n}", encoding)
    assert closes(path, columns=f"close={heading}") == {"A": [1, 2, 3]}


def test_an_unknown_heading_lists_those_of_the_file(tmp_path):
    path = table(tmp_path / "A.csv", "date,现价", "{day},{n}", "gbk")
    with pytest.raises(DataError, match=r"no column 'Last'.*headings are 'date', .*not UTF-8"):
        read_bars(path, columns="close=Last")


@pytest.mark.parametrize("columns", ["Date,Close", "when=Date", "time=a,time=b", "close=", ""])
def test_a_malformed_description_shows_the_form(tmp_path, columns):
    with pytest.raises(SettingsError, match="expected"):
        read_bars(tmp_path, columns=columns)


def test_a_column_that_tells_rows_apart_is_suggested_beside_duplicates(tmp_path):
    rows = [f"{day},{name},EQ,1" for day in DAYS for name in "ABC"]
    path = save(
        tmp_path / "a.csv", "\n".join(["date,symbol,series,close", *rows, f"{DAYS[0]},A,BL,2"])
    )
    with pytest.raises(DataError, match=r"symbol=symbol\+series,close=close; if not.*--duplicates"):
        read_bars(path)
    assert "A BL" in read_bars(path, columns="symbol=symbol+series").symbols


def test_symbols_that_show_only_far_down_are_not_taken_for_duplicates(tmp_path, small_chunks):
    days = pd.bdate_range("2020-01-01", periods=400)
    rows = [f"{day:%F},{name},{n}" for n, name in enumerate("AB", 1) for day in days]
    with pytest.raises(DataError, match=r"as in --columns time=date,symbol=who,close=close$"):
        read_bars(save(tmp_path / "a.csv", "\n".join(["date,who,close", *rows])))


@pytest.mark.parametrize("layout", ["wide", "long", "two columns"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("start", ["2023-03-25", "2023-10-28"])
def test_local_times_are_read_through_a_change_of_clocks(
    tmp_path, layout, order, start, small_chunks
):
    times = pd.date_range(start, periods=200, freq="15min", tz="UTC")
    close = fields(times, ["A", "B"])["close"]
    local = close.tz_convert("Europe/Berlin").tz_localize(None).rename_axis("time")
    if layout == "long":
        local = local.rename_axis(columns="symbol").stack().rename("close")
    elif layout == "two columns":
        local.index = [local.index.strftime("%F"), local.index.strftime("%H%M")]
        local.index.names = ["date", "time"]
    local[::order].to_csv(tmp_path / "closes.csv")
    bars = read_bars(tmp_path, timezone=ZoneInfo("Europe/Berlin"))
    assert bars.start == parse_time(start)
    np.testing.assert_array_equal(bars.close, close)


def test_a_time_that_the_clocks_skipped_is_named(tmp_path):
    rows = [f"2023-03-26 0{hour}:30,1" for hour in range(4)]
    path = save(tmp_path / "A.csv", "\n".join(["time,close", *rows]))
    with pytest.raises(DataError, match=r"line 4: .*02:30' was skipped .*--timezone Europe/Berlin"):
        read_bars(path, timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("time", "first"),
    [("", "00:00"), (" 09:00", "01:00"), (" 09:00Z", "09:00"), (" 09:00+02:00", "07:00")],
)
@pytest.mark.parametrize("zone", ["Asia/Shanghai", "UTC+8"])
def test_a_zone_moves_neither_dates_nor_times_with_an_offset(tmp_path, time, first, zone):
    rows = [f"{day}{time.replace('09', hour)},1" for day in DAYS for hour in ("09", "10", "11")]
    path = save(tmp_path / "A.csv", "\n".join(["time,close", *rows]))
    assert read_bars(path, timezone=zone).start == parse_time(f"{DAYS[0]}T{first}")


def test_a_misspelt_zone_gets_a_suggestion(tmp_path):
    with pytest.raises(SettingsError, match="did you mean America/New_York"):
        read_bars(tmp_path, timezone="new york")


def test_inspect_says_what_it_understood_and_how_to_say_it(tmp_path, capsys):
    rows = [f"20240115,{clock},7,{n},x" for n, clock in enumerate((930, 935, 940, 945))]
    save(tmp_path / "a.csv", "\n".join(["date,Clock,PERMNO,PRC,note", *rows]))
    assert main(["inspect", str(tmp_path), "--timezone", "Asia/Shanghai"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[1:4] == [
        "Columns     time: 'date' + 'Clock', close: 'PRC', symbol: 'PERMNO'; bars of 5m; "
        "Asia/Shanghai (1)",
        "  not read  'note'",
        "  same as   --columns time=date+Clock,symbol=PERMNO,close=PRC",
    ]
    assert "Gaps        prices of 0: 7 1" in lines
    assert open_history([tmp_path]).describe()["gaps"] == {"prices of 0": {"7": 1}}
