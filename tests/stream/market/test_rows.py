from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.market.bars import Bars
from stream.market.row_maker import RowMaker
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.state import load, save
from stream.wire.codec import pack, unpack
from tests.support.market import START, pieces, walk

RULES = RowRules(round=5 * MINUTE, warmup=HOUR, half_life=DAY, silence=10)


def rows_of(blocks, rules=RULES, restart=False):
    """Each row by its bar's number, as a dict by symbol."""
    maker, found = RowMaker(rules), {}
    for bars in blocks:
        for rows in maker.push(bars):
            for time, values in zip(rows.times.tolist(), rows.values.tolist(), strict=True):
                found[(time - START) // MINUTE] = dict(zip(rows.symbols, values, strict=True))
        if restart:
            state, maker = unpack(pack(save(maker))), RowMaker(rules)
            load(maker, state)
    return found


def troubled(seed):
    """A market with a halt, a late listing, a quiet asset and scattered gaps."""
    bars, rng = walk(5, 300, seed), np.random.default_rng(seed)
    bars.close[rng.random(bars.close.shape) < 0.05] = np.nan
    halt, listing, quiet = rng.integers(10, 250, 3)
    bars.close[halt : halt + 23] = bars.close[:listing, 0] = np.nan
    bars.close[quiet : quiet + rng.integers(100), 1] = np.nan
    return bars


def test_a_row_is_the_log_return_over_the_discounted_deviation_before_its_round():
    bars = walk(3, 200)
    returns = np.diff(np.log(bars.close), axis=0, prepend=np.nan)
    numbers = np.arange(1, 150)
    weights = 0.5 ** ((29 - numbers // 5) * RULES.round / RULES.half_life)
    deviation = np.sqrt(weights @ returns[numbers] ** 2 / weights.sum())
    assert list(rows_of([bars])[153].values()) == pytest.approx(returns[153] / deviation)


def test_rows_start_with_the_first_round_after_warm_up():
    assert min(rows_of([walk(3, 200)])) == 60


@given(st.integers(0, 1000), st.lists(st.integers(1, 299), max_size=12))
def test_neither_batching_nor_a_restart_changes_a_bit(seed, cuts):
    bars = troubled(seed)
    assert rows_of(pieces(bars, cuts), restart=True) == rows_of([bars])


@given(st.integers(0, 1000), st.integers(1, 299))
def test_cutting_the_input_short_changes_no_earlier_round(seed, cut):
    bars = troubled(seed)
    earlier = {n: row for n, row in rows_of([bars]).items() if n < cut - cut % 5}
    assert rows_of(pieces(bars, [cut])[:1]) == earlier


def test_a_column_for_a_later_listing_changes_nothing_before_it():
    bars = walk(4, 300)
    bars.close[:150, 0] = np.nan
    before, after = pieces(bars, [150])
    narrow = Bars(bars.symbols[1:], START, MINUTE, before.close[:, 1:])
    rows = rows_of([narrow, after])
    assert rows == rows_of([bars])
    assert min(n for n, row in rows.items() if "A0000" in row) == 210


@pytest.mark.parametrize("form", ["missing", "empty", "frozen"])
def test_the_row_after_a_halt_holds_its_whole_move_scaled_by_its_length(form):
    bars = walk(12, 300)
    before = rows_of([bars])[100]
    move = np.log(bars.close[140] / bars.close[99]) / np.log(bars.close[100] / bars.close[99])
    bars.close[100:140] = bars.close[99] if form == "frozen" else np.nan
    rows = rows_of(pieces(bars, [100, 140])[::2] if form == "missing" else [bars])
    assert sorted(set(range(60, 300)) - rows.keys()) == list(range(100, 140))
    assert list(rows[140].values()) == pytest.approx(move * list(before.values()) / np.sqrt(41))


def test_a_quiet_asset_has_zero_returns_and_then_drops_out():
    bars = walk(4, 300)
    bars.close[100:130, 0] = np.nan
    bars.close[130:, 0] *= 2
    rows = rows_of([bars])
    assert rows[103]["A0000"] == 0
    assert "A0000" not in rows[120]
    assert rows[130]["A0000"] == 0
    assert 0 < abs(rows[131]["A0000"]) < 6


def test_a_ticker_that_returns_after_long_warms_up_as_a_new_asset():
    bars = walk(4, 400)
    bars.close[100:250, 0] = np.nan
    bars.close[250:, 0] *= 1e5
    assert min(n for n, row in rows_of([bars]).items() if n > 120 and "A0000" in row) == 310


def test_a_fall_of_99_percent_is_kept_whole_and_does_not_mute_the_asset():
    bars = walk(4, 1500)
    calm = rows_of([bars])
    bars.close[1200:, 0] *= 0.01
    rows = rows_of([bars])
    assert rows[1200]["A0000"] == pytest.approx(np.log(0.01) / (1e-3 * np.sqrt(2)), rel=0.1)
    assert 0.7 < rows[1400]["A0000"] / calm[1400]["A0000"] < 1


def test_a_halt_of_years_takes_no_memory():
    bars = walk(4, 100)
    rows = rows_of([bars, replace(bars, start=START + 4000 * DAY)])
    assert 4000 * 1440 + 1 in rows


def test_the_part_of_a_round_before_the_first_bar_is_no_halt():
    bars, maker = walk(3, 200), RowMaker(RULES)
    bars.close[100:107] = bars.close[120:160] = np.nan
    maker.push(bars.between(START + 3 * MINUTE, bars.end))
    assert maker.reader.notes["halted bars"] == 40
    assert maker.reader.notes["absent bars, whose move is in the next"] == 7
