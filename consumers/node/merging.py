"""Merging the messages that share a bar, from a publisher that sends it a few symbols at a time.

No clock can say when a bar is whole, or a restart would change the results. A bar is closed once
every symbol that the venue has lately named has come, or once most have gone on to a later bar.
A symbol that has come too late before is given one bar more.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from consumers.sequence import GAP_AFTER, STRAY_AFTER, SavedRecord
from stream.broker import Record
from stream.market.bars import Bars
from stream.market.columns import positions
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.settings import Model
from stream.runtime.times import format_duration, format_time
from stream.signals.bar_signals import BarSignals
from stream.signals.drawdown import Notice

_NEARLY_ALL = 0.75
"""A publisher of whole bars may leave out some symbols without being taken to have split one."""
_MOST_CELLS = 4_000_000


class Part(NamedTuple):
    bars: Bars
    record: SavedRecord


class _Absence(NamedTuple):
    """When a symbol's last bar ended, and how many bars have been closed without it since."""

    since: int
    bars: int


@dataclass(slots=True)
class _Group:
    """The parts that start with one bar."""

    parts: list[Part]
    symbols: set[str]
    cells: int = 0
    passed_over: int = 0


class Merger:
    _groups: dict[int, _Group]
    _symbols: tuple[str, ...]  # of the bars that were closed last, and when those ended
    _end: int
    _absent: dict[str, _Absence]
    _splitting: bool
    _slow: set[str]  # late symbols that still get an extra bar
    _closed_with: list[tuple[int, tuple[str, ...]]]  # the latest changes of `_symbols`, by start

    def __init__(self, model: Model) -> None:
        self._model = model
        self._groups, self._absent, self._slow, self._closed_with = {}, {}, set(), []
        self._symbols, self._end, self._splitting = (), 0, False

    def overdue(self, now: int) -> list[Part]:
        """The parts that have waited for longer than the next bar should have taken to come."""
        parts = (part for group in self._groups.values() for part in group.parts)
        return [part for part in parts if part.record.stamp + 2 * part.bars.interval < now]

    def missed(self, bars: Bars, cursor: int) -> str | None:
        """Say which of `bars`, if any, are for closed bars that lacked them. They are no repeat."""
        if bars.start >= cursor or not self._symbols:
            return None
        past, known, late = bars.between(bars.start, cursor), set(self._symbols), []
        # Bars that reach past the cursor may be a moving window, whose past is sent many times.
        had = self._symbols_at(past.end)
        lacked = set(bars.symbols) - had if had and bars.end <= cursor else set()
        for symbol, prices in zip(past.symbols, past.close.T, strict=True):
            absence = self._absent.get(symbol)
            unseen = symbol not in known and (absence is None or absence.since < past.end)
            if symbol in had or np.isnan(prices).all() or not (unseen or symbol in lacked):
                continue
            late.append(symbol)
            if absence or symbol in known:
                self._slow.add(symbol)
            if unseen:
                self._absent[symbol] = _Absence(past.end, 0)
        if not late:
            return None
        self._splitting = True
        return (
            f"{', '.join(late[:5])}{' and others' if late[5:] else ''} came after the bars up to "
            f"{format_time(past.end)} were closed, so those prices are left out"
        )

    def add(self, bars: Bars, record: Record) -> bool:
        """Take a message in. False if it repeats one that is waiting."""
        for other in (group.parts[0].bars for group in self._groups.values()):
            if other.interval != bars.interval:
                raise MessageError(
                    f"the bars are {format_duration(bars.interval)} long, and this venue's are "
                    f"{format_duration(other.interval)}"
                )
        if group := self._groups.get(bars.start):
            new = set(bars.symbols) - group.symbols
            if not new and any(_repeats(bars, part.bars) for part in group.parts):
                return False
            if len(group.symbols) + len(new) > MAX_ASSETS:
                raise MessageError(f"the venue would pass the limit of {MAX_ASSETS:,} assets")
        self._keep(Part(bars, record))
        return True

    def close(self, *, everything: bool = False) -> Iterator[Part]:
        """The bars that wait for nothing more, in order, each with its first message."""
        while self._groups and (everything or self._is_whole(min(self._groups))):
            group = self._groups.pop(start := min(self._groups))
            if self._slow:
                self._slow &= group.symbols | self._symbols_after(start)
            ends = [part.bars.end for part in group.parts]
            end = min([*ends, *self._groups])
            for bars, record in group.parts:
                if bars.end > end:
                    self._keep(Part(bars.between(end, bars.end), record))
            merged = _merge([part.bars.between(start, end) for part in group.parts])
            if len(group.parts) > 1:
                self._splitting = True
            elif len(merged.symbols) > _NEARLY_ALL * (len(self._symbols) + len(self._absent)):
                self._splitting = False
            self._remember(merged)
            for other in self._groups.values():
                other.passed_over += 1
            yield Part(merged, group.parts[0].record)

    def take_strays(self) -> list[Record]:
        """The messages that are so far ahead that their bar's turn has not come."""
        starts = [start for start, g in self._groups.items() if g.passed_over > STRAY_AFTER]
        return [part.record for start in starts for part in self._groups.pop(start).parts]

    def _symbols_at(self, end: int) -> set[str]:
        """The symbols that the bar ending at that time had when it was closed, if still known."""
        earlier = [symbols for start, symbols in self._closed_with if start < end]
        return set(earlier[-1]) if earlier else set()

    def _symbols_after(self, time: int) -> set[str]:
        return set().union(*(g.symbols for start, g in self._groups.items() if start > time))

    def _keep(self, part: Part) -> None:
        group = self._groups.setdefault(part.bars.start, _Group([], set()))
        group.parts.append(part)
        group.symbols.update(part.bars.symbols)
        group.cells += part.bars.close.size

    def _is_whole(self, start: int) -> bool:
        group = self._groups[start]
        begun_since_a_close = sum(not other.passed_over for other in self._groups.values())
        if begun_since_a_close > GAP_AFTER or group.cells > _MOST_CELLS or not group.symbols:
            return True
        later = self._symbols_after(start)
        if self._slow - group.symbols - later:
            later = self._symbols_after(group.parts[0].bars.end)
        if 2 * len(later) > max(len(group.symbols), len(self._symbols)):
            return True
        if not self._symbols:
            # Nobody knows the symbols yet, so the first bars wait unless that would delay results.
            first = group.parts[0].bars
            return len(first.symbols) > self._model.k and self._has_results(first)
        if self._splitting or len(group.parts) > 1:
            return group.symbols.issuperset(self._symbols) and group.symbols >= self._absent.keys()
        return len(group.symbols.intersection(self._symbols)) > _NEARLY_ALL * len(self._symbols)

    def _has_results(self, first: Bars) -> bool:
        """Whether a venue's first bars outlast its warm-up, or hold a sell-off."""
        if first.end - first.start > max(self._model.warmup, first.interval):
            return True
        _, found = BarSignals("", self._model).push(first)
        return any(isinstance(one, Notice) for one in found)

    def _remember(self, bars: Bars) -> None:
        if not bars.symbols:
            return
        if bars.symbols != self._symbols:
            self._closed_with = [*self._closed_with, (bars.start, bars.symbols)][-GAP_AFTER:]
        if self._absent or bars.symbols != self._symbols:
            present, count = set(bars.symbols), len(bars.close)
            known = self._absent | dict.fromkeys(self._symbols, _Absence(self._end, 0))
            self._absent = {
                symbol: _Absence(since, missed + count)
                for symbol, (since, missed) in known.items()
                if symbol not in present and missed < self._model.silence
            }
        self._symbols, self._end = bars.symbols, bars.end


def _repeats(bars: Bars, earlier: Bars) -> bool:
    return bars.symbols == earlier.symbols and bars.end <= earlier.end


def _merge(parts: list[Bars]) -> Bars:
    """Parts of one span, side by side. Of two prices for one cell, the first stands."""
    if len(parts) == 1:
        return parts[0]
    symbols = tuple(sorted({symbol for part in parts for symbol in part.symbols}))
    columns = iter(positions(tuple(s for part in parts for s in part.symbols), symbols))
    close = np.full((len(parts[0].close), len(symbols)), np.nan)
    for prices in (column for part in parts for column in part.close.T):
        merged = close[:, next(columns)]
        np.copyto(merged, prices, where=np.isnan(merged))
    return Bars(symbols, parts[0].start, parts[0].interval, close)
