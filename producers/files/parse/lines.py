"""Lines of delimited text: their cells, and which of them belong to the first table."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from producers.files.parse.cells import is_number, is_time
from producers.files.parse.head import Cells
from stream.runtime.errors import DataError

_HEADER_LINES = 20


@dataclass(slots=True)
class TableBody:
    """Picks a table's rows from the text below its header, a chunk at a time.

    Words after an empty line end the table, as a footer or a second table's title does, unless
    its rows then go on without a new header.
    """

    place: str
    delimiter: str
    width: int
    headers: Sequence[Cells]
    after_blank: bool = False
    words_at: int | None = None
    ended: bool = False

    def rows(self, text: str, first_line: int) -> Iterator[tuple[int, Cells]]:
        """Each row of data, with its line."""
        lines = io.StringIO(text, newline="\n")
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = first_line
        try:
            for row in reader:
                if self._is_data(row, line):
                    yield line, row
                if self.ended:
                    return
                line = first_line + reader.line_num
        except csv.Error:
            raise DataError(
                f"{self.place} {line}: a quotation mark is never closed; mend that row"
            ) from None

    def _is_data(self, row: list[str], line: int) -> bool:
        filled = [cell for cell in row if cell.strip()]
        if not filled:
            self.after_blank = True
            return False
        if self.words_at is None and self._is_comment_or_header(row):
            return False
        if self.after_blank and not any(is_number(cell) or is_time(cell) for cell in filled):
            is_title = self.words_at is None and len(filled) == 1
            self.words_at = self.words_at or line
            self.ended = not is_title and len(filled) >= min(2, self.width - 1)
            return False
        if self.words_at is not None:
            raise DataError(
                f"{self.place} {self.words_at}: words where a row of {self.width} cells was "
                "expected; mend or delete that row"
            )
        if len(row) < self.width or "".join(row[self.width :]).strip():
            raise DataError(
                f"{self.place} {line}: {len(row)} cells where {self.width} were expected; "
                "mend or delete that row"
            )
        self.after_blank = False
        return True

    def _is_comment_or_header(self, row: list[str]) -> bool:
        """A comment, a code fence, or a header that came along when files were joined."""
        first = row[0].lstrip("\ufeff")
        aside = first.startswith(("# ", "```", "\x1a", "open_time"))
        return aside or [first, *row[1:]] in self.headers


def numbered_rows(text: str) -> Iterator[tuple[int, str]]:
    """Each row with the number of its first line, from 0. A quoted heading may be wrapped."""
    lines = text.split("\n")
    at = 0
    while at < len(lines):
        count = 1
        if at < _HEADER_LINES and lines[at].count('"') % 2:
            quotes = accumulate(line.count('"') for line in lines[at : at + _HEADER_LINES])
            count = next((n for n, total in enumerate(quotes, 1) if total % 2 == 0), 1)
        yield at, " ".join(lines[at : at + count])
        at += count


def split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def find_delimiter(lines: Sequence[str]) -> str:
    """Commas come last, since they may be decimal marks in a table that uses another."""
    tail = lines[len(lines) // 2 :]
    for mark in "\t;|":
        if mark in "".join(tail) and 2 * sum(len(split(line, mark)) > 1 for line in tail) > len(
            tail
        ):
            return mark
    if not any("," in line for line in tail):
        return max(",\t;|", key="".join(lines).count)
    return max("\t;|,", key=lambda mark: (sum(mark in line for line in lines), mark != ","))
