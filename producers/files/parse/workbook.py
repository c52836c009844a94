"""Excel workbooks. Each sheet is a table of its own, and is read as the CSV that it would make."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import PurePath

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from producers.files.options import Columns, TableOptions
from producers.files.parse.delimited import Delimited
from producers.files.parse.vocabulary import field_of
from producers.files.unpack.compression import File, limit_inflation, unpack, zip_members
from producers.files.unpack.discovery import Entry, Listing
from producers.files.unpack.encodings import EmptyFileError
from producers.files.unpack.filenames import read_label
from stream.runtime.errors import DataError

_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,7})(\d{1,10})["'][^<>]{0,400}(?<!/)>\s*<(?!/)""")
_ROW = re.compile(rb"<(?:\w+:)?row\s[^<>]*>")
_CELL_BYTES = 8
_HALF_SECOND = timedelta(milliseconds=500)
_UNTITLED = re.compile(r"(?:sheet|tabelle|feuil|hoja|data|prices?|closes?) ?\d*", re.I)
_SERIAL_DAYS = (367, 109_575)
"""From 1901 to 2200."""


def sheets(entry: Entry, found: Listing, options: TableOptions) -> list[Entry]:
    """Add an entry for each sheet. One of several is named after its tab."""
    file = entry.file
    if file.member is not None:
        raise DataError(f"{file} is packed inside a zip; unzip {file.path} first")
    if not file.path.stat().st_size:
        raise EmptyFileError(f"{file} is empty; export it again")
    _limit(file, options.max_inflation)
    with _opened(file) as book:
        tabs = {tab.name: tab.visible == SheetVisibleEnum.Visible for tab in book.sheets_metadata}
    names = [name for name in tabs if tabs[name]]
    for name in (name for name in tabs if not tabs[name]):
        found.pass_over(replace(file, sheet=name), "hidden sheets passed over")
    wanted = _of_one_field(names, options.values)
    for name in names:
        if name not in wanted:
            found.pass_over(replace(file, sheet=name), "sheets of other fields passed over")
            continue
        label = entry.label
        if len(names) > 1 and not _UNTITLED.fullmatch(name):
            label = replace(read_label(PurePath(name)), period=None)
        named = entry.named and len(names) == 1
        sheet = replace(file, sheet=name)
        found.entries.append(Entry(len(found.entries), sheet, label, entry.suffix, named))
    return found.entries[len(found.entries) - len(wanted) :]


def _of_one_field(tabs: list[str], values: str) -> list[str]:
    """Where tabs are called Close, Volume and so on, leave out all but the one that is wanted."""
    fields = {tab: field_of(tab) or field_of(tab.lower().removesuffix("s")) for tab in tabs}
    fields = {tab: field for tab, field in fields.items() if field not in ("", "time", "symbol")}
    preferred = {"prices": ("adjusted", "close", "price"), "levels": ()}.get(values, ("return",))
    best = next((field for field in preferred if field in fields.values()), None)
    return [tab for tab in tabs if best is None or fields.get(tab, best) == best]


class Worksheet(Delimited):
    """One sheet of a workbook."""

    def __init__(self, entry: Entry, options: TableOptions) -> None:
        super().__init__(entry, options)
        self.kind = "Excel sheet"

    def _open(self) -> tuple[bool, Iterator[bytes]]:
        # As with JSON, the delimiter is known to be a comma.
        return True, _lines(self.file, (self.options.columns or Columns()).time or "")


@contextmanager
def _opened(file: File) -> Iterator[CalamineWorkbook]:
    try:
        with CalamineWorkbook.from_path(file.path) as book:
            yield book
    except CalamineError:
        raise DataError(f"{file} is not a whole Excel workbook; save it again, or as CSV") from None
    except BaseException as error:
        # A panic in Rust is no `Exception`, and its class cannot be imported.
        if not isinstance(error, OverflowError) and type(error).__name__ != "PanicException":
            raise
        raise DataError(
            f"{file} has a cell that is formatted as a date, with a number too large for one; "
            "format it as a number, or save the sheet as CSV"
        ) from None


def _limit(file: File, max_inflation: int) -> None:
    """A sheet is held in memory as a rectangle, up to its last cell that has a value."""
    members, size = zip_members(file.path), file.path.stat().st_size
    limit_inflation(file, size, sum(member.file_size for member in members), max_inflation)
    for member in members:
        height, width, tail = 0, 0, b""
        for chunk in unpack(File(file.path, member), max_inflation):
            if cells := _CELL.findall(_ROW.sub(b"", tail + chunk)):
                height = max(height, *(int(row) for _, row in cells))
                width = max(width, *map(_column, {letters for letters, _ in cells}))
            tail = chunk[-512:]
        limit_inflation(file, size, _CELL_BYTES * height * width, max_inflation)


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(letters.upper()[::-1]))


def _lines(file: File, time_headings: str) -> Iterator[bytes]:
    with _opened(file) as book:
        rows = iter(book.get_sheet_by_name(file.sheet or "").to_python(skip_empty_area=False))
    dates: set[int] = set()
    while some := list(islice(rows, 500)):
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in some:
            cells = [_text(cell, i in dates) for i, cell in enumerate(row)]
            dates = dates or _date_columns(cells, time_headings.partition("+")[0])
            writer.writerow(cells if any(cells) else [])
        yield text.getvalue().encode()


def _date_columns(row: list[str], given: str) -> set[int]:
    """Where a number is a serial date: under the row's first heading of times, and its repeats."""
    first = next(
        (cell for cell in row if cell and (cell == given or field_of(cell) == "time")), None
    )
    return {i for i, cell in enumerate(row) if cell == first}


def _text(cell: object, is_date: bool) -> str:
    if is_date and isinstance(cell, int | float) and _SERIAL_DAYS[0] <= cell < _SERIAL_DAYS[1]:
        cell = datetime(1899, 12, 30) + timedelta(seconds=round(cell * 86_400))
    # Excel keeps a time as a fraction of a day, which may fall just short of the second.
    if isinstance(cell, datetime):
        return (cell + _HALF_SECOND).isoformat(timespec="seconds")
    if isinstance(cell, time):
        return f"{datetime.combine(datetime.min, cell) + _HALF_SECOND:%H:%M:%S}"
    if isinstance(cell, timedelta) and timedelta() <= cell < timedelta(days=1):
        return f"{datetime.min + cell + _HALF_SECOND:%H:%M:%S}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).split())
