import pytest

from stream.market.bars import Bars
from stream.runtime.errors import DataError
from stream.runtime.times import MINUTE
from tests.support.exchanges import Exchange
from tests.support.loopback import random_bars, status, until
from tests.support.watching import COINS, NOW, START, market, watching


def down(bars):
    exchange = Exchange(bars, NOW)
    exchange.fail("/", status(503))
    return exchange


@pytest.mark.parametrize("resume", [None, START + 40 * MINUTE])
async def test_a_venue_that_was_down_joins_with_the_others_assets_and_all_its_bars(resume):
    kraken = down(random_bars(["ADAUSD", "BTCUSD", "ETHUSD", "XMRUSD"], START, 300))
    exchanges = {"kraken": kraken, "binance": Exchange(market(), NOW)}
    async with watching(exchanges, resume=resume, symbols=COINS) as [late, punctual]:
        await punctual.reaches(NOW)
        await until(lambda: late.notes["failed requests"])
        assert late.blocks == []
        await kraken.tick(5)
        kraken.faults.clear()
        await late.reaches(kraken.now)
    shared = Bars(kraken.bars.symbols[:3], START, MINUTE, kraken.bars.close[:, :3])
    late.assert_saw(shared, kraken.now, resume or START)


async def test_a_late_venue_without_the_assets_ends_alone():
    futures = down(random_bars(["BTCUSDT", "XMRUSDT"], START, 300))
    exchanges = {"binance-usdm": futures, "binance": Exchange(market(), NOW)}
    async with watching(exchanges, symbols=COINS) as [late, _]:
        futures.faults.clear()
        with pytest.raises(DataError, match="only 1 of the assets can be watched on binance-usdm"):
            await late.task
