"""One venue's history, from files and folder trees."""

from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from producers.behaviour import WarmupPrices
from producers.files.grid.archives import Archives
from producers.files.grid.closes import Reading, Symbols
from producers.files.grid.coverage import Coverage
from producers.files.grid.merge import Grid, windows
from producers.files.grid.selection import catalogue, spelt
from producers.files.grid.spool import Segment
from producers.files.options import ReadOptions, TableOptions
from producers.files.parse.layout import BINANCE, Layout
from producers.files.unpack.child import can_fork, in_child
from producers.files.unpack.discovery import Frame
from producers.files.unpack.prefetch import read_ahead, workers
from producers.source import Selection
from producers.symbols import match
from stream.market.bars import Bars
from stream.market.values import doubt
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.row_rules import MIN_WARMUP_BARS
from stream.runtime.times import DAY, format_time, now

_BLOCK_BARS = 1440
_BLOCK_CELLS = 1 << 18
_AHEAD_CELLS = 1 << 20

_Progress: TypeAlias = tuple[Bars | None, dict[str, int], Coverage | None]
"""From a child: the next block or at last None, and the notes and the coverage by then."""


class FileHistory:
    """Bars on disk. `blocks` reads them from the start each time that it is called."""

    def __init__(
        self,
        paths: Sequence[Path | Frame],
        selection: Selection,
        options: ReadOptions,
        warmup: int,
        values: str | None = None,
    ) -> None:
        if not paths:
            raise SettingsError("give at least one file or folder of bars")
        self._where = spelt(paths)
        given = {field.name: getattr(options, field.name) for field in fields(options)}
        parsing = TableOptions(**given, values=values or "prices")
        self._reading = Reading(selection, parsing, Symbols(selection))
        self._files = catalogue(paths, self._reading)
        self.length = self._files.length.value
        self.interval = min(self.length, DAY)
        self.bar_length = str(self._files.length)
        """The bars' own length in words, such as "1 month"."""
        self.passed_over = self._files.listing.passed_over
        """The files that were not read, by the reason."""
        self._archives = self._files.archives
        self._may_doubt = values != "prices" and not (
            self._archives or any(table.has_volume for table in self._files.tables)
        )
        if self._archives and parsing.values != "prices":
            raise SettingsError(f"Binance's archives hold prices; drop --values {values}")
        self.symbols = self._named()
        """Every symbol that a block may have."""
        self._named_symbols = self.symbols
        self._redundant: dict[str, str] = {}
        self._coverage: Coverage | None = None
        self._from_child: Generator[_Progress, None, None] | None = None
        self._narrow()
        if selection.top is not None:
            with workers() as pool:
                self.symbols = self._most_traded(selection.top, warmup, pool)
            self._narrow()
        periods = [entry.label.period for entry in self._archives if entry.label.period]
        periods += [(segment.start, segment.end) for segment in self._files.segments]
        if not periods:
            raise self._nothing()
        first, last = min(start for start, _ in periods), max(end for _, end in periods)
        self.span = (
            first if selection.start is None else max(first, selection.start),
            last if selection.end is None else min(last, selection.end),
        )

    @property
    def notes(self) -> Counter[str]:
        notes = Counter({reason: len(files) for reason, files in self.passed_over.items()})
        for table in self._files.tables:
            notes.update(table.notes)
        # The reading thread may add to these meanwhile, and a dict is copied in one step.
        notes.update(dict(self._reading.notes))
        return notes

    @property
    def labels(self) -> dict[str, str]:
        symbols, kept = self._reading.symbols, set(self.symbols)
        pairs = zip(symbols.names, symbols.labels, strict=True)
        return {name: label for name, label in pairs if name in kept}

    @property
    def forms(self) -> Counter[str]:
        """How many files of each format are read."""
        forms = Counter(table.form for table in self._files.tables)
        forms.update(
            f"Binance {'daily' if entry.label.is_daily_archive else 'monthly'} archive"
            for entry in self._archives
        )
        return forms

    @property
    def understood(self) -> list[tuple[str, Layout, int]]:
        """For each form of file: how it was read in words, its layout, and how many there are."""
        bars = f"bars of {self.bar_length}"
        if self._files.placement:
            bars += f" ({self._files.placement.words})"
        forms = {(BINANCE.columns, "UTC"): [BINANCE] * len(self._archives)}
        for table in self._files.tables:
            forms.setdefault((table.layout.columns, table.zone), []).append(table.layout)
        return [
            (f"{layouts[0].taken}; {bars}; {zone}", layouts[0], len(layouts))
            for (_, zone), layouts in sorted(forms.items(), key=lambda form: -len(form[1]))
            if layouts
        ]

    @property
    def zeros(self) -> dict[str, int]:
        """How many prices of 0 each symbol had, the most first."""
        zeros: Counter[str] = Counter()
        for table in self._files.tables:
            zeros.update(table.zeros)
        return dict(zeros.most_common())

    @property
    def left_out(self) -> dict[str, list[str]]:
        """The assets that take no part, by the reason. Some show only once `blocks` has run out."""
        unranked = set(self._named_symbols) - set(self.symbols)
        layouts = [table.layout for table in self._files.tables]
        reasons = {
            "--exclude": sorted(self._reading.symbols.excluded),
            "--top": sorted(unranked - self._redundant.keys()),
            "text": sorted({name for layout in layouts for name in layout.text_columns}),
            "no close": sorted({name for layout in layouts for name in layout.without_close}),
            **(self._coverage.left_out(self.symbols) if self._coverage else {}),
        }
        for name, why in sorted(self._redundant.items()):
            reasons.setdefault(why, []).append(name)
        return {reason: names for reason, names in reasons.items() if names}

    def describe(self) -> dict[str, object]:
        """How the files were read, for a run's description."""
        return {
            "bar_length": self.bar_length,
            "columns": {words: count for words, _, count in self.understood},
            "left_out": self.left_out,
            "gaps": {"prices of 0": zeros} if (zeros := self.zeros) else {},
        }

    def blocks(self) -> Generator[Bars, None, None]:
        self._reading = replace(self._reading, notes=Counter())
        from_child, self._from_child = self._from_child, None
        if from_child:
            return self._follow(from_child)
        depth = _AHEAD_CELLS // (self._block_bars() * len(self.symbols))
        return read_ahead(self._read(self._reading), min(depth, 16))

    @contextmanager
    def reading_in_child(self) -> Iterator[None]:
        """Start the next `blocks` now, in a child process, where that is safe and pays.

        It pays for archives. Other files have been parsed already, and wait in a spool.
        """
        if self._files.tables or not can_fork():
            yield
            return
        with in_child(self._progress(), self._where) as self._from_child:
            yield
        self._from_child = None

    def _progress(self) -> Iterator[_Progress]:
        for bars in self.blocks():
            yield bars, dict(self._reading.notes), None
        yield None, dict(self._reading.notes), self._coverage

    def _follow(self, child: Generator[_Progress, None, None]) -> Generator[Bars, None, None]:
        with closing(child):
            for bars, notes, self._coverage in child:
                self._reading = replace(self._reading, notes=Counter(notes))
                if bars is not None:
                    yield bars

    def _read(self, reading: Reading) -> Generator[Bars, None, None]:
        grid, coverage, empty = self._grid(reading), Coverage(), True
        with workers() as pool:
            for _, rows in windows(self._segments(reading, pool), self._block_length(), pool):
                bars = grid.bars(rows)
                if bars is not None and len((bars := self._clipped(bars, reading)).close):
                    if (
                        empty
                        and self._may_doubt
                        and (why := doubt(bars.close, reading.options.values))
                    ):
                        if "never lose" in why:
                            why += ", or name the column of returns with --columns close=HEADING"
                        raise DataError(f"{self._where}: {why}")
                    empty = False
                    coverage.add(bars)
                    yield bars
        if empty:
            raise self._nothing()
        self._coverage = coverage

    def _clipped(self, bars: Bars, reading: Reading) -> Bars:
        """Those within the selection. An export's last day or month may still be open."""
        start, end = reading.selection.start, reading.selection.end
        if self.length >= DAY and 0 < bars.end - now() <= 1.2 * self.length + DAY:
            closed = now() // DAY * DAY
            reading.note("bars that have not closed yet left out", end is None or end > closed)
            end = closed if end is None else min(end, closed)
        return bars.between(
            bars.start if start is None else start, bars.end if end is None else end
        )

    def _named(self) -> tuple[str, ...]:
        symbols, wanted = self._reading.symbols, self._reading.selection.symbols
        numbers = {symbols.number(entry.label.symbol, entry.file) for entry in self._archives}
        numbers = numbers.union(*(table.symbols for table in self._files.tables))
        names = sorted(symbols.names[number] for number in numbers if number >= 0)
        if wanted is None:
            return tuple(names)
        found = match(wanted, names) | {name: name for name in wanted if name in names}
        if unknown := [name for name in wanted if name not in found]:
            raise symbols.unknown(unknown, self._where)
        return tuple(sorted(set(found.values())))

    def _narrow(self) -> None:
        """Drop the archives of other symbols and other times, unopened."""
        selection, symbols = self._reading.selection, set(self.symbols)
        self._archives = [
            entry
            for entry in self._archives
            if entry.label.symbol in symbols
            and entry.label.period is not None
            and (selection.start is None or selection.start < entry.label.period[1])
            and (selection.end is None or entry.label.period[0] < selection.end)
        ]

    def _most_traded(self, count: int, warmup: int, pool: Executor) -> tuple[str, ...]:
        """The risk assets with the most quote volume in the warm-up. Nothing later has a say."""
        self.symbols = tuple(self._reading.selection.best(self.symbols, len(self.symbols)))
        if not self.symbols:
            raise DataError(
                f"{self._where} has only stablecoins, gold and the like, which "
                "--top leaves out; name them with --symbols"
            )
        self._narrow()
        without_volume = next((table for table in self._files.tables if not table.has_volume), None)
        if without_volume is not None and len(self.symbols) > count:
            raise DataError(
                f"{without_volume.entry.file} has no volumes for --top to go by; use --symbols"
            )
        selection = self._reading.selection
        judged = selection.symbols is None and self._reading.options.values == "prices"
        if len(self.symbols) <= count and not judged:
            return self.symbols

        totals, prices = self._read_warmup(warmup, pool)
        candidates = self.symbols if len(self.symbols) <= count else totals
        ranked = sorted(candidates, key=lambda name: (-totals[name], name))
        self._redundant = prices.redundant_in_top(ranked, count) if judged else {}
        return tuple(sorted(selection.best(ranked, count, self._redundant)))

    def _read_warmup(self, warmup: int, pool: Executor) -> tuple[Counter[str], WarmupPrices]:
        """Each asset's quote volume and prices. Long bars give prices for longer than `warmup`."""
        first, selection = self._first_trade(pool), self._reading.selection
        end = first + max(warmup, MIN_WARMUP_BARS * self.length)
        selection = replace(selection, end=min(end, selection.end or end))
        reading = replace(self._reading, selection=selection, notes=Counter())
        grid, names = self._grid(reading), reading.symbols.names
        segments = [
            segment
            for segment in self._segments(reading, pool, stops_early=True)
            if segment.start < end
        ]
        totals: Counter[str] = Counter()
        prices = WarmupPrices(self.symbols, first, end)
        for start, rows in windows(segments, self._block_length(), pool):
            if start >= end:
                break
            rows = rows.compress((rows["time"] < end) & (grid.column[rows["symbol"]] >= 0))
            if len(rows):
                rows = grid.deduplicate(rows)
                prices.add(grid.column[rows["symbol"]], rows["time"], rows["close"])
                rows = rows.compress(rows["time"] < first + warmup)
                sums = np.bincount(rows["symbol"], np.nan_to_num(rows["turnover"]))
                totals.update({names[n]: sums[n] for n in np.unique(rows["symbol"])})
        return totals, prices

    def _first_trade(self, pool: Executor) -> int:
        reading = replace(self._reading, notes=Counter())
        column, floor = self._grid(reading).column, reading.selection.start
        first = None
        for segment in sorted(self._segments(reading, pool), key=lambda segment: segment.start):
            if first is not None and first <= max(segment.start, floor or segment.start):
                break
            for run in segment.open():
                times = (rows["time"][column[rows["symbol"]] >= 0] for rows in run)
                if (some := next(filter(len, times), None)) is not None:
                    first = int(some[0]) if first is None else min(first, int(some[0]))
        if first is None:
            raise self._nothing()
        return first - first % self.interval

    def _segments(
        self, reading: Reading, pool: Executor, stops_early: bool = False
    ) -> list[Segment]:
        archives = Archives(reading, pool, stops_early)
        return [*map(archives.segment, self._archives), *self._files.segments]

    def _grid(self, reading: Reading) -> Grid:
        places = {name: place for place, name in enumerate(self.symbols)}
        column = np.array([places.get(name, -1) for name in reading.symbols.names])
        entries, is_placed = self._files.listing.entries, self._files.placement is not None
        tables = {table.entry.number: table for table in self._files.tables}
        return Grid(self.interval, self.symbols, column, entries, tables, reading, is_placed)

    def _block_bars(self) -> int:
        return min(_BLOCK_BARS, max(1, _BLOCK_CELLS // len(self.symbols)))

    def _block_length(self) -> int:
        return self._block_bars() * self.interval

    def _nothing(self) -> DataError:
        selection = self._reading.selection
        limits = {"from": selection.start, "before": selection.end}
        when = "".join(f" {word} {format_time(t)}" for word, t in limits.items() if t is not None)
        advice = "`spikewatch inspect` shows what it covers" if when else "its rows show no trades"
        return DataError(f"{self._where} has no bars{when}; {advice}")


def open_history(
    paths: Sequence[Path | Frame],
    selection: Selection = Selection(),  # noqa: B008
    options: ReadOptions = ReadOptions(),  # noqa: B008
    warmup: int = DAY,
    values: str | None = None,
) -> FileHistory:
    """One venue from files and folder trees. `Selection.top` looks at the first `warmup` only.

    The bars hold the numbers as written. Without `values` they are prices, and must look it.
    """
    return FileHistory(paths, selection, options, warmup, values)
