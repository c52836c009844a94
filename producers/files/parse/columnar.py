"""Tables in Arrow's columns: Parquet and Feather files, and frames from Python."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import IO, Any

import numpy as np
import pyarrow as pa

from producers.files.options import TableOptions
from producers.files.parse import column_as
from producers.files.parse.head import LATER_ROWS, SAMPLE_ROWS, Cells, Head
from producers.files.parse.layout import Layout
from producers.files.parse.likeness import MOST_COLUMNS
from producers.files.parse.table import Batch, Table
from producers.files.unpack.compression import limit_inflation, unpack
from producers.files.unpack.discovery import Entry
from producers.files.unpack.encodings import EmptyFileError
from stream.runtime.errors import DataError

_BATCH_CELLS = 1 << 17
_LEVELS = re.compile(r"\('([^']*)', '([^']*)'\)")
"""How pandas names a column of two levels in a file."""


class Columnar(Table):
    """A Parquet or Feather file, or a frame."""

    def __init__(self, entry: Entry, options: TableOptions) -> None:
        super().__init__(entry, options)
        self.kind = "frame"
        frame = entry.frame
        self._parts = _in_batches(frame.table.to_batches()) if frame else self._read_file()
        first = next(self._parts, None)
        if first is None or not first.num_columns:
            raise EmptyFileError(f"{self.file} has no rows of bars; export it again")
        self._parts = chain(iter([first]), self._parts)
        with self._reporting():
            whole = frame.table if frame else first
            levels = frame.levels if frame else _levels(first.schema.names)
            head = Head(entry, levels, _first_cells(first), _later_cells(whole))
            self._describe(head, lambda: self._dates(whole), 1)

    def batches(self, layout: Layout) -> Iterator[Batch]:
        row = 1
        for part in self._parts:
            with self._reporting():
                batches = self._read(layout, np.arange(row, row + len(part)), part.column)
            row += len(part)
            yield from batches

    def _dates(self, table: Any) -> Iterator[bytes]:
        for block in self.layout.blocks:
            yield "\n".join(map(str, table.column(block.time[0]).to_pylist())).encode()

    def _read_file(self) -> Iterator[Any]:
        file = self.file
        with ExitStack() as stack, self._reporting():
            source: IO[bytes] = stack.enter_context(file.path.open("rb"))
            if file.member is not None or source.read(2) == b"\x1f\x8b":
                source = stack.enter_context(tempfile.TemporaryFile())
                source.writelines(unpack(file, self.options.max_inflation))
            source.seek(0)
            if source.read(4) == b"PAR1":
                from pyarrow import parquet

                self.kind = "Parquet"
                reader = parquet.ParquetFile(source, buffer_size=1 << 16, pre_buffer=False)
                self._limit(reader.metadata, os.fstat(source.fileno()).st_size)
                parts = reader.iter_batches(_rows(len(reader.schema_arrow)), use_threads=False)
            else:
                self.kind = "Feather"
                reader = pa.ipc.open_file(source, options=pa.ipc.IpcReadOptions(use_threads=False))
                parts = map(reader.get_batch, range(reader.num_record_batches))
            for part in parts:
                # Arrow trusts a file's offsets, and following a damaged one ends the process.
                part.validate(full=True)
                yield from _in_batches([part])

    def _limit(self, metadata: Any, size: int) -> None:
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        # A run of equal values takes no room even before compression, so rows count too.
        stated = sum(max(group.total_byte_size, 8 * group.num_rows) for group in groups)
        limit_inflation(self.file, size, stated, self.options.max_inflation)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeDecodeError, OverflowError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            cause = " ".join(str(error).split())[:100]
            if self.entry.frame:
                raise DataError(f"{self.file} has a column that cannot be read ({cause})") from None
            if self.file.path.stat().st_size == 0:
                raise EmptyFileError(f"{self.file} is empty; export it again") from None
            raise DataError(
                f"{self.file} is not a whole Parquet or Feather file ({cause}); export it again"
            ) from None


def _rows(width: int) -> int:
    return max(256, _BATCH_CELLS // max(1, width))


def _in_batches(parts: list[Any]) -> Iterator[Any]:
    for part in parts:
        rows = _rows(part.num_columns)
        yield from (part.slice(at, rows) for at in range(0, len(part), rows))


def _levels(names: list[str]) -> list[Cells]:
    if names == [str(i) for i in range(len(names))]:
        return [[""] for _ in names]
    found = [_LEVELS.fullmatch(name) for name in names]
    if not any(found):
        return [[name] for name in names]
    return [pair.groups() if pair else ("", name) for pair, name in zip(found, names, strict=True)]


def _first_cells(part: Any) -> list[Cells]:
    """Only so many columns are judged by their numbers, and a few cells do for the rest."""
    cells = []
    for number, column in enumerate(part.columns):
        is_plain = number > 2 * MOST_COLUMNS and pa.types.is_floating(column.type)
        some = _stripped(column.slice(0, 12 if is_plain else SAMPLE_ROWS))
        cells.append(some + [""] * (min(len(part), SAMPLE_ROWS) - len(some)))
    return [*cells]


def _later_cells(table: Any) -> list[Cells]:
    step = max(1, (len(table) - SAMPLE_ROWS) // LATER_ROWS)
    rows = range(SAMPLE_ROWS, len(table), step) if table.num_columns < MOST_COLUMNS else ()
    parts = [table.slice(row, 1) for row in rows]
    parts = [part.to_batches()[0] if isinstance(part, pa.Table) else part for part in parts]
    return [
        []
        if pa.types.is_floating(kind)
        else [text for part in parts for text in _stripped(part.column(number))]
        for number, kind in enumerate(table.schema.types)
    ]


def _stripped(array: Any) -> list[str]:
    return [text.strip() for text in column_as.texts(array)]
