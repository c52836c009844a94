import numpy as np
import pytest

from stream.market.row_maker import RowMaker
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND
from tests.support.exchanges import Exchange
from tests.support.loopback import random_bars
from tests.support.watching import START, market, watching

NOW = START + 40 * HOUR + 20 * SECOND


def rows_of(bars):
    return [rows for rows in RowMaker(RowRules()).push(bars) if rows.symbols]


async def test_kraken_warms_up_on_longer_bars_and_estimates_use_only_real_ones():
    bars = random_bars([f"C{i:02}USD" for i in range(12)], START, 2500)
    async with watching({"kraken": Exchange(bars, NOW)}, warmup=DAY) as [watcher]:
        await watcher.reaches(NOW)
    [block] = watcher.blocks
    ours = rows_of(block)[-1]
    truth = rows_of(bars.between(block.start, block.end))[-1]
    assert ours.symbols == bars.symbols
    assert ours.end - ours.start >= 11 * HOUR
    real = ours.start - MINUTE, block.end
    np.testing.assert_array_equal(block.between(*real).close[1:], bars.between(*real).close[1:])
    # 288 five-minute returns know a deviation to 4%.
    ratio = ours.values.std(axis=0) / truth.values.std(axis=0)
    assert ratio == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("start", [None, START])
async def test_history_that_kraken_lacks_is_reported_only_if_it_was_asked_for(start):
    async with watching({"kraken": Exchange(market(2500, "USD"), NOW)}, start=start) as [watcher]:
        await watcher.reaches(NOW)
    assert ("bars too old to fetch" in watcher.notes) == (start is not None)


async def test_what_kraken_no_longer_has_after_a_restart_is_a_counted_halt():
    bars = market(2500, "USD")
    async with watching({"kraken": Exchange(bars, NOW)}, resume=START + HOUR) as [watcher]:
        await watcher.reaches(NOW)
    start = watcher.blocks[0].start
    assert NOW - 12 * HOUR < start < NOW - 11 * HOUR
    watcher.assert_saw(bars, NOW, start)
    assert watcher.notes["bars too old to fetch"] == 4 * (start - START - HOUR) // MINUTE


async def test_a_window_wholly_out_of_reach_gives_no_bars():
    exchange = Exchange(market(2500, "USD"), NOW)
    async with watching({"kraken": exchange}, end=START + 5 * HOUR) as [watcher]:
        await watcher.task
    assert sum(len(block.close) for block in watcher.blocks) == 0
    assert exchange.asked("OHLC") == []
