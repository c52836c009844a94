"""Tables in Parquet and Feather."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import IO, Any

import numpy as np
import pyarrow as pa

from producers.files.options import TableOptions
from producers.files.parse import cells
from producers.files.parse.layout import Layout, by_header, by_position
from producers.files.parse.table import Batch, bad_cell, floats, side_by_side, values
from producers.files.unpack.compression import File, limit_inflation, unpack
from producers.files.unpack.encodings import EmptyFileError
from stream.arrays import Floats, Ints
from stream.runtime.errors import DataError
from stream.runtime.times import DAY

_BATCH_CELLS = 1 << 17
_SAMPLE_ROWS = 12
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_YEARS_1900_TO_2200 = (-2_208_988_800, 7_258_118_400)


class Columnar:
    """A Parquet or Feather file."""

    unit = "row"
    is_legacy_text = False
    unread_from = None

    def __init__(self, file: File, options: TableOptions) -> None:
        self._file, self._options = file, options
        self._kind = ""
        self._parts = self._read()
        first = next(self._parts, None)
        if first is None:
            raise EmptyFileError(f"{file} has no rows of bars; export it again")
        self._parts = chain(iter([first]), self._parts)
        with self._reporting():
            names = first.schema.names
            sample = list(zip(*map(_texts, first.slice(0, _SAMPLE_ROWS).columns), strict=True))
        numbered = names == [str(i) for i in range(len(names))]
        self.layout = (
            by_position(file, sample)
            if numbered
            else by_header(file, names, sample, options.values)
        )
        self.form = f"{self.layout.form} {self._kind}"
        self._has_local_dates = _are_local_midnights(first.column(self.layout.time))
        example = sample[0][self.layout.time]
        self._order = cells.MONTHS if cells.is_compact_month(example) else options.date_order
        if self._order is None and cells.needs_date_order(example):
            raise DataError(
                f"{file}, row 1: {example!r} may have the day or the month first; "
                "pass --date-order dmy or --date-order mdy"
            )

    def batches(self, layout: Layout) -> Iterator[Batch]:
        row = 1
        for part in self._parts:
            with self._reporting():
                batch = self._parse(layout, part, row)
            row += len(part)
            yield batch

    def _read(self) -> Iterator[Any]:
        with ExitStack() as stack, self._reporting():
            source: IO[bytes] = stack.enter_context(self._file.path.open("rb"))
            if self._file.member is not None or source.read(2) == b"\x1f\x8b":
                source = stack.enter_context(tempfile.TemporaryFile())
                source.writelines(unpack(self._file, self._options.max_inflation))
            source.seek(0)
            if source.read(4) == b"PAR1":
                from pyarrow import parquet

                self._kind = "Parquet"
                reader = parquet.ParquetFile(source, buffer_size=1 << 16, pre_buffer=False)
                self._limit(reader.metadata, os.fstat(source.fileno()).st_size)
                rows = max(256, _BATCH_CELLS // max(1, len(reader.schema_arrow)))
                parts = reader.iter_batches(rows, use_threads=False)
            else:
                self._kind = "Feather"
                reader = pa.ipc.open_file(source, options=pa.ipc.IpcReadOptions(use_threads=False))
                rows = max(256, _BATCH_CELLS // max(1, len(reader.schema)))
                parts = map(reader.get_batch, range(reader.num_record_batches))
            for part in parts:
                # Arrow trusts a file's offsets, and following a damaged one ends the process.
                part.validate(full=True)
                yield from (part.slice(at, rows) for at in range(0, len(part), rows))

    def _limit(self, metadata: Any, size: int) -> None:
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        # A run of equal values takes no room even before compression, so rows count too.
        stated = sum(max(group.total_byte_size, 8 * group.num_rows) for group in groups)
        limit_inflation(self._file, size, stated, self._options.max_inflation)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeDecodeError, OverflowError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            if self._file.path.stat().st_size == 0:
                raise EmptyFileError(f"{self._file} is empty; export it again") from None
            cause = " ".join(str(error).split())[:100]
            raise DataError(
                f"{self._file} is not a whole Parquet or Feather file ({cause}); export it again"
            ) from None

    def _parse(self, layout: Layout, part: Any, row: int) -> Batch:
        def numbers(column: int | None, what: str) -> Any:
            return None if column is None else self._numbers(part.column(column), what, row)

        return Batch(
            np.arange(row, row + len(part)),
            self._times(layout, part, row),
            side_by_side([numbers(column, "close") for column in layout.closes]),
            None if layout.symbol is None else _texts(part.column(layout.symbol)),
            numbers(layout.volume, "volume"),
            numbers(layout.quote_volume, "quote volume"),
        )

    def _numbers(self, array: Any, what: str, row: int) -> Floats:
        if dtype := _dtype(array):
            return floats(array, dtype)
        mark = "," if self._options.decimal == "comma" else "."
        numbers = self._each(_texts(array), lambda t: cells.parse_number(t, mark), what, row)
        return np.array(numbers, np.float64)

    def _times(self, layout: Layout, part: Any, row: int) -> Ints:
        array = part.column(layout.time)
        if self._has_local_dates:  # a daily bar stays on its own date
            array = _local(array)
        if layout.clock is None and not array.null_count:
            dtype = _dtype(array)
            times = cells.from_epochs(values(array, dtype)) if dtype else _milliseconds(array)
            if times is not None:
                return times
        texts = _texts(array)
        if layout.clock is not None:
            clocks = _texts(part.column(layout.clock))
            texts = [f"{day[:10]} {clock}" for day, clock in zip(texts, clocks, strict=True)]
        moments = self._each(texts, lambda text: cells.parse_moment(text, self._order), "time", row)
        return np.array(moments, np.int64)

    def _each(
        self, texts: list[str], parse: Callable[[str], float], what: str, row: int
    ) -> list[float]:
        parsed = {}
        for text in dict.fromkeys(texts):
            try:
                parsed[text] = parse(text)
            except ValueError as error:
                place = f"{self._file}, row {row + texts.index(text)}"
                raise bad_cell(place, what, text, error) from None
        return [parsed[text] for text in texts]


def _dtype(array: Any) -> type[np.generic] | None:
    kind = array.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        letter = "f" if pa.types.is_floating(kind) else str(kind)[0]
        return np.dtype(f"{letter}{kind.byte_width}").type
    return None


def _are_local_midnights(array: Any) -> bool:
    if getattr(array.type, "tz", None) in (None, "UTC") or array.null_count:
        return False
    try:
        times = _milliseconds(_local(array))
    except pa.ArrowException:  # the zone is unknown here
        return False
    return times is not None and not (times % DAY).any() and len(np.unique(times)) > 2


def _local(array: Any) -> Any:
    from pyarrow import compute

    return compute.local_timestamp(array)


def _milliseconds(array: Any) -> Ints | None:
    """The times of a timestamp or date column, if it is one and they are believable."""
    if pa.types.is_timestamp(array.type):
        counts, per_second = values(array, np.int64), _PER_SECOND[array.type.unit]
    elif pa.types.is_date32(array.type):
        counts, per_second = values(array, np.int32).astype(np.int64) * DAY, 1000
    else:
        return None
    low, high = (limit * per_second for limit in _YEARS_1900_TO_2200)
    if counts.min() < low or counts.max() >= high:
        return None
    times: Ints = counts * 1000 if per_second == 1 else counts // (per_second // 1000)
    return times


def _texts(array: Any) -> list[str]:
    if pa.types.is_timestamp(array.type):
        # Arrow's own conversion would need pandas, or a database of time zones.
        moments = np.datetime_as_string(values(array, np.int64).view(f"M8[{array.type.unit}]"))
        return [str(m) if cell.is_valid else "" for m, cell in zip(moments, array, strict=True)]
    if pa.types.is_nested(array.type) or pa.types.is_duration(array.type):
        return ["..."] * len(array)
    return ["" if cell is None else str(cell) for cell in array.to_pylist()]
