"""Tables in text. Each chunk goes to the quick parsers, and is read cell by cell if they fail."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from producers.files.options import Columns, TableOptions
from producers.files.parse import cells
from producers.files.parse.head import LATER_ROWS, SAMPLE_ROWS, Cells
from producers.files.parse.layout import Layout
from producers.files.parse.lines import TableBody, find_delimiter, numbered_rows, split
from producers.files.parse.numeric_csv import PlainLines
from producers.files.parse.preamble import find_head
from producers.files.parse.table import Batch, Source, Table
from producers.files.parse.vocabulary import field_of
from producers.files.unpack.compression import unpack
from producers.files.unpack.discovery import Entry
from producers.files.unpack.encodings import NotBarsError, decode, find_code_page, read_lines
from stream.runtime.errors import DataError

_Parser = Callable[[bytes], tuple[int, Source]]
"""From whole lines to their number and their columns. Raises `ValueError` if they need care."""

_AS_PUBLISHED = re.compile(
    rb"(open_time,open,high,low,close,volume,close_time,quote_volume(?:,\w+){4}\n)?"
    rb"(\d{13,16})(?:,[\d.]+){5},\d{13,16}(?:,[\d.]+){5}\n"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+(Z|[+-]\d\d:?\d\d)?)?")
_PERCENT = re.compile(rb"(?<=\d)(?: |\xc2\xa0)?%")
_MIDNIGHT = re.compile(r".*[T ]00:00(?::00(?:\.0+)?)?(?:Z|[+-]\d\d:?\d\d)")


class Delimited(Table):
    """A CSV file in any dialect, or a JSON array of rows."""

    def __init__(self, entry: Entry, options: TableOptions) -> None:
        super().__init__(entry, options)
        is_json, lines = self._open()
        if options.values != "prices":
            hundredth = b"e-2" if options.values == "returns" else b""
            lines = (_PERCENT.sub(hundredth, chunk) for chunk in lines)
        self.kind, self.unit = ("JSON", "row") if is_json else ("CSV", "line")
        self._delimiter, self._time_type = ",", pa.int64()
        self._headers: list[Cells] = []
        self._is_legacy_text = False
        head = next(lines, b"")
        if not options.columns and (found := _AS_PUBLISHED.match(head)):
            skipped = int(bool(found[1]))
        else:
            while head.count(b"\n") < SAMPLE_ROWS and len(head) < 1 << 20:
                if not (more := next(lines, b"")):
                    break
                head += more
            if page := find_code_page(head, self._is_heading):
                self.notes[f"files read as {page}"] = 1
                lines = (c.decode(page, "replace").encode() for c in chain([head], lines))
                head = next(lines)
            skipped = self._sniff(head, is_json)
        self._line = skipped + 1
        place = f"{self.file}, {self.unit}"
        self._body = TableBody(place, self._delimiter, self.layout.width, self._headers)
        self._lines = chain(iter([head.split(b"\n", skipped)[-1]]), lines)

    def batches(self, layout: Layout) -> Iterator[Batch]:
        quick: list[_Parser] = [self._arrow_parser(layout, pa.float64())]
        if self.options.values != "prices":  # with codes among the numbers
            quick.append(self._arrow_parser(layout, pa.string()))
        is_plain = (self._delimiter, self._decimal, self._time_type) == (",", ".", pa.int64())
        if is_plain and not (layout.symbol or layout.names):
            quick.insert(0, partial(_plain_parser, layout))
        chunks = takewhile(lambda _: not self._body.ended, filter(None, self._lines))
        # Many files are open at once, so no chunk or batch is kept once it has been used.
        for batches in map(partial(self._parse, layout, quick), chunks):
            while batches:
                yield batches.pop(0)

    def _open(self) -> tuple[bool, Iterator[bytes]]:
        return read_lines(self.file, unpack(self.file, self.options.max_inflation))

    def _decode(self, lines: bytes) -> str:
        text, is_legacy = decode(lines)
        self._is_legacy_text |= is_legacy
        return text

    def _is_heading(self, cell: str) -> bool:
        return bool(field_of(cell)) or cell in (self.options.columns or Columns()).headings

    def _sniff(self, text: bytes, is_json: bool) -> int:
        """Learn the dialect and the layout, and return the number of lines above the bars."""
        numbered = numbered_rows(self._decode(text))
        lines = dict(islice(((n, line) for n, line in numbered if line.strip()), SAMPLE_ROWS))
        if "\0" in "".join(lines.values()):
            raise NotBarsError(f"{self.file} is not text; save it as CSV or Parquet")
        self._delimiter = "," if is_json else find_delimiter(list(lines.values()))
        rest = [line for _, line in numbered]
        rows, later = (
            [split(line, self._delimiter) for line in some]
            for some in (lines.values(), rest[:: 1 + len(rest) // LATER_ROWS])
        )
        given = self.options.columns or Columns()
        head, first = find_head(self.entry, rows, [n + 1 for n in lines], later, given)
        self._headers = [row for row in rows[:first] if any(row)]
        skipped = list(lines)[first]
        try:
            example = self._describe(head, partial(self._text_from, skipped), skipped + 1)
        except DataError as error:
            if self._is_legacy_text and not "".join(head.labels).isascii():
                error.args = (
                    f"{error} (the file is not UTF-8, and was read as Windows-1252; headings "
                    "given to --columns as they should read settle its encoding)",
                )
            raise
        date, *clock = self.layout.blocks[0].time
        iso = _ISO.fullmatch(example)
        # Arrow would keep no offset, and a daily bar stays on its local date.
        if clock or (iso and iso[1] and all(map(_MIDNIGHT.fullmatch, head.filled[date]))):
            self._time_type = pa.string()
        elif iso:
            self._time_type = pa.timestamp("ns", "UTC" if iso[1] else None)
        elif not (example.isdecimal() and len(example) > 8):
            self._time_type = pa.string()
        return skipped

    def _text_from(self, skipped: int) -> Iterator[bytes]:
        lines = self._open()[1]
        return chain([next(lines).split(b"\n", skipped)[-1]], lines)

    def _arrow_parser(self, layout: Layout, close_type: Any) -> _Parser:
        types = dict.fromkeys((layout.volume, layout.turnover), pa.float64())
        types |= dict.fromkeys(layout.symbol, pa.string())
        for block in layout.blocks:
            types |= dict.fromkeys(block.closes, close_type)
            types |= dict.fromkeys(block.time, self._time_type)
        named = {str(column): kind for column, kind in types.items() if column is not None}
        # With empty lines refused, a row's place in the chunk gives its line.
        parsing = arrow_csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False)
        converting = arrow_csv.ConvertOptions(
            column_types=named,
            include_columns=list(named),
            null_values=list(cells.MISSING),
            decimal_point=self._decimal,
        )

        def parse(lines: bytes) -> tuple[int, Source]:
            first = lines[: lines.index(b"\n")]
            spare = first.endswith(self._delimiter.encode()) and (
                first.count(self._delimiter.encode()) == layout.width
            )
            names = [str(i) for i in range(layout.width + spare)]
            reading = arrow_csv.ReadOptions(
                use_threads=False, block_size=len(lines) + 1, column_names=names
            )
            table = arrow_csv.read_csv(pa.BufferReader(lines), reading, parsing, converting)
            (parsed,) = table.to_batches()
            return len(parsed), lambda column: parsed.column(str(column))

        return parse

    def _parse(self, layout: Layout, quick: list[_Parser], lines: bytes) -> list[Batch]:
        for parse in quick if self._body.words_at is None else ():
            with suppress(ValueError):
                count, source = parse(lines)
                batches = self._read(layout, np.arange(self._line, self._line + count), source)
                self._line += count
                last = max(batch.line.max(initial=0) for batch in batches)
                self._body.after_blank = last < self._line - 1
                break
        else:
            batches = self._cell_by_cell(layout, lines)
        if self._is_legacy_text and not all("".join(b.names).isascii() for b in batches):
            self.notes["files not in UTF-8, whose symbols were read as Windows-1252"] = 1
        return batches

    def _cell_by_cell(self, layout: Layout, lines: bytes) -> list[Batch]:
        rows = dict(self._body.rows(self._decode(lines), self._line))
        line = np.array(list(rows), np.int64)
        batches = self._read(layout, line, lambda column: [row[column] for row in rows.values()])
        self._line += lines.count(b"\n")
        if self._body.words_at is not None:
            place = f"{self.file.path.name}, {self.unit} {self._body.words_at}"
            self.notes[f"files read only to the end of their first table, before {place}"] = 1
        return batches


def _plain_parser(layout: Layout, lines: bytes) -> tuple[int, Source]:
    plain, time = PlainLines(lines, layout.width), layout.blocks[0].time[0]
    return len(plain), lambda i: plain.column(i, np.int64 if i == time else np.float64)
