"""A pandas, Polars or Arrow frame as an Arrow table with its headings, mostly without a copy."""

import sys
from typing import Any

import pyarrow as pa

from producers.files import Frame
from stream.runtime.errors import DataError

Column = tuple[tuple[str, ...], Any]


def is_frame(thing: object) -> bool:
    return (
        _is(thing, "pandas", "DataFrame", "Series")
        or _is(thing, "polars", "DataFrame", "LazyFrame")
        or isinstance(thing, pa.Table)
    )


def as_frame(frame: Any, name: str) -> Frame:
    """The rows keep their order, so that an error can count them."""
    if _is(frame, "polars", "LazyFrame"):
        frame = frame.collect()
    if _is(frame, "polars", "DataFrame"):
        frame = frame.to_arrow()
    if isinstance(frame, pa.Table):
        columns = _named(
            [((label,), frame.column(i)) for i, label in enumerate(frame.schema.names)]
        )
    else:
        columns = _from_pandas(frame)
    if not len(frame) or not columns:
        raise DataError(f"{name} is empty; give it a row for each bar")
    levels, arrays = zip(*columns, strict=True)
    table = pa.table(list(map(_plain, arrays)), [str(i) for i in range(len(arrays))])
    return Frame(name, table.combine_chunks(), levels)


def _is(thing: object, library: str, *classes: str) -> bool:
    """A library that was never imported has made no frame, so it is not imported to ask."""
    module = sys.modules.get(library)
    return module is not None and isinstance(thing, tuple(getattr(module, c) for c in classes))


def _from_pandas(frame: Any) -> list[Column]:
    if frame.ndim == 1:
        frame = frame.to_frame("close" if frame.index.nlevels > 1 else frame.name)
    depth = frame.columns.nlevels
    columns = _named([(_levels(label, depth), _to_arrow(cells)) for label, cells in frame.items()])
    # Where `read_csv` made an index of the first column, its headings name the levels.
    upper = _levels(tuple(frame.columns.names), depth)[:-1]
    return [((*upper, name), array) for name, array in _index(frame.index, columns)] + columns


def _named(columns: list[Column]) -> list[Column]:
    """The reader takes a column without a name for row numbers, which prices are not."""
    named = []
    for number, (levels, array) in enumerate(columns, 1):
        is_nameless = not any(map(str.isalnum, "".join(levels))) and pa.types.is_floating(
            array.type
        )
        named.append(((*levels[:-1], f"column {number}") if is_nameless else levels, array))
    return named


def _index(index: Any, columns: list[Column]) -> list[tuple[str, Any]]:
    """An index may hold the times and the symbols, and is never an asset."""
    levels = [_plain(_to_arrow(index.get_level_values(n))) for n in range(index.nlevels)]
    has_times = any(_is_time(array) for array in (*levels, *(array for _, array in columns)))
    named = []
    for name, level in zip(index.names, levels, strict=True):
        name = "" if name is None else str(name)
        if _is_time(level):
            named.append((name or "timestamp", level))
        elif len(levels) == 2 and any(map(_is_time, levels)) and not pa.types.is_time(level.type):
            named.append(
                (name if name and not pa.types.is_integer(level.type) else "symbol", level)
            )
        elif (
            not (pa.types.is_integer(level.type) or pa.types.is_floating(level.type))
            or not has_times
        ):
            named.append((name, level))
    return named


def _levels(label: object, depth: int) -> tuple[str, ...]:
    parts = label if isinstance(label, tuple) else (label,)
    texts = tuple("" if part is None else str(part) for part in parts)
    return texts if len(texts) == depth else (" ".join(texts),)


def _to_arrow(values: Any) -> Any:
    pandas = sys.modules["pandas"]
    if isinstance(values.dtype, pandas.PeriodDtype):
        # A week, a month or a year is known on its last day.
        periods = pandas.PeriodIndex(values)
        opens, last_days = periods.to_timestamp(), periods.to_timestamp(how="end").normalize()
        values = opens.where(opens >= last_days, last_days)
    elif isinstance(values.dtype, pandas.SparseDtype):
        values = values.to_numpy()
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        # Cells of mixed types go as text, and the reader names one that it cannot use.
        cells = zip(values, pandas.isna(values), strict=True)
        return pa.array([None if missing else str(cell) for cell, missing in cells], pa.string())


def _plain(array: Any) -> Any:
    if pa.types.is_dictionary(array.type):
        chunks = array.chunks if isinstance(array, pa.ChunkedArray) else [array]
        array = pa.chunked_array([_plain(c.dictionary).take(c.indices) for c in chunks])
    return array.cast(pa.large_string()) if pa.types.is_string_view(array.type) else array


def _is_time(array: Any) -> bool:
    return bool(pa.types.is_timestamp(array.type) or pa.types.is_date(array.type))
