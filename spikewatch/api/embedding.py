"""Running inside somebody else's process, whose event loop, logs and signals stay theirs."""

import asyncio
import signal
import threading
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

from spikewatch.wiring.brokers import connect
from spikewatch.wiring.process import Process
from stream.roles.service import RunContext
from stream.runtime.settings import Connection, Model
from stream.wire.topics import Topics

_WAKE_SECONDS = 0.1


class Embedded(Process):
    """Runs the roles on a thread with its own event loop, while the caller waits for Ctrl-C."""

    def __init__(self, connection: Connection) -> None:
        self.signal = None
        self._connection = connection

    def run(self, name: str, model: Model, work: Callable[[RunContext], Awaitable[None]]) -> None:
        interrupted = threading.Event()

        async def relay(stop: asyncio.Event) -> None:
            while not interrupted.is_set():
                await asyncio.sleep(_WAKE_SECONDS)
            stop.set()

        async def main() -> None:
            stop = asyncio.Event()
            relaying = asyncio.create_task(relay(stop))
            async with connect(self._connection) as brokers:
                await work(RunContext(brokers, Topics(name), model, stop))
            relaying.cancel()

        with ThreadPoolExecutor(1, "spikewatch") as pool:
            try:
                running = pool.submit(asyncio.run, main())
                # A signal that lands on another thread does not end a wait without a timeout.
                while not running.done():
                    wait([running], _WAKE_SECONDS)
                running.result()
            except KeyboardInterrupt:
                self.signal = signal.SIGINT
            finally:
                interrupted.set()


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C raise. Under `asyncio.run` it would only cancel the task at its next `await`."""
    try:
        asyncio.get_running_loop()
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
    except (RuntimeError, ValueError):  # no loop is running, or this is not the main thread
        before = None
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGINT, before)
