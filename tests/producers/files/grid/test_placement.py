"""Bars of any regular length are read as themselves, and none is known before its close."""

import numpy as np
import pandas as pd
import pytest

from producers.files import ReadOptions, open_history, read_bars
from producers.files.options import parse_bar_length
from spikewatch.wiring.sources import fitting_round
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, MINUTE, format_duration, parse_time


def saved(path, times, **more):
    """One asset whose close is the number of its row, from 1."""
    frame = pd.DataFrame({**more, "close": 1.0 + np.arange(len(times))}, pd.Index(times, name="t"))
    frame.to_csv(path)
    return path


def opens(history):
    """When the grid's bar of each close opens."""
    return [
        pd.Timestamp(bars.start + row * bars.interval, unit="ms")
        for bars in history.blocks()
        for row in np.flatnonzero(~np.isnan(bars.close[:, 0]))
    ]


def dates(start, every, count=40):
    return pd.date_range(start, periods=count, freq=every)


def sessions(*clocks):
    return pd.to_datetime([f"{day:%F} {c}" for day in dates("2024-01-02", "B") for c in clocks])


def new_york(days, hour):
    return (days + pd.Timedelta(hours=hour)).tz_localize("America/New_York").tz_convert("UTC")


WEEKDAYS, EVE = dates("2018-02-05", "B"), pd.Timedelta(days=1)
MONTHS, QUARTERS, YEARS = dates("2007", "ME"), dates("2007", "QE"), dates("1960", "YE")
SUNDAYS = dates("2018-02-05", "W")
LONG = {
    "month ends": (MONTHS, MONTHS, "1 month"),
    "last trading days": (dates("2007", "BME"), MONTHS, "1 month"),
    "first days": (dates("2007", "MS"), MONTHS, "1 month"),
    "first trading days": (dates("2007", "BMS"), MONTHS, "1 month"),
    "months that open the evening before": (new_york(dates("2007", "MS") - EVE, 17), MONTHS, None),
    "months that close in the evening": (new_york(dates("2007", "BME"), 16), MONTHS, None),
    "quarter ends": (QUARTERS, QUARTERS, "3 months"),
    "quarter starts": (dates("2007", "QS"), QUARTERS, "3 months"),
    "half years": (dates("1990", "6MS"), dates("1990-06", "6ME"), "6 months"),
    "year ends": (dates("1960", "BYE"), YEARS, "1 year"),
    "year starts": (dates("1960", "YS"), YEARS, "1 year"),
    "Fridays": (SUNDAYS - 2 * EVE, SUNDAYS - 2 * EVE, "1 week"),
    "Sundays": (SUNDAYS, SUNDAYS, "1 week"),
    "Mondays": (SUNDAYS - 6 * EVE, SUNDAYS, "1 week"),
    "Sunday evenings": (new_york(SUNDAYS - 7 * EVE, 17), SUNDAYS, "1 week"),
    "every fourth Friday": (dates("2018", "4W-FRI"), dates("2018", "4W-FRI"), "28d"),
    "three days": (dates("2018", "3D"), dates("2018-01-03", "3D"), "3d"),
    "days that open the evening before": (new_york(WEEKDAYS - EVE, 17), WEEKDAYS, "1d"),
    "days stamped with their opening": (new_york(WEEKDAYS, 9.5), WEEKDAYS, "1d"),
    "days stamped with their close": (new_york(WEEKDAYS, 16), WEEKDAYS, "1d"),
    "Tokyo's midnights in UTC": (WEEKDAYS - pd.Timedelta(hours=9), WEEKDAYS, "1d"),
    "Sunday to Thursday": (WEEKDAYS - pd.Timedelta(hours=17), WEEKDAYS - EVE, "1d"),
    "every day from 16:00": (dates("2018-01-01 16:00", "D"), dates("2018-01-02", "D"), "1d"),
    "every day to 23:59": (dates("2018-01-01 23:59", "D"), dates("2018-01-01", "D"), "1d"),
}


@pytest.mark.parametrize("kind", LONG)
def test_a_long_bar_lies_on_the_day_on_which_it_ends(tmp_path, kind):
    times, days, length = LONG[kind]
    history = open_history([saved(tmp_path / "A.csv", times)])
    assert opens(history) == list(days)
    assert (history.interval, history.describe()["bar_length"]) == (DAY, length or "1 month")


def test_a_vendors_weekly_bar_of_sunday_opens_then(tmp_path):
    history = open_history([saved(tmp_path / "A.csv", SUNDAYS, open=1.0)])
    assert opens(history) == list(SUNDAYS + 6 * EVE)


def test_the_latest_close_of_a_month_wins_and_read_bars_has_a_row_a_month(tmp_path):
    path = saved(tmp_path / "A.csv", [*dates("2007", "MS"), pd.Timestamp("2010-04-17")])
    bars = read_bars(path, bar_length="1mo")
    assert bars.interval == 28 * DAY
    assert bars.close[~np.isnan(bars.close)].tolist() == [*range(1, 40), 41]


@pytest.mark.parametrize(
    ("times", "minutes", "round_"),
    [
        (sessions("09:15", "10:30", "11:45", "13:00", "14:15"), 75, "5h"),
        (sessions("09:30", "10:30", "13:00", "14:00"), 60, "4h"),
        (sessions("09:30", "10:30", "11:30", "13:00", "14:00", "15:00"), 60, "4h"),
        (dates("2024-01-02", "7min", 400), 7, "28m"),
    ],
)
def test_a_regular_length_is_read_as_itself_and_never_early(tmp_path, times, minutes, round_):
    history = open_history([saved(tmp_path / "A.csv", times)])
    assert history.interval == minutes * MINUTE
    late = (pd.DatetimeIndex(opens(history)) - times).total_seconds()
    assert late.min() >= -60
    assert late.max() < 60 * minutes
    assert format_duration(fitting_round(15 * MINUTE, [history.length])) == round_


def test_a_short_first_bar_closes_on_the_grid(tmp_path):
    times = sessions("09:30", *(f"{hour}:00" for hour in range(10, 16)))
    assert opens(open_history([saved(tmp_path / "A.csv", times)])) == list(times.floor("h"))


def test_files_of_one_day_each_show_their_length_together(tmp_path):
    for day in WEEKDAYS:
        saved(tmp_path / f"{day:%d%m}.csv", [day], symbol="A")
    assert opens(open_history([tmp_path])) == list(WEEKDAYS)


def test_months_beside_days_are_chosen_with_the_flag_that_is_named(tmp_path):
    saved(tmp_path / "A.csv", MONTHS), saved(tmp_path / "B.csv", WEEKDAYS)
    with pytest.raises(DataError, match="--bar-length 1d or --bar-length 1mo"):
        open_history([tmp_path])
    history = open_history([tmp_path], options=ReadOptions(bar_length=parse_bar_length("1mo")))
    assert opens(history) == list(MONTHS)
    assert fitting_round(15 * MINUTE, [history.length]) == DAY


def test_a_month_that_has_not_ended_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr("producers.files.history.now", lambda: parse_time("2010-04-17"))
    history = open_history([saved(tmp_path / "A.csv", dates("2007", "MS"))])
    assert opens(history) == list(MONTHS[:-1])
    assert history.notes == {"bars that have not closed yet left out": 1}
