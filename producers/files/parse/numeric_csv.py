"""A short cut through CSV that is only numbers and commas, as exchanges write it.

With no quotes to heed, every byte up to the comma in ASCII ends a cell, so NumPy finds all the
cells in one pass and Arrow converts just the wanted ones where they lie. That takes half the
time of Arrow's CSV reader, which copies every cell first.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from producers.files.parse.column_as import values

try:  # the public module takes 50 ms to write its docstrings, while the whole replay waits
    from pyarrow._compute import CastOptions, call_function
except ImportError:
    from pyarrow.compute import CastOptions, call_function

_COMMA, _LINE_FEED = b",\n"
_EVERY_OTHER_BIT = b"\x55"


class PlainLines:
    """Whole lines of `width` cells each. Anything else raises `ValueError`."""

    def __init__(self, lines: bytes, width: int) -> None:
        codes = np.frombuffer(lines, np.uint8)
        self._text = pa.py_buffer(lines)
        self._ends = np.flatnonzero(codes <= _COMMA).reshape(-1, width)
        commas = np.count_nonzero(codes == _COMMA)
        if (
            commas != len(self._ends) * (width - 1)
            or (codes[self._ends[:, -1]] != _LINE_FEED).any()
        ):
            raise ValueError("the lines are not plain")

    def __len__(self) -> int:
        return len(self._ends)

    def column(self, number: int, dtype: type[np.generic]) -> Any:
        """One column's numbers."""
        # The text is seen as strings that are by turns a cell and a null, up to the next cell.
        count = 2 * len(self._ends) - 1
        offsets = np.empty(count + 1, np.int32)
        offsets[1::2] = self._ends[:, number]
        if number:
            offsets[::2] = self._ends[:, number - 1] + 1
        else:
            offsets[0], offsets[2::2] = 0, self._ends[:-1, -1] + 1
        valid = pa.py_buffer(_EVERY_OTHER_BIT * (count // 8 + 1))
        cells = pa.Array.from_buffers(
            pa.binary(), count, [valid, pa.py_buffer(offsets), self._text]
        )
        numbers = call_function("cast", [cells], CastOptions.safe(pa.from_numpy_dtype(dtype)))
        return values(numbers, dtype)[::2]
