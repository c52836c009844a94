"""A table's headings and first rows, in any format, and the columns that a heading names."""

import re
from collections.abc import Sequence
from functools import cached_property

from producers.files.parse.cells import is_missing, is_number, is_time
from producers.files.parse.vocabulary import field_in, field_of, key_of
from producers.files.unpack.discovery import Entry
from stream.runtime.errors import DataError

Cells = Sequence[str]

SAMPLE_ROWS = 120
LATER_ROWS = 20

_UNNAMED = re.compile(r"Unnamed: \d+(?:_level_\d)?|__index_level_\d__|level_\d")
_ROW_NUMBER = re.compile(r"index|id|row(?:number|num|id)?|line|n[or]?|num|x|column1")
_SHOWN = 20


class Head:
    """`levels` has each column's heading in each header row, and `cells` has its first cells.

    `later` has a few cells from further down, where a table sorted by symbol has other symbols.
    """

    def __init__(
        self, entry: Entry, levels: Sequence[Cells], cells: Sequence[Cells], later: Sequence[Cells]
    ) -> None:
        self.entry, self.file, self.cells, self.later = entry, entry.file, cells, later
        self.levels = filled_in(levels)
        self.labels = [" ".join(filter(None, column)) for column in self.levels]
        rows = list(zip(*self.levels, strict=True))
        self.headings: Cells = max(reversed(rows), key=_share_of_fields)
        """Of several header rows, the one that names fields and not assets."""
        self.fields = [field_of(heading) for heading in self.headings]

    @cached_property
    def filled(self) -> list[list[str]]:
        """Up to a dozen cells of each column that are not empty."""
        firsts = ([cell for cell in cells[:12] if not is_missing(cell)] for cells in self.cells)
        return [
            some or [cell for cell in cells if not is_missing(cell)][:12]
            for some, cells in zip(firsts, self.cells, strict=True)
        ]

    def has_numbers(self, column: int) -> bool:
        return any(map(is_number, self.filled[column]))

    def has_text(self, column: int) -> bool:
        return bool(self.filled[column]) and not any(map(is_number, self.cells[column]))

    def has_whole_numbers(self, column: int) -> bool:
        return bool(self.filled[column]) and all(map(str.isdecimal, self.filled[column]))

    def has_codes(self, column: int) -> bool:
        """Whole numbers that may stand for symbols. Without a heading, they have to repeat."""
        cells = self.cells[column]
        return self.has_whole_numbers(column) and bool(
            self.labels[column] or cells.count(cells[0]) > 2
        )

    def has_times(self, column: int) -> bool:
        some = self.filled[column]
        return any(map(is_time, some[:3])) and 2 * sum(map(is_time, some)) >= len(some)

    def has_dates(self, column: int) -> bool:
        """Times that cannot be prices or volumes, by their form or by their heading."""
        first = "".join(self.filled[column][:1]).removesuffix(".0")
        is_plain = is_number(first) and first.count(".") < 2
        if is_plain and not (len(first) == 8 and first.isdecimal()):
            key = key_of(self.headings[column])
            if self.fields[column] != "time" and not re.search("time|date|unix|epoch|^ts$", key):
                return False
        return self.has_times(column)

    def is_bookkeeping(self, column: int) -> bool:
        """Whether a column has row numbers or times, or has no heading."""
        if _ROW_NUMBER.fullmatch(key_of(self.labels[column])):
            return self.has_whole_numbers(column) or self.has_dates(column)
        return not self.labels[column] or self.has_dates(column)

    def find(self, text: str) -> list[dict[int, str]]:
        """The columns of each heading in `A+B`. An unknown heading is an error."""
        if whole := self.matches(text):
            return [whole]
        parts = [(part, self.matches(part)) for part in map(str.strip, text.split("+"))]
        if unknown := [part for part, found in parts if not found]:
            raise DataError(
                f"{self.file} has no column {unknown[0]!r} for --columns; {self.listing()}"
            )
        return [found for _, found in parts]

    def columns(self, text: str) -> set[int]:
        return {column for found in self.find(text) for column in found}

    def reference(self, column: int) -> str:
        """What `--columns` would call this one column."""
        label = self.labels[column]
        is_plain = label.isprintable() and not re.search(r"[+*]|,\s*\w+\s*=|^$|,$", label)
        return label if is_plain and len(self.matches(label)) == 1 else f"#{column + 1}"

    def called(self, column: int) -> str:
        return repr(self.labels[column]) if self.labels[column] else f"column {column + 1}"

    def listing(self) -> str:
        if not any(self.labels):
            return f"it has no header, so name its columns #1 to #{len(self.labels)}"
        rows = sorted(zip(*self.levels, strict=True), key=lambda row: len(set(row)))
        names = [repr(name) for name in dict.fromkeys(n for row in rows for n in row) if name != ""]
        more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
        return f"its headings are {', '.join(names[:_SHOWN])}{more}"

    def matches(self, name: str) -> dict[int, str]:
        """The columns with this heading, or failing that with this field, and whose each is."""
        if re.fullmatch(r"#[1-9]\d{0,5}", name) and name not in self.labels:
            return {int(name[1:]) - 1: ""} if int(name[1:]) <= len(self.labels) else {}
        for spell in (str, str.casefold):
            # pandas numbers the repeats of a heading: Date, Date.1, Date.2.
            same = re.compile(rf"{re.escape(spell(name))}(?:\.\d+)?").fullmatch
            found = {
                column: " ".join(part for part in levels if part and not same(spell(part)))
                for column, levels in enumerate(self.levels)
                if any(same(spell(part)) for part in levels)
            }
            found = found or {i: "" for i, text in enumerate(self.labels) if same(spell(text))}
            if name and found:
                return found
        word = re.escape(name)
        affixed = re.compile(rf"\W*{word}[\W_]+(.+?)[)\]]?|(.+?)[\W_]+{word}\W*", re.I)
        return {
            column: match[1] or match[2]
            for column, label in enumerate(self.labels)
            if name and (match := affixed.fullmatch(label)) and not _is_longer_field(label, name)
        }


def _is_longer_field(label: str, name: str) -> bool:
    """`Adj Close` and `BTC_prev_close` are no asset's `close`."""
    whole = bool(field_of(label)) and key_of(label) != key_of(name)
    return whole or (len(field := field_in(label)) > len(name) and key_of(name) in key_of(field))


def filled_in(levels: Sequence[Cells]) -> list[tuple[str, ...]]:
    """A heading in the upper of two rows holds for the columns to its right, up to the next."""
    filled, above = [], ""
    for column in levels:
        upper, *lower = ("" if _UNNAMED.fullmatch(part) else part.strip() for part in column)
        above = upper or above
        filled.append((above if any(lower) else upper, *lower))
    return filled


def _share_of_fields(row: Cells) -> tuple[float, int]:
    names = set(row) - {""}
    known = [name for name in names if field_of(name) not in ("", "symbol")]
    return len(known) / max(len(names), 1), -len(names)
