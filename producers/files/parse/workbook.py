"""Excel workbooks. Each sheet is a table of its own, and is read as the CSV that it would make."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from pathlib import PurePath

from python_calamine import CalamineError, CalamineWorkbook

from producers.files.options import TableOptions
from producers.files.parse.delimited import Delimited
from producers.files.unpack.compression import File, limit_inflation, unpack, zip_members
from producers.files.unpack.discovery import Entry, Listing
from producers.files.unpack.encodings import EmptyFileError
from producers.files.unpack.filenames import read_label
from stream.runtime.errors import DataError

_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,7})(\d{1,10})["']""")
_CELL_BYTES = 8
_UNTITLED = re.compile(r"(?:sheet|tabelle|feuil|hoja|data|prices?|closes?) ?\d*", re.I)
_FIELD_TABS = {
    "adjusted": re.compile(r"adj(?:usted)?[\W_]*(?:close|price)s?", re.I),
    "prices": re.compile(r"(?:close|price)s?", re.I),
    "returns": re.compile(r"returns?", re.I),
    "other": re.compile(r"(?:open|high|low|volume|dividend|split|weight)s?", re.I),
}
_DATE_HEADING = re.compile(r"dates?|day|time|date.?time|timestamp", re.I)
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
        names = book.sheet_names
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
    fields = {
        tab: field for tab in tabs for field, name in _FIELD_TABS.items() if name.fullmatch(tab)
    }
    preferred = {"prices": ("adjusted", "prices"), "levels": ()}.get(values, ("returns",))
    best = next((field for field in preferred if field in fields.values()), None)
    return [tab for tab in tabs if best is None or fields.get(tab, best) == best]


class Worksheet(Delimited):
    """One sheet of a workbook."""

    def __init__(self, file: File, options: TableOptions) -> None:
        super().__init__(file, options)
        self.form, self.unit = f"{self.layout.form} Excel sheet", "row"

    def _open(self) -> tuple[bool, Iterator[bytes]]:
        # As with JSON, the delimiter is known to be a comma.
        return True, _lines(self._file)


@contextmanager
def _opened(file: File) -> Iterator[CalamineWorkbook]:
    try:
        with CalamineWorkbook.from_path(file.path) as book:
            yield book
    except CalamineError:
        raise DataError(f"{file} is not a whole Excel workbook; save it again, or as CSV") from None


def _limit(file: File, max_inflation: int) -> None:
    """A sheet is held in memory as a rectangle, so its empty cells count as inflation too."""
    members, size = zip_members(file.path), file.path.stat().st_size
    limit_inflation(file, size, sum(member.file_size for member in members), max_inflation)
    for member in members:
        height, width, tail = 0, 0, b""
        for chunk in unpack(File(file.path, member), max_inflation):
            if cells := _CELL.findall(tail + chunk):
                height = max(height, *(int(row) for _, row in cells))
                width = max(width, *map(_column, {letters for letters, _ in cells}))
            tail = chunk[-64:]
        limit_inflation(file, size, _CELL_BYTES * height * width, max_inflation)


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(letters.upper()[::-1]))


def _lines(file: File) -> Iterator[bytes]:
    with _opened(file) as book:
        rows = iter(book.get_sheet_by_name(file.sheet or "").to_python(skip_empty_area=False))
    dates: set[int] = set()
    while some := list(islice(rows, 500)):
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in some:
            dates = dates or {
                i
                for i, c in enumerate(row)
                if isinstance(c, str) and _DATE_HEADING.fullmatch(c.strip())
            }
            first = min(dates, default=None)
            cells = [_text(cell, i == first) for i, cell in enumerate(row)]
            writer.writerow(cells if any(cells) else [])
        yield text.getvalue().encode()


def _text(cell: object, is_date: bool) -> str:
    if is_date and isinstance(cell, int | float) and _SERIAL_DAYS[0] <= cell < _SERIAL_DAYS[1]:
        cell = datetime(1899, 12, 30) + timedelta(seconds=round(cell * 86_400))
    if isinstance(cell, datetime):
        # Excel keeps a time as a fraction of a day, which may fall just short of the second.
        return (cell + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).split())
