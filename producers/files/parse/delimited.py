"""Tables in text. Each chunk goes to the quick parsers, and is read cell by cell if they fail."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from producers.files.options import TableOptions
from producers.files.parse import cells
from producers.files.parse.layout import BINANCE, Cells, Layout
from producers.files.parse.lines import TableBody, find_delimiter, split
from producers.files.parse.numeric_csv import PlainLines
from producers.files.parse.preamble import find_layout
from producers.files.parse.table import Batch, bad_cell, floats, side_by_side, values
from producers.files.unpack.compression import File, unpack
from producers.files.unpack.encodings import EmptyFileError, NotBarsError, decode, read_lines
from stream.arrays import Ints
from stream.runtime.errors import DataError

_Parser = Callable[[bytes], Batch]

_SAMPLE_ROWS = 120
_AS_PUBLISHED = re.compile(
    rb"(open_time,open,high,low,close,volume,close_time,quote_volume(?:,\w+){4}\n)?"
    rb"(\d{13,16})(?:,[\d.]+){5},\d{13,16}(?:,[\d.]+){5}\n"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+(Z|[+-]\d\d:?\d\d)?)?")
_PERCENT = re.compile(rb"(?<=\d)(?: |\xc2\xa0)?%")
_MIDNIGHT = re.compile(rb"(\d[T ]00:00(?::00(?:\.0+)?)?)[+-]\d\d:?\d\d")


class Delimited:
    """A CSV file in any dialect, or a JSON array of rows."""

    def __init__(self, file: File, options: TableOptions) -> None:
        self._file, self._options = file, options
        is_json, lines = self._open()
        if options.values != "prices":
            hundredth = b"e-2" if options.values == "returns" else b""
            lines = (_PERCENT.sub(hundredth, chunk) for chunk in lines)
        self.unit = "row" if is_json else "line"
        self._delimiter, self._decimal, self._order = ",", ".", options.date_order
        self._headers: list[Cells] = []
        self.is_legacy_text = self._has_local_dates = False
        head = next(lines, b"")
        if found := _AS_PUBLISHED.match(head):
            self.layout, skipped, self._example = BINANCE, int(bool(found[1])), found[2].decode()
        else:
            while head.count(b"\n") < _SAMPLE_ROWS and len(head) < 1 << 20:
                if not (more := next(lines, b"")):
                    break
                head += more
            skipped = self._sniff(head, is_json)
        self.form = f"{self.layout.form} {'JSON' if is_json else 'CSV'}"
        self._line = skipped + 1
        place = f"{file}, {self.unit}"
        self._body = TableBody(place, self._delimiter, self.layout.width, self._headers)
        self._lines = chain(iter([head.split(b"\n", skipped)[-1]]), lines)

    @property
    def unread_from(self) -> int | None:
        return self._body.words_at

    def batches(self, layout: Layout) -> Iterator[Batch]:
        quick: list[_Parser] = [partial(self._from_arrow, layout, self._arrow_reader(layout))]
        is_numeric = self._example.isdecimal() and layout.symbol is None and layout.clock is None
        if is_numeric and not layout.names and (self._delimiter, self._decimal) == (",", "."):
            quick.insert(0, partial(self._from_numeric, layout))
        chunks: Iterator[bytes] = takewhile(
            lambda _: not self._body.ended, filter(None, self._lines)
        )
        if self._has_local_dates:  # a daily bar stays on its own date
            chunks = (_MIDNIGHT.sub(rb"\1+00:00", chunk) for chunk in chunks)
        return map(partial(self._parse, layout, quick), chunks)

    def _open(self) -> tuple[bool, Iterator[bytes]]:
        return read_lines(self._file, unpack(self._file, self._options.max_inflation))

    def _decode(self, lines: bytes) -> str:
        text, is_legacy = decode(lines)
        self.is_legacy_text |= is_legacy
        return text

    def _sniff(self, head: bytes, is_json: bool) -> int:
        """Learn the dialect and the layout, and return the number of lines above the bars."""
        numbered = enumerate(io.StringIO(self._decode(head), newline="\n"))
        lines = dict(islice(((n, line) for n, line in numbered if line.strip()), _SAMPLE_ROWS))
        if "\0" in "".join(lines.values()):
            raise NotBarsError(f"{self._file} is not text; save it as CSV or Parquet")
        self._delimiter = "," if is_json else find_delimiter(list(lines.values()))
        rows = [split(line, self._delimiter) for line in lines.values()]
        if len(rows) <= 1 and not any(map(cells.is_number, chain(*rows))):
            raise EmptyFileError(f"{self._file} has no rows of bars; export it again")
        self.layout, first = find_layout(
            self._file, rows, [n + 1 for n in lines], self._options.values
        )
        self._headers = [row for row in rows[:first] if any(row)]
        sample = [row for row in rows[first:] if len(row) >= self.layout.width]
        times = [row[self.layout.time].strip() for row in sample]
        self._example = next(filter(cells.is_time, times), "")
        stamps = set(filter(cells.is_time, times))
        self._has_local_dates = len(stamps) > 2 and all(
            _MIDNIGHT.search(stamp.replace("Z", "+00:00").encode()) for stamp in stamps
        )
        if cells.is_compact_month(self._example):
            self._order = cells.MONTHS
        elif self._order is None and cells.needs_date_order(self._example):
            self._order = self._find_date_order(list(lines)[first])
        self._decimal = self._find_decimal(sample)
        return list(lines)[first]

    def _find_date_order(self, skipped: int) -> str:
        lines = self._open()[1]
        for chunk in chain([next(lines).split(b"\n", skipped)[-1]], lines):
            if order := cells.date_order(chunk):
                return order
        raise DataError(
            f"{self._file}, {self.unit} {skipped + 1}: {self._example!r} may have the day or the "
            "month first; pass --date-order dmy or --date-order mdy"
        )

    def _find_decimal(self, sample: Sequence[Cells]) -> str:
        if self._options.decimal:
            return "," if self._options.decimal == "comma" else "."
        closes = [row[i] for row in sample for i in self.layout.closes[:20]]
        rest = (cell for row in sample for i, cell in enumerate(row) if i != self.layout.time)
        mark = cells.decimal_mark(closes) or cells.decimal_mark(islice(rest, 2000))
        if not mark and (odd := next((c for c in closes if "," in c and cells.is_number(c)), "")):
            raise DataError(
                f"{self._file}: the comma in {odd.strip()!r} may mark decimals or thousands; "
                "pass --decimal comma or --decimal point"
            )
        return mark or "."

    def _arrow_reader(self, layout: Layout) -> Callable[[bytes], Any]:
        types = dict.fromkeys((*layout.closes, layout.volume, layout.quote_volume), pa.float64())
        types |= dict.fromkeys((layout.symbol, layout.clock, layout.time), pa.string())
        if layout.clock is None and self._example.isdecimal() and len(self._example) > 8:
            types[layout.time] = pa.int64()
        elif layout.clock is None and (iso := _ISO.fullmatch(self._example)):
            types[layout.time] = pa.timestamp("ns", "UTC" if iso[1] else None)
        named = {str(column): kind for column, kind in types.items() if column is not None}
        # With empty lines refused, a row's place in the chunk gives its line.
        parsing = arrow_csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False)
        converting = arrow_csv.ConvertOptions(
            column_types=named,
            include_columns=list(named),
            null_values=list(cells.MISSING),
            decimal_point=self._decimal,
        )

        def read(lines: bytes) -> Any:
            first = lines[: lines.index(b"\n")]
            spare = first.endswith(self._delimiter.encode()) and (
                first.count(self._delimiter.encode()) == layout.width
            )
            names = [str(i) for i in range(layout.width + spare)]
            reading = arrow_csv.ReadOptions(
                use_threads=False, block_size=len(lines) + 1, column_names=names
            )
            return arrow_csv.read_csv(pa.BufferReader(lines), reading, parsing, converting)

        return read

    def _parse(self, layout: Layout, quick: list[_Parser], lines: bytes) -> Batch:
        for parse in quick if self._body.words_at is None else ():
            with suppress(ValueError):
                batch = parse(lines)
                self._line += len(batch.line)
                self._body.after_blank = False
                return batch
        batch = self._cell_by_cell(layout, lines)
        self._line += lines.count(b"\n")
        return batch

    def _from_numeric(self, layout: Layout, lines: bytes) -> Batch:
        plain = PlainLines(lines, layout.width)
        close, volume, quote_volume = (
            None if column is None else plain.column(column, np.float64)
            for column in (*layout.closes, layout.volume, layout.quote_volume)
        )
        time = cells.from_epochs(plain.column(layout.time, np.int64))
        if time is None or close is None:
            raise ValueError("some times need a closer look")
        line = np.arange(self._line, self._line + len(time))
        return Batch(line, time, close[:, None], None, volume, quote_volume)

    def _from_arrow(self, layout: Layout, read: Callable[[bytes], Any], lines: bytes) -> Batch:
        (parsed,) = read(lines).to_batches()

        def numbers(column: int | None) -> Any:
            return None if column is None else floats(parsed.column(str(column)))

        stamps = parsed.column(str(layout.time))
        time: Ints | None
        if stamps.null_count:
            time = None
        elif pa.types.is_string(stamps.type):
            texts = stamps.to_pylist()
            if layout.clock is not None:
                clocks = parsed.column(str(layout.clock)).to_pylist()
                texts = [f"{day} {clock}" for day, clock in zip(texts, clocks, strict=True)]
            time = np.array([_moment(text, self._order) for text in texts], np.int64)
        elif pa.types.is_timestamp(stamps.type):
            time = values(stamps, np.int64) // 1_000_000
        else:
            time = cells.from_epochs(values(stamps, np.int64))
        if time is None:
            raise ValueError("some times need a closer look")
        return Batch(
            np.arange(self._line, self._line + len(time)),
            time,
            side_by_side([numbers(column) for column in layout.closes]),
            None if layout.symbol is None else parsed.column(str(layout.symbol)).to_pylist(),
            numbers(layout.volume),
            numbers(layout.quote_volume),
        )

    def _cell_by_cell(self, layout: Layout, lines: bytes) -> Batch:
        kinds = {layout.volume: "volume", layout.quote_volume: "quote volume"}
        wanted = [(i, "close") for i in layout.closes]
        wanted += [(i, kind) for i, kind in kinds.items() if i is not None]
        places, times, numbers, symbols = [], [], [], []
        for line, row in self._body.rows(self._decode(lines), self._line):
            what, text = "time", row[layout.time]
            text += "" if layout.clock is None else f" {row[layout.clock].strip()}"
            try:
                times.append(_moment(text, self._order))
                for column, what in wanted:
                    parse = cells.parse_number if what == "close" else cells.parse_volume
                    numbers.append(parse(text := row[column], self._decimal))
            except ValueError as error:
                raise bad_cell(f"{self._file}, {self.unit} {line}", what, text, error) from None
            places.append(line)
            symbols.append("" if layout.symbol is None else row[layout.symbol])
        table = np.array(numbers, np.float64).reshape(len(times), len(wanted))
        return Batch(
            np.array(places, np.int64),
            np.array(times, np.int64),
            table[:, : len(layout.closes)],
            None if layout.symbol is None else symbols,
            None if layout.volume is None else table[:, len(layout.closes)],
            None if layout.quote_volume is None else table[:, -1],
        )


_moment = lru_cache(maxsize=4096)(cells.parse_moment)
