"""Closures are learnt from gaps that keep coming back, and from nothing else."""

from itertools import pairwise

import numpy as np
import pytest

from stream.market.calendar import Calendar
from stream.runtime.times import DAY, HOUR, MINUTE
from tests.support.market import START

BAR = ROUND = 15 * MINUTE
TIMES = np.arange(0, 40 * DAY, BAR)
DAYS, HOURS = TIMES // DAY, TIMES % DAY / HOUR
WEEKDAYS = DAYS % 7 < 5


def between(*spans):
    return np.any([(opens <= HOURS) & (closes > HOURS) for opens, closes in spans], axis=0)


MARKETS = {
    "shares": WEEKDAYS & between((14.5, 21)),
    "lunch": WEEKDAYS & between((1.5, 4), (5, 8)),
    "night session": WEEKDAYS & between((1, 2.25), (2.5, 3.5), (5.5, 7), (13, 15)),
    "over midnight": np.roll(WEEKDAYS & between((0, 6)), -4),
    "currencies": np.roll(WEEKDAYS, -8),
    "futures": np.roll(WEEKDAYS & between((0, 23)), -4),
    "summer time": WEEKDAYS & np.where(DAYS < 28, between((14.5, 21)), between((13.5, 20))),
    "a holiday": WEEKDAYS & between((14.5, 21)) & (DAYS != 30),
    "a week's holiday": WEEKDAYS & between((1.5, 4), (5, 8)) & (DAYS // 7 != 4),
}


def follow(trading, interval=BAR):
    calendar, times = Calendar(), START + TIMES[trading]
    return calendar, calendar.follow(times, np.full(len(times), 10), interval)


@pytest.mark.parametrize("name", MARKETS)
def test_every_regular_gap_becomes_a_closure(name):
    _, timing = follow(MARKETS[name])
    assert set(timing.lengths[TIMES[MARKETS[name]] > 21 * DAY]) == {1}


@pytest.mark.parametrize("name", [name for name in MARKETS if name != "a week's holiday"])
def test_no_bar_comes_later_than_it_was_due(name):
    calendar, times = Calendar(), (START + TIMES[MARKETS[name]]).tolist()
    for time, following in pairwise(times):
        calendar.follow(np.array([time]), np.array([10]), BAR)
        if time > START + 21 * DAY:
            assert following + BAR <= (calendar.due(BAR, ROUND) or time + 2 * BAR)


def test_nothing_is_excused_in_mid_session():
    calendar, _ = follow(MARKETS["shares"] & (TIMES < 30 * DAY + 17 * HOUR))
    assert calendar.due(BAR, ROUND) is None


@pytest.mark.parametrize("days", [[20], [20, 21], [5, 12, 20, 29]])
def test_outages_teach_nothing(days):
    calendar, timing = follow(
        ~(np.isin(DAYS, days) & between((2, 8))) & (TIMES < 39 * DAY + 2 * HOUR)
    )
    assert calendar.due(BAR, ROUND) is None
    assert timing.lengths[timing.lengths > 1].tolist() == [25] * len(days)


def test_a_market_that_stops_closing_is_soon_expected_at_all_hours():
    calendar, _ = follow(MARKETS["shares"] | (DAYS >= 35))
    assert DAY not in [closure.period for closure in calendar.closures.known]


def test_the_gaps_of_coarse_history_are_trading_time():
    calendar, timing = follow(TIMES >= 0, interval=MINUTE)
    assert calendar.closures.known == ()
    assert set(timing.elapsed[1:]) == set(timing.lengths[1:]) == {15}


def test_a_half_day_does_not_move_the_close():
    calendar, _ = follow(MARKETS["shares"] & ~((DAYS == 38) & (HOURS >= 18)))
    ((closes, opens, period),) = calendar.closures.known
    assert (closes % DAY, opens % DAY, period) == (21 * HOUR, 14.5 * HOUR, DAY)


@pytest.mark.parametrize("step", [7, 30, 91, 365])
def test_long_bars_on_the_daily_grid_each_count_as_one(step):
    calendar, times = Calendar(), START + DAY * (step * np.arange(20) + np.arange(20) % 2)
    timing = calendar.follow(times, np.full(20, 10), DAY)
    assert set(timing.lengths[3:]) == {1}
    assert calendar.due(DAY, DAY) > times[-1] + (step + 2) * DAY
