"""Sell-offs, from one venue's bars and from several venues' notices."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.runtime.errors import MessageError
from stream.runtime.options import percentage
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.signals.bar_signals import BarSignals
from stream.signals.drawdown import LEVELS, Notice
from stream.signals.episodes import Episodes
from stream.state import load, save
from stream.wire.codec import decode_for_aggregator, encode, pack, unpack
from tests.support.market import START, pieces, shocked, walk

CALM = walk(12, 900)
VENUES = ["a", "b", "c"]


def signals(**settings):
    return BarSignals("v", Model(round=DAY, method="paper", **settings))


def notices(bars, kind="selloff", **settings):
    return [one for one in signals(**settings).push(bars)[1] if one.kind == kind]


def levels(bars):
    return [notice.level for notice in notices(bars)]


def notice(venue, minute, level, fall=0.05):
    return Notice(venue, START + minute * MINUTE, level, fall, START, 1.0, {"X": -0.1})


def test_a_fall_is_told_at_its_bar_with_the_assets_that_fell_most():
    warning, over = notices(shocked(shocked(CALM, 300, 0.95), 300, 0.8, 7))
    assert (warning.level, warning.time, warning.breadth) == ("warning", START + 301 * MINUTE, 1)
    assert 0.05 <= warning.fall < 0.07
    assert next(iter(warning.worst)) == "A0007"
    assert over.level == "over"
    assert over.fall >= warning.fall


def test_twice_the_fall_is_critical():
    assert levels(shocked(shocked(CALM, 300, 0.95), 310, 0.95)) == ["warning", "critical", "over"]


@pytest.mark.parametrize("factor", [1e-6, 0.5, 2, 1e6])
def test_a_bad_tick_or_one_coins_collapse_raises_nothing(factor):
    moved = shocked(CALM, 300, factor, 0)
    assert levels(moved) == levels(shocked(moved, 301, 1 / factor, 0)) == []


def test_a_bad_tick_in_a_bar_where_nothing_else_trades_raises_nothing():
    close = CALM.close.copy()
    close[300, 0], close[300, 1:] = 1.0, np.nan
    assert levels(replace(CALM, close=close)) == []


def test_a_rally_raises_nothing():
    assert levels(shocked(CALM, 300, 1.2)) == []


def test_a_fall_across_a_weekend_counts():
    venue, (friday, monday) = signals(), pieces(shocked(CALM, 300, 0.9), [300])
    assert venue.push(friday)[1] == []
    assert venue.push(replace(monday, start=monday.start + 2 * DAY))[1][0].level == "critical"


def test_thin_trading_does_not_deepen_a_fall():
    close = walk(60, 900).close * 0.999 ** np.clip(np.arange(900) - 300, 0, 50)[:, None]
    full = replace(walk(60, 900), close=close)
    thin = np.where(np.random.default_rng(1).random(close.shape) < 0.4, close, np.nan)
    deepest = [notices(bars, fall=0.03)[-1].fall for bars in (full, replace(full, close=thin))]
    assert deepest[1] == pytest.approx(deepest[0], rel=0.15)


def test_a_quiet_market_is_judged_by_its_own_moves():
    hourly = replace(walk(12, 400), interval=HOUR)
    assert levels(hourly) == []
    assert levels(shocked(hourly, 300, 0.99)) == ["warning", "over"]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 899), max_size=8), st.sampled_from([MINUTE, 30 * MINUTE, DAY]))
def test_batching_and_restarts_change_no_notice(cuts, interval):
    bars = replace(shocked(shocked(CALM, 300, 0.95), 700, 0.99), interval=interval)
    bars.close[np.random.default_rng(0).random(bars.close.shape) < 0.3] = np.nan
    told, state = [], save(signals())
    for piece in pieces(bars, cuts):
        detector = signals()
        load(detector, unpack(pack(state)))
        told += detector.push(piece)[1]
        state = save(detector)
    assert told == signals().push(bars)[1] != []


def test_levels_never_sell_off():
    fallen = shocked(walk(5, 200), 100, 0.5)
    assert notices(fallen)
    assert not notices(fallen, values="levels")


def test_a_fall_that_one_of_three_venues_sees_stays_a_warning():
    episodes = Episodes()
    (event,) = episodes.take(notice("a", 1, "critical", 0.2), VENUES)
    assert (event["level"], event["venues"], event["of"]) == ("warning", ["a"], 3)
    (event,) = episodes.take(notice("b", 2, "warning"), VENUES)
    assert (event["level"], event["venues"]) == ("critical", ["a", "b"])


def test_an_episode_ends_when_its_only_venue_has_gone():
    episodes = Episodes()
    episodes.take(notice("a", 1, "warning"), VENUES)
    assert episodes.expire(START + HOUR, ["b"]) == episodes.expire(START + DAY, VENUES) == []
    assert episodes.expire(START + DAY + HOUR, ["b"]) == []
    (event,) = episodes.expire(START + DAY + 3 * HOUR, ["b"])
    assert (event["level"], event["reason"]) == ("over", "silent")


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(VENUES), st.sampled_from(LEVELS)), max_size=30))
def test_an_episode_opens_once_escalates_at_most_once_and_ends_before_the_next(changes):
    episodes, told = Episodes(), {}
    for minute, (venue, level) in enumerate(changes):
        for event in episodes.take(notice(venue, minute, level), VENUES):
            told.setdefault(event["episode"], []).append(event["level"])
    for seen in told.values():
        assert seen == [level for level in LEVELS if level in seen] != ["over"]
    assert all(seen[-1] == "over" for seen in list(told.values())[:-1])


@pytest.mark.parametrize(
    "fault", [{"level": "panic"}, {"fall": 2}, {"worst": {"X": "down"}}, {"venue": ""}]
)
def test_a_notice_is_read_back_and_a_bad_one_refused(fault):
    good = notice("a", 1, "warning")
    assert decode_for_aggregator(encode(good), 3) == good
    with pytest.raises(MessageError, match=next(iter(fault))):
        decode_for_aggregator(encode(replace(good, **fault)), 3)


def test_a_fall_is_a_share_or_a_percentage():
    assert percentage("4%") == percentage("0.04") == 0.04
    with pytest.raises(ValueError, match="4%"):
        percentage("4")


def sliding(hours, interval=5 * MINUTE, fall=0.88):
    """A calm day, a steady fall over so many hours, and three calm days."""
    bars, day = replace(walk(12, 1500), interval=interval), DAY // interval
    progress = np.clip((np.arange(1500) - day) / (hours * HOUR / interval), 0, 1)
    return replace(bars, close=bars.close**0.3 * fall ** progress[:, None])


def test_a_slow_fall_is_one_slide_and_no_selloff():
    bars = sliding(12)
    opened, over = notices(bars, "slide")
    assert notices(bars) == []
    assert (opened.level, over.level) == ("warning", "over")
    assert opened.time - START == pytest.approx(DAY + 8 * HOUR, abs=HOUR)
    assert 8 * HOUR < opened.since - START < DAY + HOUR
    assert (opened.fall, over.fall) == pytest.approx((0.08, 0.12), abs=0.01)
    assert (opened.breadth, len(opened.worst)) == (1, 5)


def test_a_fall_that_takes_days_is_no_slide_unless_asked_for():
    assert notices(sliding(60), "slide") == []
    assert len(notices(sliding(60), "slide", slide=0.04)) == 2


def test_a_crash_inside_a_slide_is_told_and_does_not_escalate_it():
    bars = shocked(sliding(12), 288 + 130, 0.85)
    assert levels(bars) == ["critical", "over"]
    assert [one.level for one in notices(bars, "slide")] == ["warning", "over"]


def test_daily_bars_slide_over_five_and_are_named_by_their_date():
    bars = replace(walk(12, 60), interval=DAY)
    for day in range(30, 35):
        bars = shocked(bars, day, 0.98)
    opened, _ = notices(bars, "slide")
    (event,) = Episodes("slide").take(opened, ["v"])
    assert (event["type"], event["date"]) == ("slide", "2024-02-04")
    assert event["time"] == "2024-02-05T00:00:00Z"
