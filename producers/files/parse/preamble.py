"""What stands above a table's rows in text: titles, notes and one or two lines of header."""

import re
from collections.abc import Sequence

from producers.files.parse import headers
from producers.files.parse.cells import MISSING, is_number, is_time
from producers.files.parse.headers import key_of
from producers.files.parse.layout import (
    SYMBOLS,
    Cells,
    Layout,
    by_header,
    by_position,
    find_column,
    is_bar,
)
from producers.files.parse.time_columns import TIMES
from producers.files.unpack.compression import File
from producers.files.unpack.encodings import EmptyFileError, NotBarsError
from producers.symbols import split_pair
from stream.runtime.errors import DataError

_SERIAL_DATE = re.compile(r"[2-6]\d{4}(?:[.,]\d+)?")
_HOW = "write times as ISO 8601 dates or counted from 1970, and prices as numbers"


def find_layout(
    file: File, rows: Sequence[Cells], lines: Sequence[int], values: str
) -> tuple[Layout, int]:
    """The layout, and the number of rows of titles and headers that come before the bars."""
    first = next((i for i, row in enumerate(rows) if is_bar(row)), -1)
    if first < 0:
        raise _without_bars(file, rows, lines)
    # A first bar with a bad time or a bad price must be reported, and not taken for a title.
    time = next(i for i, cell in enumerate(rows[first]) if is_time(cell))
    timed = [i for i in range(first) if time < len(rows[i]) and is_time(rows[i][time])]
    above = [i for i in range(first) if 2 * _filled(rows[i]) >= _filled(rows[first])]
    named = [
        i
        for i in above
        if i not in timed and (not _is_numeric(rows[i]) or key_of(rows[i][0]) in ("", *TIMES))
    ]
    at = max(named, key=lambda i: (_header_score(rows[i], len(rows[first])), i), default=-1)
    for i in range(at + 1, first):
        priced = i in above and any(map(is_number, rows[i])) and key_of(rows[i][0]) not in SYMBOLS
        if priced or (i in timed and len(rows[i]) == len(rows[first])):
            first = i
            break
    sample = [row for row in rows[first:] if _filled(row)]
    if at < 0 or all(cell.strip() in ("", *map(str, range(12))) for cell in rows[at]):
        return by_position(file, sample), first
    tickers = next((rows[i] for i in above if key_of(rows[i][0]) in SYMBOLS and i != at), None)
    header = list(rows[at])
    if tickers and {"close", *headers.ADJUSTED} & set(map(key_of, header)):
        header = [f"{kind} {name}" for kind, name in zip(header, tickers, strict=False)]
    return by_header(file, header, sample, values), first


def _without_bars(file: File, rows: Sequence[Cells], lines: Sequence[int]) -> DataError:
    """A table with the header of bars is no stray, whatever is wrong below it."""
    how = _HOW
    if any(_SERIAL_DATE.fullmatch(row[0].strip()) for row in rows[-2:] if row):
        how = "these look like serial dates, so give the .xlsx, or save that column as dates"
    for at, row in enumerate(rows):
        keys = [key_of(cell) for cell in row]
        if "close" in keys and (time := find_column(keys, TIMES)) is not None:
            below = next((i for i in range(at + 1, len(rows)) if len(rows[i]) == len(row)), None)
            if below is None and not any(map(_filled, rows[at + 1 :])):
                return EmptyFileError(f"{file} has no rows of bars; export it again")
            if below is not None:
                what, column = ("close", keys.index("close"))
                if not is_time(rows[below][time]):
                    what, column = "time", time
                return DataError(
                    f"{file}, line {lines[below]}: the {what} {rows[below][column][:40]!r} cannot "
                    f"be read, nor can the rows after it; {how}"
                )
    if any(
        cell.rstrip().endswith("%") and is_number(cell.rstrip()[:-1])
        for row in rows[-2:]
        for cell in row
    ):
        return NotBarsError(f"{file} has percentages and no prices; pass --values percent")
    return NotBarsError(f"{file} has no row with both a time and a price; {how}")


def _filled(row: Cells) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_numeric(row: Cells) -> bool:
    cells = [cell for cell in row if cell.strip() not in MISSING]
    return 2 * sum(is_number(cell) or is_time(cell) for cell in cells) >= len(cells)


def _header_score(row: Cells, width: int) -> tuple[bool, int, int, bool]:
    keys = {key_of(cell) for cell in row} - {""}
    pairs = sum(split_pair(cell)[1] is not None for cell in row)
    return (
        "close" in keys and bool(keys & {*TIMES, "open", "price"}),
        pairs,
        # A sentence with commas must not beat a header whose column of times has no name.
        min(len(keys) + (not row[0].strip()), width),
        bool(keys & set(TIMES)),
    )
