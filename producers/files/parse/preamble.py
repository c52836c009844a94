"""What stands above a table's rows in text: titles, notes and one or two rows of headings."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from producers.files.options import Columns
from producers.files.parse.cells import is_missing, is_number, is_time, is_year
from producers.files.parse.head import Cells, Head, filled_in
from producers.files.parse.vocabulary import field_of, key_of
from producers.files.unpack.compression import File
from producers.files.unpack.discovery import Entry
from producers.files.unpack.encodings import EmptyFileError, NotBarsError
from producers.symbols import split_pair
from stream.runtime.errors import DataError

_SERIAL_DATE = re.compile(r"[2-6]\d{4}(?:[.,]\d+)?")
_HOW = "write times as ISO 8601 dates or counted from 1970, and prices as numbers"


def find_head(
    entry: Entry,
    rows: Sequence[Cells],
    lines: Sequence[int],
    later: Sequence[Cells],
    given: Columns,
) -> tuple[Head, int]:
    """The table's head, and the number of rows of titles and headings that come before its bars."""
    wanted = {name.casefold() for name in given.headings}
    first, time = _first_bar(rows, wanted)
    if first < 0:
        raise _without_bars(entry.file, rows, lines)
    # A first bar with a bad time or a bad price must be reported, and not taken for a title.
    timed = [i for i in range(first) if time < len(rows[i]) and is_time(rows[i][time])]
    above = [i for i in range(first) if 2 * _filled(rows[i]) >= _filled(rows[first])]
    named = [i for i in above if i not in timed and not _is_numeric(rows[i], rows[first])]
    width = len(rows[first])
    header = [max(named, key=lambda i: (_score(rows[i], width, wanted), i))] if named else []
    if header:
        header += _second_header(
            rows, header[0], [i for i in range(first) if i not in timed], first
        )
    for i in range(max(header, default=-1) + 1, first):
        is_priced = i in above and any(map(is_number, rows[i])) and field_of(rows[i][0]) != "symbol"
        if is_priced or (i in timed and len(rows[i]) == width):
            first = i
            break
    headings = [list(rows[i]) for i in sorted(header)]
    if not header or all(cell.strip() in ("", *map(str, range(12))) for cell in headings[0]):
        headings = [[""]]
    elif len(header) > 1 and _filled(rows[first - 1]) == 1 and rows[first - 1][0].strip():
        headings[0][0], headings[1][0] = "", rows[first - 1][0]  # pandas names its index there
    sample = [row for row in rows[first:] if "".join(row).strip()]
    shown = (*headings, *(row for row in sample if len(row) <= width or any(headings[0])))
    width = max(i + 1 for row in shown[:8] for i, cell in enumerate(row) if cell.strip() or not i)
    sample = [row for row in sample if len(row) >= width] or sample
    later = [row for row in later if len(row) >= width]
    return Head(entry, *(_columns(some, width) for some in (headings, sample, later))), first


def _columns(rows: Sequence[Cells], width: int) -> list[Cells]:
    columns = zip_longest([""] * width, *(row[:width] for row in rows), fillvalue="")
    return [list(map(str.strip, column[1:])) for column in columns]


def _first_bar(rows: Sequence[Cells], wanted: set[str]) -> tuple[int, int]:
    """The first row with a time and a number, and that time's column."""
    years = -1
    for at, row in enumerate(rows):
        places = (*range(min(len(row), 16)), len(row) - 1)
        time = next((i for i in places if i >= 0 and is_time(row[i])), None)
        if time is None and 0 <= years < len(row) and is_year(row[years]):
            time = years
        # Codes such as 200011 look like months, but not beside the heading of the dates.
        is_header = any(field_of(cell) in ("time", "year") for cell in row[:1])
        if time is not None and not is_header:
            if any(is_number(cell) for i, cell in enumerate(row) if i != time):
                return at, time
        elif years < 0:
            named = (i for i in places if i >= 0 and _names_times(row[i], wanted))
            years = next(named, -1)
    return -1, -1


def _names_times(cell: str, wanted: set[str]) -> bool:
    return field_of(cell) in ("time", "year") or cell.strip().casefold() in wanted


def _second_header(rows: Sequence[Cells], main: int, others: list[int], first: int) -> list[int]:
    """The row that tells apart columns with the same heading, as assets do above their fields."""
    others = [i for i in others if i != main and abs(i - main) <= 4]
    others = [i for i in others if not any("." in c and is_number(c) for c in rows[i])]
    if not others:
        return []
    bar = rows[first]
    numeric = [i for i, cell in enumerate(bar) if is_number(cell) or is_missing(cell.strip())]

    def labels(*header: int) -> int:
        levels = filled_in(_columns([rows[i] for i in sorted(header)], len(bar)))
        return len({levels[i] for i in numeric if any(levels[i])})

    def score(i: int) -> tuple[int, int, int]:
        return labels(main, i), sum(map(bool, map(field_of, rows[i][1:]))), -abs(i - main)

    if "close" in map(field_of, rows[main][1:]):
        tickers = [i for i in others if field_of(rows[i][0]) == "symbol"]
        if tickers := [i for i in tickers if 2 * _filled(rows[i]) > _filled(bar) + 1]:
            return tickers[:1]
    best = max(others, key=score)
    return [best] if labels(main, best) >= max(2, 1.5 * labels(main)) else []


def _without_bars(file: File, rows: Sequence[Cells], lines: Sequence[int]) -> DataError:
    """A table with the header of bars is no stray, whatever is wrong below it."""
    how = _HOW
    if any(_SERIAL_DATE.fullmatch(row[0].strip()) for row in rows[-2:] if row):
        how = "these look like serial dates, so give the .xlsx, or save that column as dates"
    fields = [list(map(field_of, row)) for row in rows]
    has_numbers = any(is_number(cell) for row in rows[1:] for cell in row)
    for at, row in enumerate(rows):
        if "close" in fields[at] and "time" in fields[at]:
            below = next((i for i in range(at + 1, len(rows)) if len(rows[i]) == len(row)), None)
            if not any(map(_filled, rows[at + 1 :])):
                return EmptyFileError(f"{file} has no rows of bars; export it again")
            if below is not None:
                what = "close" if is_time(rows[below][fields[at].index("time")]) else "time"
                cell = rows[below][fields[at].index(what)]
                if what == "close" and not has_numbers and is_missing(cell.strip()):
                    return EmptyFileError(f"{file} has no closes; export it again")
                return DataError(
                    f"{file}, line {lines[below]}: the {what} {cell[:40]!r} cannot be read, nor "
                    f"can the rows after it; {how}"
                )
    if not has_numbers and (len(rows) <= 1 or (len(rows) <= 3 and "time" in fields[-1])):
        return EmptyFileError(f"{file} has no rows of bars; export it again")
    cells = (cell.rstrip() for row in rows[-2:] for cell in row)
    if any(cell.endswith("%") and is_number(cell[:-1]) for cell in cells):
        return NotBarsError(f"{file} has percentages and no prices; pass --values percent")
    return NotBarsError(f"{file} has no row with both a time and a price; {how}")


def _filled(row: Cells) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_numeric(row: Cells, bar: Cells) -> bool:
    """Shares may have codes for names, so a heading of times or a blank over a price decides."""
    cells = [cell for cell in row if not is_missing(cell.strip())]
    is_sparse = all(map(str.isdecimal, cells)) and 2 * len(cells) <= _filled(bar)
    if not key_of(row[0]) or "time" in map(field_of, row) or is_sparse:
        return False
    return 2 * sum(is_number(cell) or is_time(cell) for cell in cells) >= len(cells)


def _score(row: Cells, width: int, wanted: set[str]) -> tuple[int, bool, int, int, bool]:
    keys, fields = {key_of(cell) for cell in row} - {""}, set(map(field_of, row))
    return (
        len({cell.strip().casefold() for cell in row} & wanted),
        "close" in fields and bool(fields & {"time", "open", "price"}),
        sum(split_pair(cell)[1] is not None for cell in row),
        # A sentence with commas must not beat a header whose column of times has no name.
        min(len(keys) + (not row[0].strip()), width),
        "time" in fields,
    )
