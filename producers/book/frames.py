"""From a book in Python to its cells. Neither pandas nor Polars is imported."""

from collections.abc import Mapping
from typing import Any

from producers.book.table import Table, cell_text, has_headings, table_of_cells
from stream.runtime.errors import SettingsError


def table_of_object(book: Any) -> Table:
    """From {symbol: value}, {venue: {symbol: value}}, a Series or a frame.

    A frame has the columns of a file, or else times for its index and a column for each symbol.
    """
    rows: list[Any]
    if hasattr(book, "iter_rows"):
        rows = [book.columns, *book.iter_rows()]
    elif hasattr(book, "itertuples"):
        index = [name or "" for name in book.index.names]
        rows = [[*index, *book.columns], *book.reset_index(allow_duplicates=True).to_numpy(object)]
        if book.index.dtype.kind == "M":
            rows[0][0] = "time"
            if not has_headings(list(map(cell_text, rows[0]))):
                held = book.fillna(0).stack().items()
                rows = [("time", "symbol", "value"), *((*key, value) for key, value in held)]
    elif isinstance(book, Mapping) and any(hasattr(part, "items") for part in book.values()):
        rows = [("venue", "symbol", "value")]
        rows += [(venue, *item) for venue, part in book.items() for item in _items(part)]
    else:
        rows = [("symbol", "value"), *_items(book)]
    cells = [list(map(cell_text, row)) for row in rows]
    return table_of_cells("the book, row", cells, first=0)


def _items(book: Any) -> list[tuple[object, object]]:
    if not hasattr(book, "items"):
        raise SettingsError(
            f"a book cannot be read from this {type(book).__name__}; give {{symbol: value}}, "
            "a Series, a frame or a path"
        )
    return list(book.items())
