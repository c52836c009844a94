"""Files that are not Binance's archives. Each is read whole into a spool before the replay.

Their names do not say what they cover, and their rows may come in any order. A frame's rows are
in memory already, and stay there.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from producers.files.grid.closes import Closes, Reading, by_time
from producers.files.grid.first_returns import FirstReturns
from producers.files.grid.intervals import Length, Steps
from producers.files.grid.spool import Segment, Spool
from producers.files.parse.columnar import Columnar
from producers.files.parse.delimited import Delimited
from producers.files.parse.layout import Layout
from producers.files.parse.table import Batch, Table
from producers.files.parse.volumes import ZeroVolumes
from producers.files.parse.workbook import Worksheet
from producers.files.unpack.compression import verify
from producers.files.unpack.discovery import Entry
from stream.arrays import Ints
from stream.market.values import WHOLE


@dataclass(frozen=True, slots=True)
class SpooledTable:
    """A file whose rows wait in a spool."""

    entry: Entry
    form: str
    unit: str
    zone: str
    length: Length | None
    first_times: Ints
    has_volume: bool
    symbols: frozenset[int]
    segments: list[Segment]
    notes: Counter[str]
    zeros: Counter[str]
    layout: Layout
    first_returns: FirstReturns


def load(entry: Entry, reading: Reading, spool: Spool) -> SpooledTable | None:
    """Read a file, unless its first rows show that it has none of the wanted symbols."""
    if entry.file.member is None and not entry.frame:
        verify(entry.file.path)
    table = _open(entry, reading)
    names = table.layout.names or (entry.label.symbol,)
    if not table.layout.symbol and not any(map(reading.symbols.could_want, names)):
        return None
    loaded, is_index, uncounted = _spool(table, reading, spool, use_volume=True)
    if is_index:
        loaded, _, _ = _spool(_open(entry, reading), reading, spool, use_volume=False)
        loaded.notes["files read without their volume, which is always 0"] += 1
    elif uncounted:
        reading = replace(reading, uncounted=uncounted)
        loaded, _, _ = _spool(_open(entry, reading), reading, spool, use_volume=True)
    return loaded


def _open(entry: Entry, reading: Reading) -> Table:
    if entry.file.sheet is not None:
        return Worksheet(entry, reading.options)
    columnar = entry.suffix in ("parquet", "pq", "feather", "arrow")
    return (Columnar if columnar else Delimited)(entry, reading.options)


def _spool(
    table: Table, reading: Reading, spool: Spool, use_volume: bool
) -> tuple[SpooledTable, bool, frozenset[int]]:
    """Also says whether prices move without any volume, and whose move without some of it."""
    entry, reading = table.entry, replace(reading, notes=Counter(), zeros=Counter())
    reading.note("columns of text passed over", len(table.layout.text_columns))
    reading.note("columns of closes passed over for adjusted ones", table.layout.is_adjusted)
    layout = reading.trim(table.layout if use_volume else replace(table.layout, volume=None))
    steps, segments = Steps(), []
    symbols = {reading.symbols.number(name, entry.file) for name in layout.names}
    idle = layout.volume is not None
    prices: set[float] = set()
    zeros, first_returns = ZeroVolumes(), FirstReturns()
    traded: set[int] = set()
    for batch in table.batches(layout):
        steps.add(batch.time)
        numbers = reading.numbers(table, batch)[:, 0]
        if idle := idle and batch.volume is not None and not (batch.volume > 0).any():
            prices.update(np.unique(batch.close[batch.close > 0])[: 2 * (len(prices) < 2)].tolist())
        if len(rows := by_time(reading.rows(table, batch))):
            segments.append(
                _again(reading, table, batch, rows) if entry.frame else spool.keep(rows)
            )
        if reading.options.values in WHOLE:
            first_returns.add(rows, reading.blanks(table, batch))
        if batch.volume is not None:
            traded.update(np.flatnonzero(np.bincount(rows["symbol"])).tolist())
            if (batch.volume == 0).any():
                zeros.add(batch, np.broadcast_to(numbers, batch.time.shape))
        if not layout.names:
            symbols.update(np.flatnonzero(np.bincount(numbers + 1)[1:]).tolist())
    reading.notes.update(+table.notes)
    length = steps.length(entry.label.length)
    has_volume = layout.volume is not None
    loaded = SpooledTable(
        entry,
        f"{layout.form} {table.kind}",
        table.unit,
        table.times.zone,
        length,
        steps.first,
        has_volume,
        frozenset(symbols),
        segments,
        reading.notes,
        reading.zeros,
        layout,
        first_returns,
    )
    return loaded, idle and not segments and len(prices) > 1, zeros.uncounted(traded)


def _again(reading: Reading, table: Table, batch: Batch, rows: Closes) -> Segment:
    """Rows take four times the room of a frame's numbers, so they are made again when due."""
    quiet = replace(reading, notes=Counter(), zeros=Counter())
    start, last = rows["time"][[0, -1]].tolist()
    return Segment(start, last + 1, lambda: [iter([by_time(quiet.rows(table, batch))])])
