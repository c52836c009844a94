"""A bar that comes in several messages gives what it would have given in one."""

import logging
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.node.machine import Node
from consumers.sequence import STRAY
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.state import load, save
from stream.wire.codec import encode, pack, unpack
from tests.support.market import START, columns, pieces, plain, records, walk

NOW = START + 30 * DAY
MODEL = Model(round=5 * MINUTE, k=2, warmup=24 * MINUTE)
BARS = walk(6, 50)
MINUTES = pieces(BARS, range(50))


def by_symbol(bars):
    return [columns(bars, [column]) for column in range(len(bars.symbols))]


def handle(batches, model=MODEL):
    node = Node("v", model)
    return node, node.handle(records(map(plain, batches)), NOW)


def estimates(output):
    return [encode(m) for m in output.fusion if getattr(m, "estimate", None)]


@cache
def whole():
    found = estimates(handle(MINUTES)[1])
    assert len(found) >= 3
    return found


@settings(max_examples=12)
@given(st.randoms(use_true_random=True))
def test_splits_repeats_and_crashes_change_no_report(rng):
    batches = []
    for piece in pieces(BARS, [1, *rng.sample(range(50), 30)]):
        order, cut = rng.sample(range(6), 6), rng.randint(1, 4)
        parts = [columns(piece, order[:cut]), *by_symbol(columns(piece, order[cut:]))]
        batches += [*parts, *rng.sample(parts, 1)]
    node, sent = Node("v", MODEL), []
    for record in records(map(plain, batches)):
        output = node.handle([record], NOW)
        assert output.rejected == []
        sent += estimates(output)
        if rng.random() < 0.1:
            state, node = unpack(pack(save(node))), Node("v", MODEL)
            load(node, state)
    assert sent == whole()


def test_history_in_whole_batches_may_be_followed_by_a_message_a_symbol():
    live = [part for minute in MINUTES[30:] for part in by_symbol(minute)]
    assert estimates(handle([BARS.between(START, START + 30 * MINUTE), *live])[1]) == whole()


def test_a_symbol_may_be_a_bar_ahead_of_the_others():
    parts = [by_symbol(minute) for minute in MINUTES]
    for minute in range(2, 49):
        parts[minute].insert(0, parts[minute + 1].pop(0))
    assert estimates(handle(chain.from_iterable(parts))[1]) == whole()


def test_a_symbol_that_is_not_sent_did_not_trade():
    bars = replace(BARS, close=BARS.close.copy())
    bars.close[33:36, 2] = bars.close[40:48, 4] = np.nan
    minutes = pieces(bars, range(50))
    sent = [part for m in minutes for part in by_symbol(m) if not np.isnan(part.close).any()]
    assert estimates(handle(sent)[1]) == estimates(handle(minutes)[1]) != whole()


def test_whole_bars_do_not_wait_for_a_symbol_that_was_dropped():
    _, output = handle([*MINUTES[:49], columns(MINUTES[49], range(5))])
    assert output.fusion[-1].end == BARS.end


def test_a_symbol_that_comes_after_its_bar_closed_is_named_and_waited_for_from_then_on():
    batches = [columns(minute, range(5)) for minute in MINUTES[:3]]
    batches += [part for minute in MINUTES[3:] for part in by_symbol(minute)]
    _, output = handle(batches)
    ((_, reason),) = output.rejected
    assert reason.startswith("A0005 came after the bars up to 2024-01-01T00:04:00Z were closed")
    assert output.fusion[-1].estimate.assets == 6


def test_a_symbol_that_always_comes_after_the_others_next_bar_is_soon_waited_for():
    parts = [by_symbol(minute) for minute in MINUTES]
    for minute in range(3, 49):
        parts[minute + 1].insert(5, parts[minute].pop())
    _, output = handle(chain.from_iterable(parts))
    assert len(output.rejected) == 1
    assert output.fusion[-1].end == BARS.end


@pytest.mark.parametrize("seed", range(5))
def test_a_price_that_is_overtaken_by_its_symbols_next_is_never_taken_for_a_repeat(seed):
    rng = np.random.default_rng(seed)
    parts = [part for minute in MINUTES for part in by_symbol(minute) if rng.random() < 0.9]
    _, output = handle(sorted(parts, key=lambda part: part.start + 4 * MINUTE * rng.random()))
    assert output.rejected
    assert output.duplicates == 0


def test_symbols_with_a_wrong_clock_are_held_and_then_strays_and_close_no_bar():
    minutes = pieces(walk(6, 300), range(300))
    ahead = [by_symbol(replace(m, start=m.start + DAY))[0] for m in minutes[:20]]
    batches = [part for minute in minutes for part in by_symbol(minute)]
    mixed = [part for n in range(20) for part in (*batches[6 * n : 6 * n + 6], ahead[n])]
    node, output = handle([*mixed, *batches[120:600]])
    assert node.intake.held(NOW) == (
        20,
        "20 for the other symbols of the bar of 2024-01-02T00:00:00Z",
    )
    rest = node.handle(records(map(plain, batches[600:])), NOW)
    assert [reason for _, reason in output.rejected + rest.rejected] == [STRAY] * 20
    assert estimates(output) + estimates(rest) == estimates(handle(minutes)[1])


def test_held_batches_are_in_the_checkpoint_so_retention_cannot_take_them():
    far = walk(6, 5, start=START + 6 * DAY)
    node, _ = handle([*MINUTES[:40], far])
    state, node = unpack(pack(save(node))), Node("v", MODEL)
    load(node, state)
    assert node.next_offset == 41
    count, why = node.intake.held(NOW)
    assert (count, why[-44:]) == (1, "2024-01-01T00:40:00Z to 2024-01-07T00:00:00Z")
    filler = walk(6, 1, start=START + 5 * DAY), walk(6, 1, start=far.start - MINUTE)
    assert node.handle(records(map(plain, filler)), NOW).fusion[-1].end == far.end


@pytest.mark.parametrize("price", [0.0, -1.0])
def test_one_impossible_price_costs_its_cell(price, caplog):
    def with_cell(value):
        close = BARS.close.copy()
        close[41, 3] = value
        return pieces(replace(BARS, close=close), range(50))

    with caplog.at_level(logging.WARNING):
        node, output = handle(with_cell(price))
    assert output.rejected == []
    assert estimates(output) == estimates(handle(with_cell(np.nan))[1]) != whole()
    assert "A0003" in caplog.text
    assert node.notes["numbers taken for no trade, because a price must be finite and above 0"] == 1


@pytest.mark.parametrize("values", ["returns", "percent", "levels"])
def test_other_kinds_of_number_may_be_zero_or_negative(values):
    returns = replace(BARS, close=np.diff(np.log(BARS.close), axis=0))
    returns.close[41, 3] = 0
    node, output = handle([returns], replace(MODEL, values=values))
    assert output.rejected == []
    assert estimates(output)
    assert not any("taken for no trade" in note for note in node.notes)
    ((_, reason),) = handle([returns], replace(MODEL, warmup=HOUR))[1].rejected
    assert "--values" in reason
