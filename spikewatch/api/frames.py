"""A pandas, Polars or Arrow frame as a plain table, which the reader of files then takes."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from stream.runtime.errors import DataError

Column = tuple[str, Any]


def is_frame(thing: object) -> bool:
    return (
        _is(thing, "pandas", "DataFrame", "Series")
        or _is(thing, "polars", "DataFrame", "LazyFrame")
        or isinstance(thing, pa.Table)
    )


def save_frame(frame: Any, path: Path) -> None:
    """Write `frame` as Feather, with its rows in their order so that an error can count them."""
    if _is(frame, "polars", "LazyFrame"):
        frame = frame.collect()
    if _is(frame, "polars", "DataFrame"):
        frame = frame.to_arrow()
    if isinstance(frame, pa.Table):
        columns = _named(zip(frame.column_names, frame.columns, strict=True))
    else:
        columns = _from_pandas(frame)
    if not len(frame) or not columns:
        raise DataError(f"{path} is empty; give it a row for each bar")
    names, arrays = zip(*_name_long([(name, _plain(a)) for name, a in columns]), strict=True)
    table = pa.Table.from_arrays(list(arrays), list(names))
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table, max_chunksize=1 << 16)


def _is(thing: object, library: str, *classes: str) -> bool:
    """A library that was never imported has made no frame, so it is not imported to ask."""
    module = sys.modules.get(library)
    return module is not None and isinstance(thing, tuple(getattr(module, c) for c in classes))


def _from_pandas(frame: Any) -> list[Column]:
    if frame.ndim == 1:
        frame = frame.to_frame("close" if frame.index.nlevels > 1 else frame.name)
    columns = _named((_label(label), _to_arrow(values)) for label, values in frame.items())
    return [*_index_columns(frame.index, columns), *columns]


def _named(columns: Iterable[Column]) -> list[Column]:
    """The reader takes a column without a name for row numbers, which prices are not."""
    named = []
    for number, (name, array) in enumerate(columns, 1):
        nameless = not any(map(str.isalnum, name)) and pa.types.is_floating(array.type)
        named.append((f"column {number}" if nameless else name, array))
    return named


def _index_columns(index: Any, columns: list[Column]) -> list[Column]:
    """An index may hold the times and the symbols, and is never an asset."""
    levels = [_to_arrow(index.get_level_values(level)) for level in range(index.nlevels)]
    times = [level for level in levels if _is_time(level)]
    if len(levels) == 2 and len(times) == 1:
        symbols = next(level for level in levels if level is not times[0])
        return [("timestamp", times[0]), ("symbol", symbols)]
    timed = bool(times) or any(_is_time(array) for _, array in columns)
    named = []
    for name, level in zip(index.names, levels, strict=True):
        if _is_time(level):
            named.append(("timestamp", level))
        elif _is_text(_plain(level)):
            named.append((_label(name), level))
        elif not timed:
            named.append(("", level))  # times counted from 1970, or else row numbers
    return named


def _label(label: object) -> str:
    """A label of several levels, such as ("Close", "AAPL"), is joined as in a file's header."""
    parts = label if isinstance(label, tuple) else (label,)
    return " ".join(str(part) for part in parts if part is not None).strip()


def _to_arrow(values: Any) -> Any:
    pandas = sys.modules["pandas"]
    if isinstance(values.dtype, pandas.PeriodDtype):
        values = pandas.PeriodIndex(values).to_timestamp()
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


def _name_long(columns: list[Column]) -> list[Column]:
    """Name the symbols and the numbers of a long frame, whatever the user calls them.

    A file is judged by its first rows, but here every row shows whether the times repeat.
    """
    times = [i for i, (_, array) in enumerate(columns) if _is_time(array)]
    texts = [i for i, (name, array) in enumerate(columns) if _is_text(array) or name == "symbol"]
    if len(times) != 1 or len(texts) != 1:
        return columns
    time, symbols = columns[times[0]][1], columns[texts[0]][1]
    if 4 * _distinct(time) > 3 * len(time) or _distinct(symbols) < 2:
        return columns
    names = {texts[0]: "symbol"}
    if len(columns) == 3:
        names |= {i: "close" for i in range(3) if i not in (*times, *texts)}
    return [(names.get(i, name), array) for i, (name, array) in enumerate(columns)]


def _distinct(array: Any) -> int:
    return int(pc.count_distinct(array).as_py())


def _is_time(array: Any) -> bool:
    return bool(pa.types.is_timestamp(array.type) or pa.types.is_date(array.type))


def _is_text(array: Any) -> bool:
    return bool(pa.types.is_string(array.type) or pa.types.is_large_string(array.type))
