"""What the stand-ins for exchanges and archives share: a server on 127.0.0.1 that can misbehave."""

import asyncio

import numpy as np
from aiohttp import web

from stream.market.bars import Bars
from stream.runtime.times import MINUTE
from tests.support.cli import command, environment


class Server:
    """Answers with `self.answer`, unless one of `faults` returns a response first."""

    def __init__(self):
        self.faults = []
        self.requests = []
        self.latency = 0
        self._runner = None

    async def __aenter__(self):
        app = web.Application()
        app.router.add_get("/{path:.*}", self._handle)
        self._runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.05, handler_cancellation=True
        )
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    def fail(self, text, response, times=None):
        """Answer requests whose address holds `text` with `response(request)`: always, or a few."""
        left = [times]

        def fault(request):
            if text in request.path_qs and left[0] != 0:
                left[0] = left[0] and left[0] - 1
                return response(request)
            return None

        self.faults.append(fault)

    def asked(self, text):
        return [path for path in self.requests if text in path]

    async def _handle(self, request):
        self.requests.append(request.path_qs)
        if self.latency:
            await asyncio.sleep(self.latency)
        for fault in self.faults:
            if (response := fault(request)) is not None:
                return await response if asyncio.iscoroutine(response) else response
        return await self.answer(request)


def status(code, **headers):
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return lambda request: web.Response(status=code, headers=named)


def body(content):
    return lambda request: web.Response(body=content)


async def hang(request):
    await asyncio.Event().wait()


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.002)


async def spikewatch(*words, cwd=None):
    """Run the real command while this loop keeps serving. Gives the status and all the output."""
    process = await asyncio.create_subprocess_exec(
        *command(*words),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
        env=environment(no_proxy="127.0.0.1", COLUMNS="200"),
        cwd=cwd,
    )
    try:
        output, _ = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    return process.returncode, output.decode()


def random_bars(symbols, start, count, interval=MINUTE, quiet=0.03, seed=0):
    """Prices with one common factor, and some bars without a trade for all but the first pair."""
    rng = np.random.default_rng(seed)
    returns = 1e-3 * (rng.normal(size=(count, 1)) + rng.normal(size=(count, len(symbols))))
    close = np.round(100 * np.exp(returns.cumsum(axis=0)), 6)
    close[:, 1:][rng.random((count, len(symbols) - 1)) < quiet] = np.nan
    return Bars(tuple(symbols), start, interval, close)


def with_peg_and_copy(bars, pegged, copy, original):
    """Make one column a stablecoin, and another a thinly traded wrapper of a third."""
    rng = np.random.default_rng(1)
    count = len(bars.close)
    bars.close[:, pegged] = 1 + 1e-4 * rng.integers(-1, 2, count)
    bars.close[:, copy] = 1.07 * bars.close[:, original] * (1 + 1e-4 * rng.normal(size=count))
    bars.close[rng.random(count) < 0.02, copy] = np.nan
    return bars
