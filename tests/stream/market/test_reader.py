"""One reading of the market: the form of a table changes no episode, and no move is lost."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.market.reader import FILLED, PASSED_OVER, MarketReader
from stream.runtime.row_rules import RowRules
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.signals.bar_signals import BarSignals
from stream.signals.drawdown import Notice
from stream.state import load, save
from stream.wire.codec import pack, unpack
from tests.support.market import START, pieces, shocked, walk

LENGTH = 700
seeds = st.integers(0, 10_000)
intervals = st.sampled_from([5 * MINUTE, HOUR, DAY])
quick = settings(max_examples=30)


def is_open(interval):
    """Weekdays, and eight hours of each."""
    times = np.arange(LENGTH) * interval
    return (times // DAY % 7 < 5) & (times % DAY < 8 * HOUR)


def market(seed, interval, closes=False):
    """Two crashes, among late listings, delistings and holes."""
    rng = np.random.default_rng(seed)
    bars = replace(walk(16, LENGTH, seed), interval=interval)
    for bar in rng.integers(100, 600, 2):
        bars = shocked(bars, bar, rng.uniform(0.8, 0.94))
    number = np.arange(LENGTH)[:, None]
    listed, delisted = rng.integers(-400, 400, 16), rng.integers(300, 1100, 16)
    listed[:6], delisted[:6] = 0, LENGTH
    holes = (rng.random(bars.close.shape) < rng.uniform(0, 0.3)) & (number > 0)
    bars.close[(number < listed) | (number > delisted) | holes] = np.nan
    if closes:
        bars.close[~is_open(interval)] = np.nan
    return bars


def read(blocks, restart=False, **given):
    """The rows and the notices."""
    model = Model(round=blocks[0].interval, **given)
    signals, rows, notices = BarSignals("v", model), [], []
    for bars in blocks:
        made, told = signals.push(bars)
        rows += [one for some in made for one in some.by_round(model.round)]
        notices += [one for one in told if isinstance(one, Notice)]
        if restart:
            state, signals = unpack(pack(save(signals))), BarSignals("v", model)
            load(signals, state)
    return rows, notices


def episodes(bars, **given):
    return [(n.kind, n.time, n.level, n.fall, n.since) for n in read([bars], **given)[1]]


@quick
@given(seeds, intervals, st.booleans())
def test_filling_absent_prices_changes_no_episode(seed, interval, closes):
    bars = market(seed, interval, closes)
    frame = pd.DataFrame(bars.close)
    assert episodes(replace(bars, close=frame.ffill().to_numpy())) == episodes(bars) != []


@quick
@given(seeds, intervals)
def test_filling_backwards_or_with_zero_returns_changes_no_episode(seed, interval):
    bars = market(seed, interval, closes=True)
    filled, expected = pd.DataFrame(bars.close).ffill().bfill(), episodes(bars)
    assert episodes(replace(bars, close=filled.to_numpy())) == expected
    returns = replace(bars, close=filled.pct_change().fillna(0).to_numpy())
    assert episodes(returns, values="returns") == expected


@quick
@given(seeds, intervals)
def test_holiday_rows_change_no_episode_and_no_row(seed, interval):
    bars = market(seed, interval, closes=True)
    repeats = np.random.default_rng(seed).random(bars.close.shape) < 0.5
    repeats &= ~is_open(interval)[:, None]
    padded = replace(bars, close=np.where(repeats, pd.DataFrame(bars.close).ffill(), bars.close))
    (rows, notices), (clean_rows, clean) = read([padded]), read([bars])
    assert notices == clean
    assert [one.values.tobytes() for one in rows] == [one.values.tobytes() for one in clean_rows]


@quick
@given(seeds, intervals, st.integers(1, 698))
def test_dropping_a_calm_bar_changes_no_episode(seed, interval, bar):
    bars = shocked(replace(walk(16, LENGTH, seed), interval=interval), 350, 0.88)
    whole = read([bars])[1]
    bars.close[bar] = np.nan
    dropped, told = START + (bar + 1) * interval, read([bars])[1]
    assert [(one.kind, one.level) for one in told] == [(one.kind, one.level) for one in whole]
    for ours, theirs in zip(told, whole, strict=True):
        if bar not in (349, 350):
            assert ours.time == theirs.time + interval * (theirs.time == dropped)


@quick
@given(seeds, intervals, st.lists(st.tuples(st.integers(300, 640), st.integers(1, 50)), max_size=4))
def test_the_markets_returns_add_up_across_any_gap(seed, interval, gaps):
    bars = shocked(replace(walk(8, LENGTH, seed), interval=interval), 500, 0.85)
    expected = np.log(bars.close[-1] / bars.close[299]).mean()
    for first, length in gaps:
        bars.close[first : first + length] = np.nan
    rows = [one for one in read([bars])[0] if one.start >= START + 300 * interval]
    assert sum(one.returns.mean() for one in rows) == pytest.approx(expected)


@quick
@given(seeds, intervals, st.booleans(), st.lists(st.integers(1, LENGTH - 1), max_size=10))
def test_neither_batching_nor_restarts_change_a_bit(seed, interval, closes, cuts):
    def everything(rows, notices):
        facts = [(r.start, r.symbols, r.values.tobytes(), *r.lengths, r.closures) for r in rows]
        return facts, notices

    bars = market(seed, interval, closes)
    assert everything(*read(pieces(bars, cuts), restart=True)) == everything(*read([bars]))


@pytest.mark.parametrize("absent", [7, 10, 14, 16])
def test_a_crash_counts_in_full_however_many_assets_missed_the_bar_before(absent):
    bars = shocked(walk(16, LENGTH), 400, 0.9)
    bars.close[399, :absent] = np.nan
    first = read([bars])[1][0]
    assert (first.time, first.level) == (START + 401 * MINUTE, "critical")
    assert first.fall == pytest.approx(read([shocked(walk(16, LENGTH), 400, 0.9)])[1][0].fall, 0.02)


def test_a_few_assets_before_the_opening_are_passed_over_and_named():
    bars = replace(walk(30, LENGTH), interval=HOUR)
    hour = np.arange(LENGTH) % 24
    bars.close[hour >= 8, 3:] = bars.close[(hour >= 8) & (hour < 20)] = np.nan
    bars.close[10 * 24 + 21, :2] *= 0.85
    reader = MarketReader(RowRules(round=HOUR))
    assert set((reader.read(bars).path.times - START) // HOUR % 24) == set(range(1, 9))
    assert reader.asset_notes[PASSED_OVER].keys() == set(bars.symbols[:3])
    assert episodes(bars) == []


def test_a_venue_that_is_thin_all_day_still_speaks():
    bars = shocked(walk(100, LENGTH), 400, 0.9)
    bars.close[np.random.default_rng(0).random(bars.close.shape) > 0.1] = np.nan
    assert len(MarketReader(RowRules()).read(bars).path.times) > 0.95 * LENGTH
    assert episodes(bars)[0][:3] == ("selloff", START + 401 * MINUTE, "critical")


def test_a_list_that_has_lost_most_assets_speaks_again_within_days():
    bars = replace(walk(40, 100), interval=DAY)
    bars.close[50:, 4:] = np.nan
    days = (MarketReader(RowRules(round=DAY)).read(bars).path.times - START) // DAY - 1
    assert sorted(set(range(100)) - set(days)) == [50, 51, 52]


def test_filled_prices_are_counted_by_asset():
    bars = replace(walk(8, 200), interval=DAY)
    bars.close[100:, 1], bars.close[:30, 2] = bars.close[99, 1], bars.close[30, 2]
    bars.close[50:53, 3], bars.close[150] = bars.close[49, 3], bars.close[149]
    reader = MarketReader(RowRules(round=DAY))
    reader.read(bars)
    assert reader.asset_notes == {FILLED: {"A0001": 99, "A0002": 30}}
    assert reader.notes["bars of repeated prices taken as filled"] == 1


def test_the_first_weekends_of_daily_bars_are_not_called_halts():
    bars, reader = replace(walk(8, LENGTH), interval=DAY), MarketReader(RowRules(round=DAY))
    bars.close[~is_open(DAY)] = np.nan
    reader.read(bars)
    assert not +reader.notes
