"""A bar from the future costs only itself, and no real bar is dropped without a word."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.node.intake import Intake
from stream.broker import Record
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND
from stream.state import load, save
from stream.wire.codec import pack, unpack
from tests.support.market import START, columns, pieces, walk

BARS = walk(6, 30)
MINUTES = pieces(BARS, range(30))
LAG = 1234


def feed(arrivals, *, backlog=False, stamp=lambda time: time):
    """The closes taken, when each was, and the reasons for the rest. It restarts all the time."""
    intake, taken, reasons = Intake(Model(warmup=0), lambda bars: None), {}, []
    for offset, (time, bars) in enumerate(sorted(arrivals, key=lambda arrival: arrival[0])):
        record = Record("bars", offset, None, b"{}", stamp(time))
        result = intake.take(bars, record, time + DAY * backlog)
        taken |= dict.fromkeys(result.batches, time)
        reasons += [reason for _, reason in result.rejected]
        state, intake = unpack(pack(save(intake))), Intake(Model(warmup=0), lambda bars: None)
        load(intake, state)
    return taken, reasons


def on_time(minutes=MINUTES, lead=0):
    return [(bars.end + LAG - lead, bars) for bars in minutes]


def closes(taken):
    return np.vstack([bars.close for bars in taken])


@settings(max_examples=25)
@given(st.integers(2, 20), st.sampled_from([1, 2, 4, 90]), st.integers(1, 4), st.booleans())
def test_bars_from_the_future_cost_only_themselves_and_are_named(after, ahead, count, backlog):
    sent = MINUTES[after].end + 5 * SECOND + LAG
    strays = pieces(walk(6, count, 9, MINUTES[after].start + ahead * MINUTE), range(count))
    taken, reasons = feed([*on_time(), *((sent, bars) for bars in strays)], backlog=backlog)
    assert np.array_equal(closes(taken), BARS.close)
    assert all(time == bars.end + LAG for bars, time in list(taken.items())[1:])
    assert ["in the future" in reason for reason in reasons] == [True] * count


def test_a_batch_that_runs_on_past_the_clock_keeps_its_real_bars():
    padded = BARS.between(MINUTES[10].start, MINUTES[14].end)
    padded = replace(padded, close=np.repeat(padded.close[:1], 5, axis=0))
    arrivals = on_time()
    arrivals[10] = arrivals[10][0], padded
    taken, (reason,) = feed(arrivals)
    assert np.array_equal(closes(taken), BARS.close)
    assert reason == (
        "it is stamped 2024-01-01T00:15:00Z, which was in the future at 2024-01-01T00:11:01Z"
    )


@pytest.mark.parametrize("by_symbol", [False, True])
@pytest.mark.parametrize("lead", [20 * SECOND, MINUTE, 4 * MINUTE])
def test_a_publisher_whose_clock_is_ahead_loses_nothing_and_soon_waits_no_more(lead, by_symbol):
    parts = [columns(bars, [column]) for bars in MINUTES for column in range(6)]
    taken, reasons = feed(on_time(parts if by_symbol else MINUTES, lead))
    assert np.array_equal(closes(taken), BARS.close)
    assert not reasons
    assert all(time == bars.end + LAG - lead for bars, time in list(taken.items())[3:])


def test_bars_that_are_lost_when_such_a_clock_is_put_right_are_named():
    _, reasons = feed([*on_time(MINUTES[:15], 4 * MINUTE), *on_time(MINUTES[11:])])
    assert ["ahead of the clock have taken its place" in one for one in reasons] == [True] * 4


@pytest.mark.parametrize("stamp", [-1, START - HOUR])
def test_a_publishers_own_stamps_hold_nothing_back(stamp):
    taken, reasons = feed(on_time(), stamp=lambda _: stamp)
    assert (len(closes(taken)), reasons) == (30, [])


def test_a_bar_that_a_later_one_overtook_is_not_taken_for_a_repeat():
    arrivals = on_time()
    arrivals[10] = arrivals[12][0] + 1, MINUTES[10]
    assert feed(arrivals)[1] == [
        "the bars from 2024-01-01T00:10:00Z to 2024-01-01T00:11:00Z came after a later one, "
        "and are left out"
    ]


def test_a_repeat_of_a_symbol_that_was_since_dropped_is_not_called_late():
    bars = pieces(walk(6, 200), range(200))
    sent = [*bars[:5], *(columns(one, range(5)) for one in bars[5:])]
    assert feed([*on_time(sent), (START + DAY, bars[3])])[1] == []
