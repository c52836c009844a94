"""Batches of bars and of rows: binary frames, or plain JSON for publishers in other languages."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, field

from stream.arrays import Floats
from stream.market.bars import Bars
from stream.market.closures import Closure
from stream.market.rows import Rows
from stream.market.values import NOT_PRICES, possible, requirement
from stream.runtime.errors import DataError
from stream.runtime.limits import MAX_ASSETS, MAX_MESSAGE_BYTES
from stream.runtime.times import parse_duration
from stream.signals.loss import Closures
from stream.wire.codec.fields import LAST_TIME, VERSION, checked
from stream.wire.codec.frames import pack
from stream.wire.codec.schema import Document, Time

_LARGEST_VALUE = 1e30
"""No scaled return comes near this, and a node can take its fourth power."""


def encode_batch(batch: Bars | Rows) -> Iterator[bytes]:
    """One frame, or as many consecutive ones as it takes to stay under the size limit."""
    room = MAX_MESSAGE_BYTES - 1000 - sum(2 * len(name.encode()) + 3 for name in batch.symbols)
    tables = 1 if isinstance(batch, Bars) else 2
    fit = room // (8 * tables * len(batch.symbols) + 24)
    if fit < 1:
        raise DataError("the symbols' names are too long to fit a message; shorten them")
    if isinstance(batch, Bars):
        step = fit * batch.interval if batch.symbols else batch.end - batch.start
        starts = list(range(batch.start, batch.end, step))
    else:
        starts = [batch.start, *batch.times[fit::fit].tolist()]
    for start, end in zip(starts, [*starts[1:], batch.end], strict=True):
        part = batch.between(start, end)
        if isinstance(part, Bars):
            body = {"type": "bars", "interval": part.interval, "close": part.close}
        else:
            body = {"type": "rows", "end": end, "times": part.times}
            body |= {"market": part.market, "values": part.values, "returns": part.returns}
            body |= {"interval": part.interval, "lengths": part.lengths}
            body["closures"] = [list(closure) for closure in part.closures]
        yield pack({"version": VERSION, "symbols": part.symbols, "start": start, **body})


class _Batch(Document):
    symbols: tuple[Annotated[str, Meta(min_length=1)], ...]
    start: Time

    def __post_init__(self) -> None:
        if (count := len(self.symbols)) > MAX_ASSETS:
            raise ValueError(f"`symbols`: {count:,} assets is past the limit of {MAX_ASSETS:,}")
        if len(set(self.symbols)) < count:
            raise ValueError("`symbols`: a name is repeated")

    def table(self, key: str) -> Floats:
        """A frame holds an array, and plain JSON a list of rows."""
        table, width = getattr(self, key), len(self.symbols)
        if type(table) is list and all(type(row) is list and len(row) == width for row in table):
            if not {type(cell) for row in table for cell in row} <= {float, int, type(None)}:
                raise ValueError(f"`{key}`: expected numbers and nulls")
            return np.array(table, np.float64).reshape(len(table), width)
        if type(table) is np.ndarray and table.dtype == np.float64 and table.shape[1:] == (width,):
            return table
        raise ValueError(f"`{key}`: expected rows of {width} numbers, one for each symbol")


class WireBars(_Batch, tag="bars"):
    interval: int | str
    close: Any
    volume: Any = None

    def message(self, values: str) -> Bars:
        start, interval = self.time_at("start"), checked("interval", _interval, self.interval)
        close = self.table("close")
        if start % interval:
            raise ValueError("`start` is off the grid: it must be a multiple of `interval`")
        if not len(close) or start + len(close) * interval > LAST_TIME:
            raise ValueError("`close` must hold at least one bar, and end before the year 10000")
        if self.volume is not None and values == "prices":
            volume = self.table("volume")
            if volume.shape != close.shape or (volume < 0).any():
                raise ValueError("`volume` must have the shape of `close`, and not be negative")
            close[volume == 0] = np.nan
        return Bars(self.symbols, start, interval, close)


class WireRows(_Batch, tag="rows"):
    end: Time
    times: Any
    market: Any
    values: Any
    returns: Any = None
    interval: int | None = None
    lengths: Any = None
    closures: Closures = field(default_factory=list)

    def message(self) -> Rows:
        start, end, values = self.time_at("start"), self.time_at("end"), self.table("values")
        times, market = self.column("times", "int64"), self.column("market", "float64")
        lengths = None if self.lengths is None else self.column("lengths", "int64")
        if lengths is not None and not ((lengths >= 1) & (lengths < 2**31)).all():
            raise ValueError("`lengths` must be counts of bars, 1 at least")
        inside = start < end and (times >= start).all() and (times < end).all()
        if not (inside and (times[1:] > times[:-1]).all()):
            raise ValueError("`times` must rise from `start` to `end`")
        returns = None if self.returns is None else self.table("returns")
        if returns is not None and returns.shape != values.shape:
            raise ValueError("`returns` must have the shape of `values`")
        numbers = [table for table in (values, market, returns) if table is not None]
        if not all((abs(table) < _LARGEST_VALUE).all() for table in numbers):
            raise ValueError("a row holds NaN or a number that is too large")
        interval = None if self.interval is None else checked("interval", _interval, self.interval)
        columns, closures = (
            (times, market, values, returns),
            tuple(map(Closure._make, self.closures)),
        )
        return Rows(
            self.symbols, start, end, *columns, interval, lengths=lengths, closures=closures
        )

    def column(self, key: str, dtype: str) -> np.ndarray:
        array = getattr(self, key)
        if type(array) is np.ndarray and (array.dtype, array.shape) == (dtype, (len(self.values),)):
            return array
        raise ValueError(f"`{key}` must be an array of {dtype}, with one entry a row")


def blank_impossible(
    bars: Bars, values: str, on_blanked: Callable[[list[str]], None] | None
) -> Bars:
    given = ~np.isnan(bars.close)
    if not (impossible := given & ~possible(bars.close, values)).any():
        return bars
    # Feeds write 0 for no trade. Many other impossible numbers mean that they are of another kind.
    if 4 * np.count_nonzero(bars.close[impossible]) > given.sum():
        hint = f"; {NOT_PRICES}" if values == "prices" else ""
        raise ValueError(f"`close`: {requirement(values)}, or null for none{hint}")
    bars.close[impossible] = np.nan
    if on_blanked:
        on_blanked([bars.symbols[column] for column in impossible.nonzero()[1]])
    return bars


def _interval(value: object) -> int:
    length = parse_duration(value) if isinstance(value, str) else value
    if type(length) is not int or not 1000 <= length <= LAST_TIME:
        raise ValueError('expected a duration such as "1m", or milliseconds; a second at least')
    return length
