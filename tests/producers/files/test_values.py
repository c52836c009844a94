"""Files of returns, percentages and levels, and tables shaped like Kenneth French's."""

import json

import numpy as np
import pytest

from producers.files import open_history, read_bars
from producers.source import Selection
from spikewatch.cli import main
from stream.runtime.errors import DataError
from stream.runtime.times import parse_time
from tests.support.barfiles import save

NAMES = ["AAA", "BBB", "CCC", "DDD", "EEE", "FFF"]


def weekdays(start, count):
    return np.busday_offset(start, np.arange(count), "forward").astype(str).tolist()


def made_up_returns(count):
    rng = np.random.default_rng(5)
    return 0.006 * (rng.normal(size=(count, 1)) + rng.normal(size=(count, len(NAMES))))


def wide(path, times, numbers):
    rows = [",".join([t, *map(repr, row)]) for t, row in zip(times, numbers.tolist(), strict=True)]
    return save(path, "\n".join([",".join(["Date", *NAMES]), *rows]).replace("nan", ""))


def replay(path, *flags):
    out = path.with_suffix(".run")
    assert main(["replay", str(path), *flags, "--out", str(out), "--no-report"]) == 0
    files = (out / "estimates.jsonl", out / "events.jsonl")
    return [list(map(json.loads, f.read_text().splitlines())) if f.exists() else [] for f in files]


def numbers_of(path, values):
    bars = read_bars(path, values=values)
    columns = zip(bars.symbols, bars.close.T, strict=True)
    return {name: column[~np.isnan(column)].tolist() for name, column in columns}


@pytest.mark.parametrize(
    ("values", "whole", "flags"), [("returns", 1, []), ("percent", 100, ["--split", "2"])]
)
def test_returns_give_the_numbers_of_their_prices(tmp_path, values, whole, flags):
    days, returns = weekdays("2022-01-03", 200), made_up_returns(200)
    returns[150] -= 0.09
    prices = 40 * np.cumprod(1 + returns, axis=0)
    prices[:40, 5] = returns[:41, 5] = returns[0] = np.nan
    theirs, their_events = replay(wide(tmp_path / "prices.csv", days, prices), *flags)
    path = wide(tmp_path / "returns.csv", days[::-1], whole * returns[::-1])
    ours, our_events = replay(path, "--values", values, *flags)
    assert our_events == their_events != []
    assert [(r["time"], r["assets"]) for r in ours] == [(r["time"], r["assets"]) for r in theirs]
    for key in ("spikes", "market_return"):
        assert np.array([r[key] for r in ours]) == pytest.approx(np.array([r[key] for r in theirs]))


@pytest.mark.parametrize("flags", [[], ["--split", "2"]])
def test_a_history_gives_the_same_numbers_before_and_across_1970(tmp_path, flags):
    returns = made_up_returns(200)
    returns[[60, 150]] -= 0.09
    runs = []
    for start in ("2022-01-03", "1969-08-04", "1926-07-05"):
        path = wide(tmp_path / f"{start}.csv", weekdays(start, 200), returns)
        estimates, events = replay(path, "--values", "returns", *flags)
        times = [parse_time(event["time"]) - parse_time(start) for event in events]
        assert len(times) >= 4
        assert len(estimates) > 30
        # Rows are dealt out by their time, so a split run's spikes differ.
        runs.append((times, None if flags else [record["spikes"] for record in estimates]))
    assert runs[0] == runs[1] == runs[2]


def test_levels_show_a_shared_fault_and_name_a_lone_one(tmp_path, capsys):
    scores = made_up_returns(400) / 0.006
    scores[300:305] += 25
    scores[200, 2] = -900
    readings = scores * [1e-6, 1, 1, 50, 1e4, 3] + [0, -40, 0, 0, 1e5, 2]
    path = wide(tmp_path / "sensors.csv", weekdays("2022-01-03", 400), readings)
    estimates, events = replay(path, "--values", "levels")
    alarms = {r["time"][:7] for r in estimates if r["alarm"]}
    assert "2023-03" in alarms
    assert "2022-10" not in alarms
    assert [(e["type"], e["symbol"]) for e in events] == [("outlier", "CCC")]
    assert estimates[-1]["turbulence"] > 0
    assert estimates[-1].get("value_at_risk") is None
    assert "deviations" in next(s for s in capsys.readouterr().out.splitlines() if " CCC " in s)


@pytest.mark.parametrize(
    ("change", "values", "advice"),
    [
        (lambda r: r, None, "pass --values returns, percent or levels$"),
        (lambda r: 1 + r, None, "gross returns.*--values returns"),
        (lambda r: 1 + r, "returns", "subtract 1"),
        (lambda r: 200 * r, "returns", "pass --values percent"),
        (lambda r: 30 * np.cumprod(1 + r, axis=0), "percent", "drop --values percent"),
    ],
)
def test_numbers_of_another_kind_get_a_message_that_names_the_flag(
    tmp_path, change, values, advice
):
    path = wide(tmp_path / "table.csv", weekdays("2022-01-03", 90), change(made_up_returns(90)))
    with pytest.raises(DataError, match=advice):
        read_bars(path, values=values)


def test_prices_near_1_are_believed(tmp_path):
    days, returns = weekdays("2022-01-03", 90), made_up_returns(90)
    rates = wide(tmp_path / "rates.csv", days, np.cumprod(1 + returns / 5, axis=0))
    assert list(read_bars(rates).symbols) == NAMES
    pegs = wide(tmp_path / "pegs.csv", days, 1 + returns / 50)
    assert list(read_bars(pegs, values="prices").symbols) == NAMES


FRENCH = """Made up, for a test. It has two tables, or three, and a footer.
A missing value is -99.99 or -999.

  By value -- Monthly
,AAA,BBB ,CCC
192611,   1.50, -99.99,   0.00
192612,  -2.25,   -999,   0.10
192701,   0.75,   3.00,  -0.10
192702,   0.25,  -1.00,   0.20
{}
"""


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize(
    "rest",
    [
        "\n\n  Equally -- Monthly\n,AAA,BBB ,CCC\n" + "192611,   9.00,   9.00,   9.00\n" * 60,
        "\n Annual: January-December\n,AAA,BBB ,CCC\n  1927,   9.00,   9.00,   9.00",
        ",,,\nFirms,,,\n,AAA,BBB ,CCC\n192611,9,9,9",
        "\n,DDD,EEE\n192611,9,9",
        "\nCopyright 2024 nobody",
    ],
)
def test_only_the_first_table_of_months_is_read(tmp_path, rest):
    path = save(tmp_path / "3_Portfolios.CSV", FRENCH.format(rest))
    assert numbers_of(path, "percent") == {
        "AAA": [1.5, -2.25, 0.75, 0.25],
        "BBB": [3, -1],
        "CCC": [0, 0.1, -0.1, 0.2],
    }
    history = open_history([path], values="percent")
    assert next(history.blocks()).start == parse_time("1926-11-30")
    assert any("first table, before 3_Portfolios.CSV, line 1" in note for note in history.notes)


def test_words_in_the_midst_of_a_table_do_not_end_it(tmp_path):
    path = save(tmp_path / "gap.csv", FRENCH.format("\ntimed out\n192703,1,1,1"))
    with pytest.raises(DataError, match="line 11: words"):
        read_bars(path, values="percent")


@pytest.mark.parametrize("spelling", ["2020{:02}", "2020-{:02}", "2020M{:02}"])
def test_a_month_is_read_as_its_last_day(tmp_path, spelling):
    texts = [spelling.format(month) for month in range(1, 7)]
    ends = [f"2020-{end}" for end in ("01-31", "02-29", "03-31", "04-30", "05-31", "06-30")]
    prices = 200_001 + np.arange(36.0).reshape(6, 6)
    ours, theirs = (read_bars(wide(tmp_path / "m.csv", times, prices)) for times in (texts, ends))
    assert ours.start == theirs.start
    np.testing.assert_array_equal(ours.close, theirs.close)


def test_six_digits_beside_a_date_are_a_time_of_day(tmp_path):
    rows = [f"20240113,19010{second},{second}" for second in range(1, 6)]
    bars = read_bars(save(tmp_path / "AAA.csv", "\n".join(["DATE,TIME,CLOSE", *rows])))
    assert (bars.start, bars.interval) == (parse_time("2024-01-13T19:01:01"), 1000)


@pytest.mark.parametrize(
    ("header", "cells", "values", "number"),
    [
        ("date,ticker,ret", "{},-0.5", "returns", -0.5),
        ("date,PERMNO,price,RET,volume", "{},7,-0.5,0", "returns", -0.5),
        ("date,ticker,return", "{},(50%)", "returns", -0.5),
        ("date,ticker,return", "{},\u221250 %", "percent", -50),
        ("time,sensor,reading", "{},0", "levels", 0),
        ("time,sensor,value", "{},-99.99", "levels", -99.99),
    ],
)
def test_a_long_table_names_its_numbers(tmp_path, header, cells, values, number):
    rows = [f"2024-01-{day},{cells.format(name)}" for day in (13, 14, 15) for name in (101, 102)]
    path = save(tmp_path / "long.csv", "\n".join([header, *rows]))
    assert numbers_of(path, values) == {"101": [number] * 3, "102": [number] * 3}


def test_a_series_called_value_is_one_among_others(tmp_path):
    rows = [f"2024-01-{day},1,-2,0" for day in (13, 14, 15)]
    path = save(tmp_path / "plant.csv", "\n".join(["time,value,level,flow", *rows]))
    assert len(numbers_of(path, "levels")) == 3


@pytest.mark.parametrize(
    ("row", "advice"), [("2024-01-1{},1%,2%", "--values percent"), ("4530{},1,2", "serial date")]
)
def test_a_spreadsheets_formats_are_named(tmp_path, row, advice):
    path = save(tmp_path / "saved.csv", "\n".join(["Date,A,B", *map(row.format, "345")]))
    with pytest.raises(DataError, match=advice):
        read_bars(path)


def test_a_blank_in_a_later_file_is_no_return(tmp_path):
    save(tmp_path / "1.csv", "Date,A,B\n2024-01-13,,\n2024-01-14,0.1,\n2024-01-15,0.2,0.5")
    save(tmp_path / "2.csv", "Date,A,B\n2024-01-15,,\n2024-01-16,0.3,0.6\n2024-01-17,0.4,0.7")
    assert numbers_of(tmp_path, "returns") == {
        "A": [0, 0.1, 0.2, 0.3, 0.4],
        "B": [0, 0.5, 0.6, 0.7],
    }


def test_every_asset_that_is_left_out_is_named(tmp_path):
    prices = np.cumprod(3 + made_up_returns(40), axis=0)
    prices[:, 0], prices[:, 1], prices[3:, 2] = np.nan, 7, np.nan
    path = wide(tmp_path / "closes.csv", weekdays("2022-01-03", 40), prices)
    history = open_history([path], Selection(exclude=("DDD",)))
    list(history.blocks())
    assert history.left_out == {
        "no trades": ["AAA"],
        "never changes": ["BBB"],
        "too few bars": ["CCC"],
        "--exclude": ["DDD"],
    }


def test_the_summary_names_the_columns_and_what_was_left_out(tmp_path, capsys):
    prices = 40 * np.cumprod(1 + made_up_returns(90), axis=0)
    prices[:, 0] = np.nan
    replay(wide(tmp_path / "closes.csv", weekdays("2022-01-03", 90), prices))
    shown = capsys.readouterr().out
    assert "time: 'Date', close: 'AAA' and 5 more" in shown
    assert "AAA (no trades)" in shown
