"""The one reader of tables. A format gives it columns, and it follows the layout through them."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, islice
from typing import Any, TypeVar

import numpy as np

from producers.files.options import Columns, TableOptions
from producers.files.parse import arrow, cells
from producers.files.parse.guess import guess
from producers.files.parse.head import Head
from producers.files.parse.layout import BINANCE, Block, Layout, locate
from producers.files.parse.zones import LocalClock
from producers.files.unpack.discovery import Entry
from stream.arrays import Floats, Ints
from stream.market.values import WHOLE
from stream.runtime.errors import DataError
from stream.runtime.times import DAY

T = TypeVar("T")
Source = Callable[[int], Any]
"""Gives a column by its number: NumPy's numbers, an Arrow array or a list of texts."""

_NO_TIME = np.iinfo(np.int64).min
_CODE = re.compile(r"\.?[A-Z]")
"""CRSP and SAS say why there is no return with a letter."""


@dataclass(frozen=True, slots=True)
class Batch:
    """Some rows of one block. `close` has a column for each of the block's, with NaN for a gap."""

    line: Ints
    time: Ints
    close: Floats
    names: tuple[str, ...] = ()
    symbols: Sequence[str] | None = None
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
        self.zone = "UTC"
        """How the times were taken, once a batch has been read."""
        self.notes: Counter[str] = Counter()
        self._decimal, self._order = ".", options.date_order
        self._clock = LocalClock(options.timezone) if options.timezone else None
        self._are_dates: bool | None = None
        self._clock_digits = 6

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
            self._order = cells.MONTHS
        elif self._order is None and cells.needs_date_order(example):
            self._order = next(filter(None, map(cells.date_order, text())), None)
            if self._order is None:
                raise DataError(
                    f"{self.file}, {self.unit} {line}: {example!r} may have the day or the "
                    "month first; pass --date-order dmy or --date-order mdy"
                )
        if rest and max(map(len, head.cells[rest[-1]])) <= 4:
            self._clock_digits = 4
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
        symbols = None
        if layout.symbol:
            parts = [_texts(source(column)) for column in layout.symbol]
            symbols = parts[0] if len(parts) == 1 else list(map(" ".join, zip(*parts, strict=True)))
        volume, turnover = (
            None if column is None else self._numbers(source(column), line, what)
            for column, what in ((layout.volume, "volume"), (layout.turnover, "quote volume"))
        )
        batches = []
        for block in layout.blocks:
            time, why_none = self._times(block, line, source, symbols)
            closes = [self._numbers(source(column), line, "close") for column in block.closes]
            close = closes[0][:, None] if len(closes) == 1 else np.stack(closes, axis=1)
            batch = Batch(line, time, close, block.names, symbols, volume, turnover)
            if why_none:
                batch = self._without_empty_rows(batch, source(block.time[0]), why_none)
            batches.append(batch)
        return batches

    def _numbers(self, column: Any, line: Ints, what: str) -> Floats:
        if (numbers := _typed(column)) is not None:
            return numbers.astype(np.float64, copy=False)
        texts = _texts(column)
        parse = cells.parse_number if what == "close" else cells.parse_volume
        if self.options.values in WHOLE and (codes := set(filter(_CODE.fullmatch, texts))):
            self.notes["letter codes taken as no return"] += sum(map(codes.__contains__, texts))
            texts = ["" if text in codes else text for text in texts]
        parsed = self._each(texts, lambda text: parse(text, self._decimal), line, what)
        return np.array(parsed, np.float64)

    def _times(
        self, block: Block, line: Ints, source: Source, symbols: Sequence[str] | None
    ) -> tuple[Ints, str | None]:
        """The times in UTC. If some rows have none, also what is wrong with their cells."""
        first, *rest = map(source, block.time)
        numbers = None if rest else _typed(first)
        if numbers is not None and (time := cells.from_epochs(numbers)) is not None:
            return time, None
        local, offset = self._stamps(first, rest, line)
        there = local != _NO_TIME
        why_none = None if there.all() else "is not a time such as 2024-01-31T12:00:00Z"
        naive = there & np.isnan(offset)
        midnights = local[there][local[there] % DAY == 0]
        if self._are_dates is None and there.any():
            is_enough = naive.any() or len(np.unique(midnights)) > 2
            self._are_dates = bool(is_enough and len(midnights) >= 0.9 * np.count_nonzero(there))
            zone = self.options.timezone or "UTC assumed" if naive.any() else "offsets as written"
            self.zone = "dates as written" if self._are_dates else str(zone)
        if self._are_dates:  # a daily bar stays on its own date
            return local, why_none
        offsets = np.nan_to_num(offset).astype(np.int64)
        if self._clock and len(rows := np.flatnonzero(naive)):
            offsets[rows], skipped = self._clock.offsets(
                local[rows], lambda n: (block.time, symbols and symbols[rows[n]])
            )
            self.notes["times in a repeated hour told apart by their order"] = self._clock.repeated
            if skipped.any():
                there[rows[skipped]] = False
                why_none = f"was skipped when the clocks of {self.options.timezone} went forward"
        return np.where(there, local - offsets, _NO_TIME), why_none

    def _stamps(self, first: Any, rest: list[Any], line: Ints) -> tuple[Ints, Floats]:
        """What the local clock showed, and its offset from UTC, or NaN where none is given."""
        if not isinstance(first, list | np.ndarray) and (typed := arrow.stamps(first)):
            local = typed[0]
            offset = np.full(len(local), np.nan) if typed[1] is None else typed[1].astype(float)
        else:
            texts = _texts(first)
            if cells.is_year(next(filter(None, texts), "")):
                parts, rest = [texts, *map(_texts, rest[:2])], rest[2:]
                texts = [_from_parts(*row) for row in zip(*parts, strict=True)]
            local, offset = self._parse_stamps(texts, "", line)
        if rest:
            texts = [self._as_clock(text.strip()) for text in _texts(rest[0])]
            clock, own = self._parse_stamps(texts, "1970-01-01 ", line)
            there = (local != _NO_TIME) & (clock != _NO_TIME)
            local = np.where(there, local - local % DAY + clock, _NO_TIME)
            offset = np.where(np.isnan(own), offset, own)
        return local, offset

    def _parse_stamps(self, texts: list[str], date: str, line: Ints) -> tuple[Ints, Floats]:
        def parse(text: str) -> tuple[int, int | None]:
            is_empty = cells.is_missing(text.strip())
            return (_NO_TIME, None) if is_empty else cells.parse_stamp(date + text, self._order)

        table = np.array(self._each(texts, parse, line, "time"), np.float64).reshape(-1, 2)
        return table[:, 0].astype(np.int64), table[:, 1]

    def _as_clock(self, text: str) -> str:
        """93000 is 09:30:00."""
        if not text.isdecimal():
            return text
        return ":".join(re.findall("..?", text.zfill(self._clock_digits)))

    def _without_empty_rows(self, batch: Batch, times: Any, why_none: str) -> Batch:
        """A row needs no time if it has no number, as below the end of a shorter block."""
        keep = batch.time != _NO_TIME
        if len(bad := np.flatnonzero(~keep & ~np.isnan(batch.close).all(axis=1))):
            raise self._bad_cell(batch.line[bad[0]], "time", _texts(times)[bad[0]], why_none)
        symbols = batch.symbols and list(compress(batch.symbols, keep))
        volume, turnover = (None if a is None else a[keep] for a in (batch.volume, batch.turnover))
        line, time, close = batch.line[keep], batch.time[keep], batch.close[keep]
        return Batch(line, time, close, batch.names, symbols, volume, turnover)

    def _each(self, texts: list[str], parse: Callable[[str], T], line: Ints, what: str) -> list[T]:
        parsed = {}
        for text in dict.fromkeys(texts):
            try:
                parsed[text] = parse(text)
            except ValueError as error:
                raise self._bad_cell(line[texts.index(text)], what, text, error) from None
        return [parsed[text] for text in texts]

    def _bad_cell(self, line: int, what: str, text: str, cause: object) -> DataError:
        advice = "check --timezone" if "skipped" in str(cause) else "mend or delete that row"
        return DataError(
            f"{self.file}, {self.unit} {line}: the {what} {text.strip()[:40]!r} {cause}; {advice}"
        )


def _typed(column: Any) -> Ints | Floats | None:
    if isinstance(column, np.ndarray):
        return column
    return None if isinstance(column, list) else arrow.numbers(column)


def _texts(column: Any) -> list[str]:
    if isinstance(column, np.ndarray):
        return list(map(str, column.tolist()))
    return column if isinstance(column, list) else arrow.texts(column)


def _from_parts(year: str, month: str = "12", day: str | None = None) -> str:
    """A year or a month alone stands for its last day."""
    parts = (year, month) if day is None else (year, month, day)
    return "-".join(part.strip().zfill(2) for part in parts) if year.strip() else ""
