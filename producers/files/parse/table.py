"""The one reader of tables. A format gives it columns, and it follows the layout through them."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from producers.files.options import Columns, TableOptions
from producers.files.parse import cells, column_as
from producers.files.parse.guess import guess
from producers.files.parse.head import Head
from producers.files.parse.layout import BINANCE, Block, Layout, locate
from producers.files.parse.times import NO_TIME, TimeReader
from producers.files.unpack.discovery import Entry
from stream.arrays import Floats, Ints
from stream.market.values import WHOLE
from stream.runtime.errors import DataError

Source = Callable[[int], Any]
"""Gives a column by its number: NumPy's numbers, an Arrow array or a list of texts."""

_CODE = re.compile(r"\.?[A-Z]")
"""CRSP and SAS say why there is no return with a letter."""


@dataclass(frozen=True, slots=True)
class Batch:
    """Some rows of one block. `close` has a column for each of the block's, with NaN for a gap."""

    line: Ints
    time: Ints
    close: Floats
    names: Sequence[str] = ()
    """The symbols of the columns, or of a long table's rows. If none, the file's name gives it."""
    which: Ints | None = None
    """In a long table, each row's place in `names`."""
    volume: Floats | None = None
    turnover: Floats | None = None


class Table(ABC):
    """A file or a frame whose first rows have been looked at."""

    kind: str
    """Such as "CSV"."""
    unit = "row"
    """What `Batch.line` counts."""

    def __init__(self, entry: Entry, options: TableOptions) -> None:
        self.entry, self.file, self.options = entry, entry.file, options
        self.layout = BINANCE
        self.notes: Counter[str] = Counter()
        self.times = TimeReader(options.date_order, options.timezone, self.notes)
        self._decimal = "."

    @abstractmethod
    def batches(self, layout: Layout) -> Iterator[Batch]:
        """Parse the rows, once. `layout` is the table's own, less the columns not wanted."""

    def _describe(self, head: Head, text: Callable[[], Iterable[bytes]], line: int) -> str:
        """Settle the layout and how cells are written. Returns the first time, as written.

        `text` gives the rows from `line` on, in case only a later date shows what comes first.
        """
        columns = guess(head, self.options.columns or Columns(), self.options.values)
        self.layout = locate(head, columns)
        date, *rest = self.layout.blocks[0].time
        example = next(filter(cells.is_time, head.filled[date]), "")
        if cells.is_compact_month(example):
            self.times.order = cells.MONTHS
        elif self.times.order is None and cells.needs_date_order(example):
            self.times.order = next(filter(None, map(cells.date_order, text())), None)
            if self.times.order is None:
                raise DataError(
                    f"{self.file}, {self.unit} {line}: {example!r} may have the day or the "
                    "month first; pass --date-order dmy or --date-order mdy"
                )
        if rest and max(map(len, head.cells[rest[-1]])) <= 4:
            self.times.clock_digits = 4
        self._decimal = self._find_decimal(head)
        return example

    def _find_decimal(self, head: Head) -> str:
        if self.options.decimal:
            return "," if self.options.decimal == "comma" else "."
        columns = [i for block in self.layout.blocks for i in block.closes]
        closes = [cell for i in columns[:20] for cell in head.cells[i]]
        if not any("," in cell for cell in closes):
            return "."
        rest = (cell for i, some in enumerate(head.cells) if not head.has_dates(i) for cell in some)
        mark = cells.decimal_mark(closes) or cells.decimal_mark(islice(rest, 2000))
        if not mark and (odd := next((c for c in closes if "," in c and cells.is_number(c)), "")):
            raise DataError(
                f"{self.file}: the comma in {odd!r} may mark decimals or thousands; "
                "pass --decimal comma or --decimal point"
            )
        return mark or "."

    def _read(self, layout: Layout, line: Ints, source: Source) -> list[Batch]:
        """The batches of some rows, whose places in the file are `line`."""
        symbols, which = (
            column_as.joined([*map(source, layout.symbol)], " ".join)
            if layout.symbol
            else ((), None)
        )
        volume, turnover = (
            None if column is None else self._numbers(source(column), line, what)
            for column, what in ((layout.volume, "volume"), (layout.turnover, "quote volume"))
        )
        batches = []
        for block in layout.blocks:
            closes = [self._numbers(source(column), line, "close") for column in block.closes]
            close = closes[0][:, None] if len(closes) == 1 else np.stack(closes, axis=1)
            time, fault = self.times.read(
                [source(column) for column in block.time],
                partial(_asset, block, symbols, which),
            )
            batch = Batch(line, time, close, block.names or symbols, which, volume, turnover)
            batches.append(self._with_times(batch, fault) if fault else batch)
        return batches

    def _numbers(self, column: Any, line: Ints, what: str) -> Floats:
        if (numbers := column_as.numbers(column)) is not None:
            return numbers.astype(np.float64, copy=False)
        texts, which = column_as.distinct(column)
        parse = cells.parse_number if what == "close" else cells.parse_volume
        parsed = np.full(len(texts), np.nan)
        for n, text in enumerate(texts):
            try:
                parsed[n] = parse(text, self._decimal)
            except ValueError as error:
                if self.options.values not in WHOLE or not _CODE.fullmatch(text.strip()):
                    raise self._bad_cell(line[(which == n).argmax()], what, text, error) from None
                self.notes["letter codes taken as no return"] += int((which == n).sum())
        return parsed[which]

    def _with_times(self, batch: Batch, fault: Callable[[int], tuple[str, str]]) -> Batch:
        """A row needs no time if it has no number, as below the end of a shorter block."""
        keep = batch.time != NO_TIME
        for row in np.flatnonzero(~keep & ~np.isnan(batch.close).all(axis=1))[:1]:
            raise self._bad_cell(batch.line[row], "time", *fault(row))
        which, volume, turnover = (
            None if array is None else array[keep]
            for array in (batch.which, batch.volume, batch.turnover)
        )
        line, time, close = batch.line[keep], batch.time[keep], batch.close[keep]
        return Batch(line, time, close, batch.names, which, volume, turnover)

    def _bad_cell(self, line: int, what: str, text: str, cause: object) -> DataError:
        return DataError(
            f"{self.file}, {self.unit} {line}: the {what} {text.strip()[:40]!r} {cause}; "
            "mend or delete that row"
        )


def _asset(block: Block, symbols: Sequence[str], which: Ints | None, row: int) -> object:
    return block.time if which is None else symbols[which[row]]
