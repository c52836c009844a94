import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from producers.live.exchange import candle
from producers.live.pending import Closes, SocketBuffer


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(-2, 7), st.floats(1, 9)), max_size=60))
def test_in_any_order_the_first_word_on_a_bar_stands(events):
    buffer, expected = SocketBuffer(10, 3), np.full((6, 3), np.nan)
    for column, row, price in events:
        fresh = buffer.record(column, (10 * row, price))
        if 0 <= row < 6:
            assert fresh == np.isnan(expected[row, column])
            expected[row, column] = price if fresh else expected[row, column]
    np.testing.assert_array_equal(buffer.copy(0, 60).close, expected)


@given(st.sets(st.integers(0, 9)))
def test_the_window_to_fetch_is_the_shortest_that_holds_all_unknown_bars(unknown):
    closes = Closes(100, 200, 10, 1)
    closes.write(0, [(100 + 10 * row, math.nan) for row in range(10) if row not in unknown])
    expected = (100 + 10 * min(unknown), 110 + 10 * max(unknown)) if unknown else None
    assert closes.lacking(0) == expected


async def test_only_whole_bars_that_follow_the_cursor_are_taken():
    buffer = SocketBuffer(10, 2)
    buffer.advance(10)
    for column, opens in [(0, 0), (0, 10), (1, 10), (1, 20), (0, 20), (0, 30), (0, 40), (1, 40)]:
        buffer.record(column, (opens, 1.0))
    closes = await buffer.whole_bars(limit=100)
    assert (closes.start, closes.end) == (10, 30)
    assert (await buffer.whole_bars(limit=20)).end == 20


@pytest.mark.parametrize(
    ("close", "volume"),
    [("5", "0"), ("0", "1"), ("-1", "1"), ("inf", "1"), ("nan", "1"), (None, 1)],
)
def test_a_bar_without_a_trade_or_a_usable_price_has_no_close(close, volume):
    assert math.isnan(candle(0, close, volume)[1])
