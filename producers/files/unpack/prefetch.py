"""Reading in the background, so that it overlaps whatever is done with the result."""

import os
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from queue import Queue
from typing import TypeVar

from stream.arrays import reuse_freed_memory

T = TypeVar("T")

_MAX_WORKERS = 4


@contextmanager
def workers() -> Iterator[Executor]:
    """Threads to inflate and parse in, which for the most part is done outside Python's lock."""
    reuse_freed_memory()
    pool = ThreadPoolExecutor(min(_MAX_WORKERS, os.cpu_count() or 1), "parse")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def one_ahead(items: Iterator[T], pool: Executor) -> Iterator[T]:
    """The same items, each made in the pool while the one before is in use."""
    item = next(items, None)  # in the pool, the first would wait behind other files' second
    while item is not None:
        coming = pool.submit(next, items, None)
        yield item
        item = coming.result()


def read_ahead(items: Generator[T, None, None], depth: int) -> Generator[T, None, None]:
    """The same items, made up to `depth` ahead by a thread. An error comes in its turn."""
    queue: Queue[tuple[T] | BaseException | None] = Queue(depth)
    closed = threading.Event()

    def work() -> None:
        try:
            with closing(items):
                for item in items:
                    queue.put((item,))
                    if closed.is_set():
                        return
            queue.put(None)
        except BaseException as error:
            queue.put(error)

    thread = threading.Thread(target=work, name="read-ahead", daemon=True)
    thread.start()
    try:
        while (message := queue.get()) is not None:
            if isinstance(message, BaseException):
                raise message
            yield message[0]
    finally:
        closed.set()
        # The thread puts at most once more, and now there is room for that.
        while not queue.empty():
            queue.get()
        # A daemon thread that is inside Arrow when Python exits can abort the process.
        if thread is not threading.current_thread():
            thread.join()
