"""From a book's file to its cells, under the headings that matter."""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stream.runtime.errors import DataError

_HEADINGS = {
    "symbol": "symbol ticker pair instrument asset coin security name",
    "value": "value marketvalue positionvalue notional exposure position amount",
    "time": "time datetime timestamp date asof asofdate from",
    "venue": "venue exchange",
    "side": "side direction longshort",
    "currency": "currency ccy",
}
"""What each column may be called, the surest first."""
_UNIT = re.compile(r"\(.*\)|\[.*\]|(?<=[ _])(?:in )?(?:usd[tc]?|eur|gbp|jpy|chf)$|[\W_]")
_SEPARATORS = "\t;|,=: "


class Table(NamedTuple):
    """`source` names it in messages. Each row has its number, and its cells by role."""

    source: str
    rows: list[tuple[int, dict[str, str]]]
    passed_over: list[str]
    """The other columns' headings."""
    separator: str = ""


def table_of_file(name: str, content: bytes) -> Table:
    """Text with any separator and in any usual encoding, or a workbook's first sheet."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return table_of_cells(f"{name}, row", _first_sheet(name, content))
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    lines = unicodedata.normalize("NFKC", text).replace("\x1a", "").splitlines()
    lines = ["" if line.lstrip().startswith(("#", "```", "sep=")) else line for line in lines]
    split = {mark: [_split(line, mark) for line in lines] for mark in _SEPARATORS}
    headed = (mark for mark, rows in split.items() if any(map(_roles, rows)))
    mark = next(headed, None) or max(split, key=lambda mark: sum(map(_is_position, split[mark])))
    return table_of_cells(f"{name}, line", split[mark], mark)


def table_of_cells(
    source: str, cells: Iterable[Sequence[str]], separator: str = "", first: int = 1
) -> Table:
    """Whatever stands above the header is a title. With no header, rows are `symbol,value`."""
    rows = [(number, list(row)) for number, row in enumerate(cells, first) if any(row)]
    header: list[str] = []
    if (found := next((i for i, (_, row) in enumerate(rows) if _roles(row)), None)) is not None:
        header, rows = rows[found][1], rows[found + 1 :]
    elif not (rows and _is_position(rows[0][1])):
        start = f"it starts with {', '.join(rows[0][1])[:80]!r}" if rows else "it is empty"
        raise DataError(
            f"{source.rpartition(',')[0]} has no columns `symbol` and `value` ({start}); a value "
            "is an amount of money, negative when short, and not a quantity or a weight"
        )
    roles = _roles(header) or {"symbol": 0, "value": 1}
    width, table = max(len(header), 2), []
    for number, row in rows:
        if row == header:
            continue
        if separator in (",", " ") and len(row) > width:
            row = _mend_thousands(row, roles["value"], width, separator)
        if any(row[width:]):
            raise DataError(
                f"{source} {number}: {len(row)} cells where there are {width} columns; "
                "add a header, or put quotation marks round the value"
            )
        row += [""] * (width - len(row))
        table.append((number, {role: row[column] for role, column in roles.items()}))
    others = [name for column, name in enumerate(header) if name and column not in roles.values()]
    return Table(source, table, others, separator)


def has_headings(row: Sequence[str]) -> bool:
    return bool(_roles(row))


def _roles(header: Sequence[str]) -> dict[str, int]:
    """Each role's column, if this row is a header."""
    words = [_UNIT.sub("", cell.lower()).removesuffix("s") for cell in header]
    roles = {}
    for role, names in _HEADINGS.items():
        if (name := next((name for name in names.split() if name in words), None)) is not None:
            roles[role] = words.index(name)
    if "value" in roles and "symbol" not in roles and not words[0]:
        roles["symbol"] = 0  # pandas leaves an index without a heading
    return roles if {"symbol", "value"} <= roles.keys() else {}


def _is_position(row: Sequence[str]) -> bool:
    """Whether it has a name and then a number, and is not `BTC 1,000` cut at its comma."""
    if len(row) < 2 or (re.search(r"[ :=]\W*\d{1,3}$", row[0]) and re.match(r"\d{3}\b", row[1])):
        return False
    return bool(re.match(r"[-−+($€£¥ ]*\.?\d", row[1]))


def _split(line: str, mark: str) -> list[str]:
    try:
        row = next(csv.reader([line.strip(" ")], delimiter=mark, skipinitialspace=True), [])
    except csv.Error:
        row = [line]
    return [re.sub(r'^="(.*)"$|^\'', r"\1", cell.strip()) for cell in row]


def _mend_thousands(row: list[str], column: int, width: int, mark: str) -> list[str]:
    """Join a value such as 1,000.50 again, which was typed without quotation marks."""
    end = column + 1
    while len(row) - (end - column - 1) > width and re.fullmatch(r"\d{3}(\.\d*)?\)?", row[end]):
        end += 1
    return [*row[:column], mark.join(row[column:end]), *row[end:]]


def _first_sheet(name: str, content: bytes) -> list[list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        sheet = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(0)
    except CalamineError:
        raise DataError(f"{name} is not a whole Excel workbook; save it again, or as CSV") from None
    return [list(map(cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]


def cell_text(cell: object) -> str:
    """A cell of a workbook or a frame. An exponent leaves no doubt what the point marks."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else f"{cell:.17e}"
    return "" if cell is None or str(cell) in ("NaT", "<NA>") else str(cell).strip()
