"""Reading in a child process, which does not contend for this interpreter's lock as threads do."""

import gc
import os
import pickle
import signal
import socket
import sys
import threading
import traceback
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn, TypeVar

T = TypeVar("T")

_STOPS = {signal.SIGINT, signal.SIGTERM}
_NICENESS = 5
"""The parent's one thread sets the pace, and would otherwise share its core with the child's."""


def can_fork() -> bool:
    """A fork copies other threads' locks and not the threads. On macOS it is never safe."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def in_child(items: Iterator[T], name: str) -> Iterator[Generator[T, None, None]]:
    """The same items, made by a fork that starts at once. An error comes in its turn.

    The child ends with the block, or with this process however that ends. `name` is what is read.
    """
    ours, theirs = socket.socketpair()
    with ours:
        # The child never unblocks these: a Ctrl-C goes to both, and the parent stops in order.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
        try:
            # Python warns of the idle threads of Arrow and BLAS, which both prepare for a fork.
            with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                if not (child := os.fork()):
                    ours.close()
                    _send(items, theirs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        try:
            yield _receive(ours, name)
        finally:
            # A parent that ignores SIGCHLD has no child to wait for.
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _send(items: Iterator[object], parent: socket.socket) -> NoReturn:
    def end_with_parent() -> None:
        with suppress(OSError):
            parent.recv(1)
        os._exit(0)

    def send(message: tuple[object] | Exception | None) -> None:
        parent.sendall(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    try:
        os.nice(_NICENESS)
        gc.freeze()  # a collection would copy every page that is shared with the parent
        threading.Thread(target=end_with_parent, daemon=True).start()
        for item in items:
            send((item,))
        send(None)
    except Exception as error:
        error.add_note("".join(traceback.format_tb(error.__traceback__)))
        send(error)
    finally:
        os._exit(0)


def _receive(child: socket.socket, name: str) -> Generator[T, None, None]:
    with child.makefile("rb") as messages:
        while True:
            try:
                message = pickle.load(messages)
            except (EOFError, pickle.UnpicklingError):
                raise ChildProcessError(
                    f"the process that read {name} was killed, perhaps for lack of memory"
                ) from None
            if message is None:
                return
            if isinstance(message, Exception):
                raise message
            yield message[0]
