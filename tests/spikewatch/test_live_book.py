"""`live --book`, with the file edited while it runs."""

import asyncio

from consumers.assets_file import read_assets
from stream.runtime.times import MINUTE, SECOND, format_time
from tests.support.cli import estimates
from tests.support.exchanges import Exchange, flags
from tests.support.loopback import random_bars, spikewatch, until
from tests.support.watching import COINS, START


async def test_a_live_run_takes_up_an_edit_and_keeps_its_table_current(tmp_path):
    bars = random_bars([f"{coin}USDT" for coin in COINS], START, 260)
    book, out = tmp_path / "book.csv", tmp_path / "out"
    book.write_text(f"{COINS[0].lower()}/usdt 1,000\n")

    def held():
        return [row["position"] for row in read_assets(out) if row["position"]]

    async def edit(exchange):
        await until(lambda: held() == [1000] and exchange.listening)
        book.write_text(f"{COINS[1]} (250)\n")
        while held() != [-250]:
            await exchange.tick(5)
            await asyncio.sleep(1)
        await exchange.tick((bars.end - exchange.now) // MINUTE + 1)

    words = "--warmup", "1h", "--round", "5m", "--metrics", "127.0.0.1:0", "--no-report"
    span = "--start", format_time(START), "--end", format_time(bars.end)
    async with (
        Exchange(bars, START + 100 * MINUTE + 9 * SECOND) as exchange,
        asyncio.TaskGroup() as group,
    ):
        editing = group.create_task(edit(exchange))
        live = "live", "binance", *flags({"binance": exchange}), "--book", book, "--out", out
        code, output = await spikewatch(*live, *words, *span)
        editing.cancel()
    assert code == 0, output
    changed = next(one for one in estimates(out) if one["book_since"])
    assert (changed["book_since"], changed["book_gross"]) == (changed["time"], 250)
    assert estimates(out)[0]["book_gross"] == 1000
