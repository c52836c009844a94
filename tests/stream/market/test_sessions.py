import json
from dataclasses import replace

import numpy as np
import pytest

from consumers.node.machine import Node
from stream.market.row_maker import RowMaker
from stream.runtime.row_rules import RowRules
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE, format_time
from tests.stream.market.test_rows import rows_of
from tests.support.market import START, pieces, records, walk

DAILY = RowRules(round=7 * DAY)
HOURLY = RowRules(round=HOUR)
BARS = 96  # of 15 minutes in a day


def weekdays(coins=0):
    """Daily bars from a Monday, with a holiday on day 70."""
    bars, day = replace(walk(8, 140), interval=DAY), np.arange(140)
    bars.close[(day % 7 > 4) | (day == 70), coins:] = np.nan
    return bars


def sessions(clocks_change=99, busy=57):
    """Days of 26 bars from bar 56, of which one is five times as busy as the rest."""
    bars = replace(walk(8, 30 * BARS + 1), interval=15 * MINUTE)
    returns = np.diff(np.log(bars.close), axis=0).reshape(30, BARS, 8)
    returns[:, busy] *= 5
    close = np.exp(returns.reshape(-1, 8).cumsum(axis=0)).reshape(returns.shape)
    close[:, :56] = close[:, 82:] = np.nan
    close[clocks_change:] = np.roll(close[clocks_change:], -4, axis=1)
    return replace(bars, close=close.reshape(-1, 8))


def with_lunch():
    bars = sessions()
    bars.close.reshape(30, BARS, 8)[:, 66:72] = np.nan
    return bars


def halts(bars, rules):
    """The length of each row that is longer than a bar, by the number of its bar."""
    made = [rows for rows in RowMaker(rules).push(bars) if rows.symbols]
    pairs = (pair for rows in made for pair in zip(rows.times, rows.lengths, strict=True))
    return {(time - START) // bars.interval: length for time, length in pairs if length > 1}


def size(rows, days, bar):
    values = [list(rows[(day * BARS + bar) * 15].values()) for day in days]
    return np.sqrt(np.square(values).mean())


@pytest.mark.parametrize("coins", [0, 1, 4, 6])
def test_every_trading_day_has_a_row_and_no_other_day(coins):
    days = {minute // 1440 for minute in rows_of([weekdays(coins)], DAILY)}
    assert days & set(range(42, 135)) == {d for d in range(42, 135) if d % 7 < 5 and d != 70}


def test_one_countrys_holiday_goes_into_the_next_row():
    bars = weekdays()
    bars.close[100, :4] = np.nan
    rows = rows_of([bars], DAILY)
    assert 100 * 1440 not in rows
    assert all(rows[101 * 1440].values())


@pytest.mark.parametrize("missed", [0.02, 0.2])
def test_thin_trading_is_no_day_off(missed):
    bars = replace(walk(20, 280), interval=DAY)
    bars.close[np.random.default_rng(0).random(bars.close.shape) < missed] = np.nan
    assert {minute // 1440 for minute in rows_of([bars], DAILY)} >= set(range(42, 270))


def test_a_crash_on_a_monday_is_kept():
    bars = weekdays()
    bars.close[98:] *= 0.9
    assert max(rows_of([bars], DAILY)[98 * 1440].values()) < -20


def test_holes_in_a_market_that_never_closes_stay_halts():
    bars = replace(walk(8, 140), interval=DAY)
    bars.close[[40, 60, 80, 100]] = np.nan
    assert halts(bars, DAILY) == {41: 2, 61: 2, 81: 2, 101: 2}


@pytest.mark.parametrize(("change", "opening"), [(99, 56), (20, 52)])
def test_an_ordinary_opening_is_no_burst(change, opening):
    rows = rows_of([sessions(change)], HOURLY)
    for bar in (opening, opening + 1):
        assert 0.6 < size(rows, range(20, 30), bar) < 1.5


def test_an_opening_gap_of_8_percent_stands_out():
    bars = sessions()
    bars.close[25 * BARS :] *= 0.92
    assert size(rows_of([bars], HOURLY), [25], 56) > 5


def test_nights_do_not_shrink_the_sessions_rows():
    rows = rows_of([sessions(busy=56)], HOURLY)
    assert np.mean([size(rows, range(20, 30), bar) for bar in range(57, 82)]) > 0.9


def test_the_first_opening_that_is_believed_is_no_burst():
    rows = rows_of([sessions(busy=56)], HOURLY)
    assert halts(sessions(), HOURLY).keys() == {BARS + 56, 2 * BARS + 56}
    assert size(rows, [3], 56) == pytest.approx(1)


def test_the_return_over_lunch_is_used_and_is_no_burst():
    rows = rows_of([with_lunch()], HOURLY)
    assert 0.6 < size(rows, range(10, 30), 72) < 1.5


def test_a_fall_over_lunch_stands_out_and_a_halt_at_another_hour_is_a_halt():
    bars = with_lunch()
    bars.close[25 * BARS + 72 :] *= 0.92
    bars.close[27 * BARS + 60 : 27 * BARS + 64] = np.nan
    rows = rows_of([bars], HOURLY)
    assert size(rows, [25], 72) > 5
    assert halts(bars, HOURLY)[27 * BARS + 64] == 5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("bars", "rules"),
    [(weekdays(), DAILY), (weekdays(1), DAILY), (sessions(20), HOURLY), (with_lunch(), HOURLY)],
)
def test_batching_restarts_and_later_bars_change_nothing(bars, rules, seed):
    cuts = np.random.default_rng(seed).integers(1, len(bars.close) - 8, 60).tolist()
    parts = pieces(bars, cuts)
    parts = [part for part in parts[:-1] if np.isfinite(part.close).any()] + parts[-1:]
    whole = rows_of([bars], rules)
    assert rows_of(parts, rules, restart=True) == whole
    assert rows_of(parts[:30], rules).items() <= whole.items()


@pytest.mark.parametrize(("days", "believed"), [(3, True), (5, True), (30, False)])
def test_a_third_partys_weekend_is_believed_at_once(days, believed):
    batch = {"version": 1, "type": "bars", "symbols": ["A"], "interval": "1m", "close": [[1]] * 15}
    starts = START, START + days * DAY
    values = [json.dumps(batch | {"start": format_time(start)}).encode() for start in starts]
    output = Node("venue", Model()).handle(records(values), START + 99 * DAY)
    assert not output.rejected
    assert (output.fusion[-1].end > starts[1]) == believed
