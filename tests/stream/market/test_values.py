"""Returns and levels, on their way to rows."""

from dataclasses import replace

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.node.machine import Node
from stream.broker import Record
from stream.market.bars import Bars
from stream.market.values import PriceIndex
from stream.runtime.settings import Model
from stream.runtime.times import HOUR, MINUTE, now
from tests.stream.market.test_rows import RULES, rows_of, troubled
from tests.support.market import START, pieces, walk

LEVELS = replace(RULES, values="levels")


def returns_of(bars):
    """Each price over the last one, less 1; and 0 for the first."""
    returns = np.full(bars.close.shape, np.nan)
    for prices, column in zip(bars.close.T, returns.T, strict=True):
        known = prices[traded := ~np.isnan(prices)]
        column[traded] = known / np.r_[known[:1], known[:-1]] - 1
    return replace(bars, close=returns)


def readings(count=200):
    return replace(walk(3, count), close=np.random.default_rng(1).normal(size=(count, 3)))


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_returns_make_the_rows_of_their_prices(seed):
    prices = troubled(seed)
    ours, theirs = (
        rows_of([returns_of(prices)], replace(RULES, values="returns")),
        rows_of([prices]),
    )
    assert ours == {bar: pytest.approx(row, abs=1e-7) for bar, row in theirs.items()}


@settings(max_examples=15)
@given(
    st.integers(0, 1000),
    st.lists(st.integers(1, 299), max_size=8),
    st.sampled_from(["percent", "levels"]),
)
def test_neither_batching_nor_a_restart_changes_a_bit(seed, cuts, values):
    bars, rules = returns_of(troubled(seed)), replace(RULES, values=values)
    assert rows_of(pieces(bars, cuts), rules, restart=True) == rows_of([bars], rules) != {}


def test_a_total_loss_or_a_vast_gain_is_still_a_price():
    bars = Bars(("A", "B"), START, MINUTE, np.tile([-1, 1e99], (200, 1)))
    prices = PriceIndex().prices(bars, "returns").close
    assert np.isfinite(np.log(prices)).all()


def test_a_level_is_centred_and_scaled_by_the_rounds_before():
    bars = readings()
    weights = 0.5 ** ((29 - np.arange(150) // 5) * RULES.round / RULES.half_life)
    mean = np.average(bars.close[:150], 0, weights)
    deviation = np.sqrt(np.average((bars.close[:150] - mean) ** 2, 0, weights))
    row = rows_of([bars], LEVELS)[153]
    assert list(row.values()) == pytest.approx((bars.close[153] - mean) / deviation)


def test_the_units_of_a_level_do_not_matter():
    bars, rules = readings(), replace(LEVELS, bounded=True)
    other = replace(bars, close=bars.close * [1e-9, 1, 1e9] + [0, -273, 1e12])
    rows = rows_of([bars], rules)
    assert rows_of([other], rules) == {i: pytest.approx(row, abs=1e-9) for i, row in rows.items()}


def test_a_wild_reading_does_not_mute_its_series_and_a_stuck_one_leaves():
    bars = readings(400)
    bars.close[30, 0], bars.close[200:, 1] = 1e12, 4
    late = [row for bar, row in rows_of([bars], LEVELS).items() if bar > 300]
    assert np.std([row[bars.symbols[0]] for row in late]) > 0.7
    assert not any(bars.symbols[1] in row for row in late)


def reports(bars, values):
    node = Node("plant", Model(round=5 * MINUTE, warmup=HOUR, k=1, values=values))
    batches = (
        {"version": 1, "type": "bars", "symbols": part.symbols, "start": part.start}
        | {"interval": "1m", "close": part.close.tolist()}
        for part in pieces(bars, range(7, 200, 7))
    )
    records = [Record("", n, None, orjson.dumps(batch), 0) for n, batch in enumerate(batches)]
    output = node.handle(records, now())
    assert not output.rejected
    return [m.estimate.spikes[0] for m in output.fusion if getattr(m, "estimate", None)]


def test_plain_json_batches_may_hold_returns_or_levels():
    prices = walk(4, 200)
    assert reports(returns_of(prices), "returns") == pytest.approx(reports(prices, "prices"))
    assert len(reports(readings(), "levels")) == len(reports(prices, "prices")) > 20
