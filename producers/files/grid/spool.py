"""Somewhere for rows to wait that is not memory."""

import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from producers.files.grid.closes import CLOSE, Closes
from stream.arrays import Ints

_MEMORY_BYTES = 4 << 20
_PIECE_BYTES = 512 * CLOSE.itemsize


@dataclass(frozen=True, slots=True)
class Segment:
    """Rows from `start` on. `open` gives runs of them, each of which comes in time order."""

    start: int
    end: int
    open: Callable[[], list[Iterator[Closes]]]

    def moved(self, move: Callable[[Ints], Ints]) -> "Segment":
        """The same rows at other times. `move` keeps their order."""

        def each(rows: Closes) -> Closes:
            rows = rows.copy()
            rows["time"] = move(rows["time"])
            return rows

        start, last = move(np.array([self.start, self.end - 1])).tolist()
        return Segment(start, last + 1, lambda: [map(each, run) for run in self.open()])


class Spool:
    """A temporary file of sorted runs. It is deleted when the last of its segments is dropped."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def keep(self, rows: Closes) -> Segment:
        """Put away some rows, which are in time order."""
        try:
            with self._lock:
                offset = self._file.seek(0, os.SEEK_END)
                self._file.write(rows.view(np.uint8).data)
        except OSError as error:
            place = f"{tempfile.gettempdir()} (set TMPDIR to sort rows elsewhere)"
            raise OSError(error.errno, error.strerror, place) from None
        end = offset + rows.nbytes
        times = rows["time"]
        return Segment(int(times[0]), int(times[-1]) + 1, lambda: [self._read(offset, end)])

    def _read(self, offset: int, end: int) -> Iterator[Closes]:
        for at in range(offset, end, _PIECE_BYTES):
            with self._lock:
                self._file.seek(at)
                piece = self._file.read(min(_PIECE_BYTES, end - at))
            yield np.frombuffer(piece, CLOSE)
