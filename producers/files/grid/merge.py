"""Laying the rows of many files on one grid, a stretch of time after another."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import chain, compress, count

import numpy as np

from producers.files.grid.closes import Closes, Reading, join
from producers.files.grid.conflicts import advice
from producers.files.grid.spool import Segment
from producers.files.grid.tables import SpooledTable
from producers.files.unpack.discovery import Entry
from stream.arrays import Flags, Ints
from stream.market.bars import Bars
from stream.runtime.errors import DataError
from stream.runtime.times import format_time


def windows(
    segments: Sequence[Segment], length: int, pool: Executor
) -> Iterator[tuple[int, Closes]]:
    """The start and the rows of each window of `length` that has any, in time order."""
    waiting = sorted(segments, key=lambda segment: segment.start)[::-1]
    heads: list[tuple[int, int, Closes, Iterator[Closes]]] = []
    tie = count()

    def push(rows: Closes | None, run: Iterator[Closes]) -> None:
        if rows is not None:
            heapq.heappush(heads, (int(rows["time"][0]), next(tie), rows, run))

    while heads or waiting:
        soonest = min([head[0] for head in heads[:1]] + [segment.start for segment in waiting[-1:]])
        start = soonest - soonest % length
        end, parts = start + length, []
        opening = []
        while waiting and waiting[-1].start < end:
            opening.append(pool.submit(waiting.pop().open))
        for run in chain.from_iterable(segment.result() for segment in opening):
            push(next(run, None), run)
        while heads and heads[0][0] < end:
            _, _, rows, run = heapq.heappop(heads)
            cut = bisect_left(rows["time"], end)
            parts.append(rows[:cut])
            push(rows[cut:] if cut < len(rows) else next(run, None), run)
        if parts:
            yield start, join(parts)


@dataclass(frozen=True, slots=True)
class Grid:
    """Turns rows into bars. `column` gives each symbol's place in `symbols`, or else -1."""

    interval: int
    symbols: tuple[str, ...]
    column: Ints
    entries: Sequence[Entry]
    tables: Mapping[int, SpooledTable]
    """By their entries' numbers."""
    reading: Reading
    is_placed: bool
    """Whether the times were moved into their bars already."""

    def deduplicate(self, rows: Closes) -> Closes:
        """One row for each symbol and bar, by the rules that docs/files.md lists."""
        bar = rows["time"] // self.interval
        order = np.lexsort((rows["line"], rows["file"], rows["time"], rows["symbol"]))
        rows, bar = rows.take(order), bar[order]
        numbers, files = np.unique(rows["file"], return_inverse=True)
        labels = [self.entries[number].label for number in numbers]
        daily = np.array([label.is_daily_archive for label in labels])[files]
        monthly = np.array([label.period is not None for label in labels])[files] & ~daily

        group = np.cumsum(_starts(rows["symbol"], bar)) - 1
        amended = np.full(group[-1] + 1, np.nan)
        amended[group[daily]] = rows["close"][daily]
        beaten = monthly & ~np.isnan(amended[group])
        differs = np.count_nonzero(beaten & (amended[group] != rows["close"]))
        self.reading.note("closes of monthly archives overruled by daily ones", differs)
        self.reading.note("repeated rows left out", np.count_nonzero(beaten) - differs)

        rows = self._one_a_time(rows.compress(~beaten))
        # Of rows at different times in one bar, the latest has the bar's close.
        last = np.roll(_starts(rows["symbol"], rows["time"] // self.interval), -1)
        return rows.compress(last)

    def bars(self, rows: Closes) -> Bars | None:
        """The bars from the first of these rows to the last."""
        column = self.column[rows["symbol"]]
        if column.min() < 0:
            rows, column = rows.compress(column >= 0), column[column >= 0]
        if not len(rows):
            return None
        bar, offset = np.divmod(rows["time"], self.interval)
        if not self.is_placed:
            moved = np.count_nonzero(offset)
            self.reading.note("times moved back to the start of their bar", moved)
        first = int(bar.min())
        close = np.full((int(bar.max()) + 1 - first, len(self.symbols)), np.nan)
        close[bar - first, column] = rows["close"]
        traded = ~np.isnan(close)
        if np.count_nonzero(traded) < len(rows):
            rows = self.deduplicate(rows)
            bar, column = rows["time"] // self.interval, self.column[rows["symbol"]]
            close[bar - first, column] = rows["close"]
        present = np.count_nonzero(traded, axis=0) > 0
        if present.all():
            return Bars(self.symbols, first * self.interval, self.interval, close)
        symbols = tuple(compress(self.symbols, present))
        return Bars(symbols, first * self.interval, self.interval, close.compress(present, axis=1))

    def _one_a_time(self, rows: Closes) -> Closes:
        starts = _starts(rows["symbol"], rows["time"])
        contradicts = ~starts & _starts(rows["close"])
        choice = self.reading.options.duplicates
        if choice is None and contradicts.any():
            at = int(np.where(contradicts, rows["time"], np.iinfo(np.int64).max).argmin())
            group = np.cumsum(starts)
            files = len(np.unique(rows["file"][group == group[at]]))
            conflicting = len(np.unique(group[contradicts]))
            are_many = conflicting > max(1, group[-1] / 4)
            raise self._contradiction(rows[at - 1], rows[at], files, are_many)
        overruled = np.count_nonzero(contradicts)
        self.reading.note("contradicting rows left out", overruled)
        self.reading.note("repeated rows left out", np.count_nonzero(~starts) - overruled)
        return rows.compress(np.roll(starts, -1) if choice == "last" else starts)

    def _contradiction(self, one: np.void, other: np.void, files: int, are_many: bool) -> DataError:
        def place(row: np.void) -> str:
            table = self.tables.get(int(row["file"]))
            line = f"{table.unit if table else 'line'} {row['line']}"
            return f"{float(row['close'])!r} in {self.entries[row['file']].file}, {line}"

        symbol = self.reading.symbols.names[one["symbol"]]
        time = int(one["time"])
        moment = format_time(time - time % self.interval if self.is_placed else time)
        return DataError(
            f"{symbol} at {moment} closes at {place(one)} and at {place(other)}; "
            f"{advice(self.tables.get(int(one['file'])), files, are_many)}"
        )


def _starts(*keys: np.ndarray) -> Flags:
    """Where a run of equal keys begins."""
    starts = np.ones(len(keys[0]), np.bool_)
    starts[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return starts
