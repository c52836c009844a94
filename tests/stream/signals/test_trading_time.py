"""The value at risk of a market that closes holds overnight and within the session alike."""

import numpy as np
import pytest

from stream.market.bars import Bars
from stream.market.closures import Closure
from stream.market.row_maker import RowMaker
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.signals.outlook import Outlook, realised_variance
from stream.signals.trading_time import TradingTime, halted_rounds
from stream.state import load, save
from stream.wire.codec import pack, unpack
from tests.support.market import START

HOURS = (9, 10, 11, 13, 14, 15)


def sessions(days, seed):
    """Hourly rounds on weekdays, with a lunch break, summer time and a large move overnight."""
    rng, close, price = np.random.default_rng(seed), np.full((days * 24, 4, 3), np.nan), 0.0
    for day in (day for day in range(days) if day % 7 < 5):
        for hour in HOURS:
            bars = 1e-3 * rng.standard_normal(4)
            bars[0] *= 10 if hour == HOURS[0] else 1
            close[24 * day + hour + (day % 364 > 181)] = np.exp(price + bars.cumsum())[:, None]
            price += bars.sum()
    bars = Bars(tuple("ABC"), START, 15 * MINUTE, close.reshape(-1, 3))
    for made in RowMaker(RowRules(round=HOUR)).push(bars):
        for rows in made.by_round(HOUR):
            market = float(rows.market.sum()), realised_variance(rows.market), len(rows.times)
            yield rows.end // HOUR, *market, rows.closures, halted_rounds(rows)


@pytest.mark.parametrize("seed", range(2))
def test_the_breaches_do_not_gather_at_the_opening(seed):
    outlook = Outlook(1, HOUR)
    breaches = [outlook.update(*one).breach for one in sessions(2800, seed)]
    by_hour = np.array(breaches, float).reshape(-1, len(HOURS))
    assert 0.004 < np.nanmean(by_hour[:, 0]) < 0.02
    assert 0.006 < np.nanmean(by_hour[:, 1:]) < 0.014


def test_a_restart_within_a_session_changes_no_forecast():
    rounds, whole, resumed = list(sessions(60, 0)), Outlook(2, HOUR), Outlook(2, HOUR)
    for one in rounds[:123]:
        whole.update(*one)
    load(resumed, unpack(pack(save(whole))))
    assert all(resumed.update(*one) == whole.update(*one) for one in rounds[123:])


def after_nights(round_length, opens=9 * HOUR, closes=15 * HOUR):
    """Openings have had 5 times the ordinary variance."""
    time, night = TradingTime(round_length), Closure(closes - DAY, opens, DAY)
    for _ in range(400):
        time.span(opens + 1, [night], 0.0, 5.0, 1.0)
    return time, [night]


def test_the_night_is_counted_once_it_is_within_the_horizon():
    time, closures = after_nights(HOUR)
    ahead = [time.ahead(13 * HOUR, closures, rounds) for rounds in (2, 3, 8, 9)]
    assert ahead == pytest.approx([2, 7, 12, 17], rel=0.01)


@pytest.mark.parametrize(("hour", "expected"), [(15, 1), (16, 5), (17, 5)])
def test_a_session_may_end_within_a_round_or_run_late(hour, expected):
    time, closures = after_nights(HOUR, 9 * HOUR + 30 * MINUTE, 15 * HOUR + 30 * MINUTE)
    assert time.ahead(hour * HOUR, closures, 1) == pytest.approx(expected, rel=0.01)


def test_rounds_of_a_day_hold_one_night_each():
    time, closures = after_nights(DAY)
    assert time.ahead(DAY, closures, 30) == 30


@pytest.mark.parametrize(("halted", "span"), [(0, 1), (1 / 3, 1), (29 / 15, 2), (10, 11)])
def test_a_halt_counts_by_the_rounds_that_it_took(halted, span):
    assert TradingTime(HOUR).span(HOUR, (), halted, 1.0, 1.0) == span
