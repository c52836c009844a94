"""Closes: a row for each close of each symbol, checked, and marked with where it came from."""

import re
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from producers.files.options import TableOptions
from producers.files.parse.layout import Layout
from producers.files.parse.table import Batch, Table
from producers.source import Selection
from producers.symbols import canonical, match
from stream.arrays import Flags, Ints
from stream.market.values import NOT_PRICES, WHOLE, possible, requirement
from stream.runtime.errors import DataError
from stream.runtime.limits import MAX_ASSETS, MAX_NAME_BYTES

CLOSE = np.dtype(
    [
        ("time", np.int64),
        ("close", np.float64),
        ("turnover", np.float32),
        ("symbol", np.int32),
        ("file", np.uint32),
        ("line", np.uint32),
    ]
)
Closes: TypeAlias = NDArray[np.void]

_UNWANTED = -1
_NO_RETURN = {"percent": (-99.99, -999.0), "returns": (-99.99, -999.0, -66.0, -77.0, -88.0, -99.0)}
"""What Kenneth French's library and CRSP write where there is none."""
# American tapes mark preferred shares, rights and warrants with a small letter.
_SHARE_CLASS = re.compile(r"[A-Z]{1,5}p[A-Z]|[A-Z]{2,5}[prw]")
_COUNTING = threading.Lock()


def join(parts: list[Closes]) -> Closes:
    """Concatenate. NumPy's own way copies records field by field, ten times more slowly."""
    return np.frombuffer(b"".join(part.view(np.uint8).data for part in parts), CLOSE)


def by_time(rows: Closes) -> Closes:
    time = rows["time"]
    return rows.take(np.argsort(time, kind="stable")) if (time[1:] < time[:-1]).any() else rows


def too_many_assets(where: str) -> DataError:
    return DataError(
        f"{where} more than {MAX_ASSETS:,} assets, the most that one venue may have; "
        "choose among them with --symbols or --top"
    )


class Symbols:
    """Numbers the symbols as they are met, leaving out those that cannot be among the wanted."""

    def __init__(self, selection: Selection) -> None:
        self.names: list[str] = []
        self.labels: list[str] = []
        """Each name as the input first spelt it."""
        self.unwanted: set[str] = set()
        self.excluded: set[str] = set()
        self._selection = selection
        self._numbers: dict[str, int] = {}

    def could_want(self, name: str) -> bool:
        if self._selection.symbols is None:
            if excluded := self._selection.excludes(name):
                self.excluded.add(canonical(name))
            return not excluded
        if match(self._selection.symbols, [name]):
            return True
        self.unwanted.add(canonical(name))
        return False

    def number(self, name: str, where: object) -> int:
        if (known := self._numbers.get(name)) is not None:
            return known
        known_before = len(self.names)
        proper = name.strip() if _SHARE_CLASS.fullmatch(name.strip()) else canonical(name)
        if proper != name and (canonical(proper) == proper or _SHARE_CLASS.fullmatch(proper)):
            number = self.number(proper, where)
        elif not self.could_want(name):
            number = _UNWANTED
        else:
            number = self._add(proper, where)
        self._numbers[name] = number
        if len(self.names) > known_before:
            self.labels[number:] = [name]
        return number

    def unknown(self, wanted: Sequence[str], where: str) -> DataError:
        """The error for wanted names that no file has."""
        close = get_close_matches(canonical(wanted[0]), sorted({*self.names, *self.unwanted}), 1)
        hint = f"did you mean {close[0]}?" if close else "`spikewatch inspect` lists its symbols"
        return DataError(f"{where} has no bars of {', '.join(wanted)}; {hint}")

    def _add(self, name: str, where: object) -> int:
        if not name.isprintable() or not 0 < len(name.encode()) <= MAX_NAME_BYTES:
            raise DataError(
                f"{where}: the symbol {name[:80]!r} must be 1 to {MAX_NAME_BYTES} bytes of "
                "printable text; rename it"
            )
        if len(self.names) == MAX_ASSETS and not (self._selection.symbols or self._selection.top):
            raise too_many_assets(f"{where} makes")
        self.names.append(name)
        return len(self.names) - 1


@dataclass(frozen=True, slots=True)
class Reading:
    """What one pass over the files shares."""

    selection: Selection
    options: TableOptions
    symbols: Symbols
    notes: Counter[str] = field(default_factory=Counter)
    zeros: Counter[str] = field(default_factory=Counter)
    """How many prices of 0 each symbol had."""
    uncounted: frozenset[int] = frozenset()
    """The symbols for which a volume of 0 does not mean that nothing traded."""

    def note(self, phrase: str, count: int | np.integer = 1) -> None:
        if count:
            with _COUNTING:
                self.notes[phrase] += int(count)

    def trim(self, layout: Layout) -> Layout:
        """Leave out the columns that need not be parsed."""
        return layout if self.selection.top else replace(layout, turnover=None)

    def rows(self, table: Table, batch: Batch) -> Closes:
        """The batch's trades within the selection. A price that cannot be one is an error."""
        entry, values = table.entry, self.options.values
        symbol = self.numbers(table, batch)
        keep = self._selected(batch, symbol)
        if table.layout.is_signed and values == "prices":
            self.note("negative prices taken as quotes", np.count_nonzero(keep & (batch.close < 0)))
            batch = replace(batch, close=np.abs(batch.close))
        close, time = batch.close, batch.time
        if values in WHOLE:
            none = keep & np.isin(close, _NO_RETURN[values])
            self.note("codes such as -99.99 taken as no return", np.count_nonzero(none))
            keep = keep & ~none
        # Binance never writes 0, so in its archives that is damage.
        elif values == "prices" and not entry.label.period and (zero := keep & (close == 0)).any():
            counts = np.bincount(np.broadcast_to(symbol, close.shape)[zero])
            self.zeros.update({self.symbols.names[n]: int(counts[n]) for n in counts.nonzero()[0]})
            self.note("prices of 0 taken as no price", counts.sum())
            keep = keep & ~zero
        if batch.volume is not None:
            idle = keep & (batch.volume == 0)[:, None]
            if self.uncounted:
                trades = idle & np.isin(symbol, list(self.uncounted)) & (close > 0)
                self.note(
                    "volumes of 0 passed over, as their prices move", np.count_nonzero(trades)
                )
                idle = idle & ~trades
            self.note("bars with no volume left out", np.count_nonzero(idle))
            keep = keep & ~idle
        if close.size and not possible(np.array([close.min(), close.max()]), values).all():
            keep = self._check(table, batch, keep)

        at, column = np.nonzero(keep) if close.shape[1] > 1 or not keep.all() else (..., 0)
        closes = close[at, column]
        rows = np.zeros(len(closes), CLOSE)
        rows["time"], rows["close"], rows["line"] = time[at], closes, batch.line[at]
        rows["symbol"] = np.broadcast_to(symbol, close.shape)[at, column]
        rows["file"] = entry.number
        if self.selection.top and batch.volume is not None:
            quoted = batch.turnover
            with np.errstate(over="ignore"):
                # Coin-margined futures count volume in contracts, and "quote volume" in coins.
                if quoted is None or entry.label.market == "cm":
                    rows["turnover"] = closes * (batch.volume if quoted is None else quoted)[at]
                else:
                    rows["turnover"] = quoted[at]
        return rows

    def blanks(self, table: Table, batch: Batch) -> Closes:
        """The empty cells within the selection, as rows whose number is 0."""
        symbol = np.broadcast_to(self.numbers(table, batch), batch.close.shape)
        at, column = np.nonzero(self._selected(batch, symbol) & np.isnan(batch.close))
        rows = np.zeros(len(at), CLOSE)
        rows["time"], rows["line"] = batch.time[at], batch.line[at]
        rows["symbol"], rows["file"] = symbol[at, column], table.entry.number
        return rows

    def numbers(self, table: Table, batch: Batch) -> Ints:
        """Each close's symbol, in a shape that broadcasts to the closes'."""
        names = batch.names or (table.entry.label.symbol,)
        if batch.which is None:
            return np.array([[self.symbols.number(name, table.file) for name in names]])
        lines = np.zeros(len(names), np.int64)  # where each is first, unless its rows were empty
        lines[batch.which[::-1]] = batch.line[::-1]
        numbers = np.full(len(names), _UNWANTED)
        place = f"{table.file}, {table.unit}"
        for n in np.flatnonzero(lines).tolist():
            numbers[n] = self.symbols.number(names[n], f"{place} {lines[n]}")
        return numbers[batch.which][:, None]

    def _selected(self, batch: Batch, symbol: Ints) -> Flags:
        start, end = self.selection.start, self.selection.end
        keep: Flags = np.broadcast_to(symbol != _UNWANTED, batch.close.shape)
        if start is not None:
            keep = keep & (batch.time >= start)[:, None]
        if end is not None:
            keep = keep & (batch.time < end)[:, None]
        return keep

    def _check(self, table: Table, batch: Batch, keep: Flags) -> Flags:
        gap = np.isnan(batch.close)
        if batch.volume is not None:
            gap &= ~(batch.volume > 0)[:, None]
        kind = self.options.values
        bad = keep & ~gap & ~possible(batch.close, kind)
        if bad.any():
            at, column = np.argwhere(bad)[0]
            price, names = batch.close[at, column], batch.names
            whose = f" of {names[column].strip()}" if names and batch.which is None else ""
            fault = "missing or not a number" if np.isnan(price) else f"{price:g}"
            advice = "mend or delete that row"
            if kind == "returns" and np.isfinite(price):
                advice = f"if these are in percent, pass --values percent; if not, {advice}"
            elif kind == "prices" and -np.inf < price <= 0:
                many = (batch.close[keep] < 0).sum() > max(2, keep.sum() / 20)
                advice = NOT_PRICES if many else f"{advice}, or {NOT_PRICES}"
            raise DataError(
                f"{table.file}, {table.unit} {batch.line[at]}: the "
                f"{'close' if kind == 'prices' else 'number'}{whose} is {fault}, and "
                f"{requirement(kind)}; {advice}"
            )
        self.note("closes left blank", np.count_nonzero(keep & gap))
        return keep & ~gap
