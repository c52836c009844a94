"""What every format is parsed into, and how Arrow's columns become NumPy's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from producers.files.parse.layout import Layout
from stream.arrays import Flags, Floats, Ints
from stream.runtime.errors import DataError


@dataclass(frozen=True, slots=True)
class Batch:
    """Some rows of a table. `close` has a column for each of the layout's, with NaN for a gap."""

    line: Ints
    time: Ints
    close: Floats
    symbols: Sequence[str] | None = None
    volume: Floats | None = None
    quote_volume: Floats | None = None


class Table(Protocol):
    """A file whose first rows have been looked at."""

    @property
    def layout(self) -> Layout: ...

    @property
    def form(self) -> str:
        """Such as "freqtrade JSON"."""

    @property
    def unit(self) -> str:
        """What `Batch.line` counts: "line" or "row"."""

    @property
    def is_legacy_text(self) -> bool:
        """Whether the text so far had bytes that are not UTF-8."""

    @property
    def unread_from(self) -> int | None:
        """The line at which a footer or a second table begins, if `batches` met one."""

    def batches(self, layout: Layout) -> Iterator[Batch]:
        """Parse the file, once. `layout` is the table's own, less the columns not wanted."""


def bad_cell(place: str, what: str, text: str, cause: ValueError) -> DataError:
    return DataError(f"{place}: the {what} {text.strip()[:40]!r} {cause}; mend or delete that row")


def values(array: Any, dtype: type[np.generic]) -> Any:
    """An Arrow array's values, nulls and all. Its own `to_numpy` would import pandas."""
    size = np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * size)


def floats(array: Any, dtype: type[np.generic] = np.float64) -> Floats:
    """An Arrow array of numbers, with NaN for each null."""
    numbers: Floats = values(array, dtype).astype(np.float64, copy=False)
    return np.where(_valid(array), numbers, np.nan) if array.null_count else numbers


def side_by_side(columns: Sequence[Floats]) -> Floats:
    return columns[0][:, None] if len(columns) == 1 else np.stack(columns, axis=1)


def _valid(array: Any) -> Flags:
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)
