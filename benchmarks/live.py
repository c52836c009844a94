"""How long `spikewatch live` takes to tell of an open sell-off, and to know all three answers.

The exchanges are the tests' loopback ones, so this part needs a checkout. They are asked at the
default pace, and take 150 ms over each answer.
"""

import asyncio
import json
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.bench import Bench, Figure
from benchmarks.market import market
from stream.runtime.times import DAY, MINUTE, SECOND, now, parse_time

_LATENCY = 0.15
_TARGET_SECONDS = 120
_PAIRS = {"binance": 60, "binance-usdm": 60, "bybit": 60, "okx": 60, "coinbase": 60, "kraken": 15}
_HISTORY, _FUTURE = 10 * DAY // MINUTE, 30


class Waits(NamedTuple):
    """In seconds from the start of the process."""

    selloff: float
    answers: float

    def __str__(self) -> str:
        return f"sell-off {self.selloff:.0f} s, all answers {self.answers:.0f} s"


def measure(bench: Bench) -> Iterator[Figure]:
    folder, alone = bench.scratch / "live", {}
    for venue, pairs in _PAIRS.items():
        alone[venue] = waits = asyncio.run(_start([venue], pairs, folder))
        name = f"{venue}, {pairs} pairs: answers / two minutes"
        yield Figure(name, waits.answers / _TARGET_SECONDS, str(waits), at_most=1)
    for name, others in {"OKX and Kraken": ["okx", "kraken"], "a banned Bybit": ["bybit"]}.items():
        waits = asyncio.run(_start(["binance", *others], 60, folder, banned="bybit"))
        ratio = waits.answers / alone["binance"].answers
        yield Figure(f"beside {name} / Binance alone", ratio, str(waits), at_most=2)


async def _start(venues: Sequence[str], pairs: int, folder: Path, banned: str = "") -> Waits:
    """The market fell ten minutes ago. A `banned` venue answers everything with 403."""
    stand_ins, loopback = (import_module(f"tests.support.{m}") for m in ("exchanges", "loopback"))
    moment = now()
    bars = market(pairs + 10, _HISTORY + _FUTURE)
    bars = replace(bars, start=moment - moment % MINUTE - _HISTORY * MINUTE)
    bars.close[_HISTORY - 10 :] *= 0.95
    shutil.rmtree(folder, ignore_errors=True)
    async with AsyncExitStack() as stack:
        urls = {}
        for venue in venues:
            quote = "USD" if venue in ("kraken", "coinbase") else "USDT"
            listed = replace(bars, symbols=tuple(s.replace("USDT", quote) for s in bars.symbols))
            exchange = stand_ins.Exchange(listed, moment)
            exchange.latency = _LATENCY
            if venue == banned:
                exchange.fail("/", loopback.status(403))
            urls[venue] = (await stack.enter_async_context(exchange)).url
            stack.callback(asyncio.create_task(_keep_time(exchange)).cancel)
        words = ["live", *venues, f"--top={pairs}", f"--out={folder}", "--log-level=error"]
        words += ["--metrics=127.0.0.1:0", "--rest-urls", ",".join(map("=".join, urls.items()))]
        if venues[0] in stand_ins.BINANCE:
            words.append(f"--socket-urls={venues[0]}={urls[venues[0]].replace('http', 'ws')}")
        began = time.perf_counter()
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "spikewatch", *words, stdout=asyncio.subprocess.DEVNULL
        )
        try:
            waits = []
            for has_come in (_selloff, _answers):
                while not has_come(folder):
                    if process.returncode is not None:
                        raise RuntimeError(f"spikewatch live ended with {process.returncode}")
                    await asyncio.sleep(0.1)
                waits.append(time.perf_counter() - began)
            return Waits(*waits)
        finally:
            if process.returncode is None:
                process.kill()
            await process.wait()


async def _keep_time(exchange: Any) -> None:
    while True:
        await asyncio.sleep(0.2)
        if now() // MINUTE > exchange.now // MINUTE:
            await exchange.tick()
        exchange.now = max(exchange.now, now() // SECOND * SECOND)


def _selloff(folder: Path) -> bool:
    return _latest(folder / "events.jsonl").get("level") in ("warning", "critical")


def _answers(folder: Path) -> bool:
    estimate = _latest(folder / "estimates.jsonl")
    known = None not in map(estimate.get, ("stress", "fragility_shift", "value_at_risk"))
    return known and now() - parse_time(estimate["time"]) < 18 * MINUTE


def _latest(path: Path) -> dict[str, Any]:
    """The last whole line."""
    lines = path.read_bytes().rsplit(b"\n", 2)[:-1] if path.exists() else []
    return dict(json.loads(lines[-1])) if lines else {}
