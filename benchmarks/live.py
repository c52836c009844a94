"""How long `spikewatch live` takes to its first estimate, with slower venues beside Binance.

The exchanges are the tests' loopback ones, so this part needs a checkout. They are asked at the
default pace, and take 150 ms over each answer.
"""

import asyncio
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from statistics import median

from benchmarks.bench import Bench, Figure
from benchmarks.market import market
from stream.runtime.times import DAY, MINUTE, SECOND

_LATENCY = 0.15
_LAPS = 3


def measure(bench: Bench) -> Iterator[Figure]:
    runs = [["binance"], ["binance", "okx", "kraken"], ["binance", "bybit"]]
    folder = bench.scratch / "live"
    laps = [[asyncio.run(_first_estimate(venues, folder)) for venues in runs] for _ in range(_LAPS)]
    alone, *others = map(median, zip(*laps, strict=True))
    for name, seconds in zip(("OKX and Kraken", "a banned Bybit"), others, strict=True):
        detail = f"{seconds:.1f} s / {alone:.1f} s"
        yield Figure(f"beside {name} / Binance alone", seconds / alone, detail, at_most=2)


async def _first_estimate(venues: Sequence[str], folder: Path) -> float:
    """Seconds from the start of the process. Bybit answers everything with 403."""
    stand_ins, loopback = (import_module(f"tests.support.{m}") for m in ("exchanges", "loopback"))
    bars = market(70, 3 * DAY // MINUTE)
    shutil.rmtree(folder, ignore_errors=True)
    async with AsyncExitStack() as stack:
        urls = {}
        for venue in venues:
            quote = "USD" if venue == "kraken" else "USDT"
            listed = replace(bars, symbols=tuple(s.replace("USDT", quote) for s in bars.symbols))
            exchange = stand_ins.Exchange(listed, bars.end - 30 * SECOND)
            exchange.latency = _LATENCY
            if venue == "bybit":
                exchange.fail("/", loopback.status(403))
            urls[venue] = (await stack.enter_async_context(exchange)).url
        began = time.perf_counter()
        process = await asyncio.create_subprocess_exec(
            *(
                sys.executable,
                "-m",
                "spikewatch",
                "live",
                *venues,
                "--top",
                "60",
                f"--out={folder}",
            ),
            *("--rest-urls", ",".join(map("=".join, urls.items()))),
            *("--socket-urls", "binance=" + urls["binance"].replace("http", "ws")),
            *("--metrics", "127.0.0.1:0", "--log-level", "error"),
            stdout=asyncio.subprocess.DEVNULL,
        )
        estimates = folder / "estimates.jsonl"
        try:
            while not (estimates.exists() and estimates.stat().st_size):
                if process.returncode is not None:
                    raise RuntimeError(f"spikewatch live ended with status {process.returncode}")
                await asyncio.sleep(0.02)
            return time.perf_counter() - began
        finally:
            if process.returncode is None:
                process.kill()
            await process.wait()
