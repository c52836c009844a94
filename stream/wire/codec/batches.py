"""Batches of bars and of rows: binary frames, or plain JSON for publishers in other languages."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stream.arrays import Floats
from stream.market.bars import Bars
from stream.market.rows import Rows
from stream.market.values import NOT_PRICES, possible, requirement
from stream.runtime.errors import DataError, MessageError
from stream.runtime.limits import MAX_ASSETS, MAX_MESSAGE_BYTES
from stream.runtime.times import parse_duration
from stream.wire.codec.documents import NOTICES, read_mark, read_notice
from stream.wire.codec.fields import LAST_TIME, VERSION, Fields, check_size
from stream.wire.codec.frames import MAGIC, pack, unpack
from stream.wire.messages import ForNode

_LARGEST_VALUE = 1e30
"""No scaled return comes near this, and a node can take its fourth power."""


def encode_batch(batch: Bars | Rows) -> Iterator[bytes]:
    """One frame, or as many consecutive ones as it takes to stay under the size limit."""
    room = MAX_MESSAGE_BYTES - 500 - sum(2 * len(name.encode()) + 3 for name in batch.symbols)
    tables = 1 if isinstance(batch, Bars) else 2
    fit = room // (8 * tables * len(batch.symbols) + 16)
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
            if interval := getattr(part, "interval", None):
                body["interval"] = interval
        yield pack({"version": VERSION, "symbols": part.symbols, "start": start, **body})


def decode_for_node(
    raw: bytes, values: str = "prices", on_blanked: Callable[[list[str]], None] | None = None
) -> ForNode:
    """`values` says what the numbers in a batch of bars are.

    A number that cannot be one, such as a price of 0, is taken for no trade, and `on_blanked` is
    given its symbol.
    """
    check_size(raw)
    fields = Fields(unpack(raw)) if raw.startswith(MAGIC) else Fields.parse(raw)
    match fields.expect("bars", "rows", *NOTICES, "open", "end"):
        case "bars":
            return _blank_impossible(_bars(fields, values), values, on_blanked)
        case "rows":
            return _rows(fields)
        case kind if kind in NOTICES:
            return read_notice(fields)
        case _:
            return read_mark(fields)


def _bars(fields: Fields, values: str) -> Bars:
    symbols, start = fields.read("symbols", _symbols), fields.time("start")
    interval = fields.read("interval", _interval)
    close = fields.read("close", lambda table: _table(table, len(symbols)))
    if start % interval:
        raise MessageError("`start` is off the grid: it must be a multiple of `interval`")
    if not len(close) or start + len(close) * interval > LAST_TIME:
        raise MessageError("`close` must hold at least one bar, and end before the year 10000")
    if "volume" in fields.raw and values == "prices":
        volume = fields.read("volume", lambda table: _table(table, len(symbols)))
        if volume.shape != close.shape or (volume < 0).any():
            raise MessageError("`volume` must have the shape of `close`, and not be negative")
        close[volume == 0] = np.nan
    return Bars(symbols, start, interval, close)


def _blank_impossible(
    bars: Bars, values: str, on_blanked: Callable[[list[str]], None] | None
) -> Bars:
    given = ~np.isnan(bars.close)
    if not (impossible := given & ~possible(bars.close, values)).any():
        return bars
    # Feeds write 0 for no trade. Many other impossible numbers mean that they are of another kind.
    if 4 * np.count_nonzero(bars.close[impossible]) > given.sum():
        hint = f"; {NOT_PRICES}" if values == "prices" else ""
        raise MessageError(f"`close`: {requirement(values)}, or null for none{hint}")
    bars.close[impossible] = np.nan
    if on_blanked:
        on_blanked([bars.symbols[column] for column in impossible.nonzero()[1]])
    return bars


def _rows(fields: Fields) -> Rows:
    symbols, start, end = fields.read("symbols", _symbols), fields.time("start"), fields.time("end")
    values = fields.read("values", lambda table: _table(table, len(symbols)))
    times, market = fields.get("times", np.ndarray), fields.get("market", np.ndarray)
    if not times.shape == market.shape == (len(values),):
        raise MessageError("`times` and `market` must have one entry a row")
    if (times.dtype, market.dtype) != (np.int64, np.float64):
        raise MessageError("`times` must be int64 and `market` float64")
    inside = start < end and (times >= start).all() and (times < end).all()
    if not (inside and (times[1:] > times[:-1]).all()):
        raise MessageError("`times` must rise from `start` to `end`")
    returns = None
    if fields.raw.get("returns") is not None:
        returns = fields.read("returns", lambda table: _table(table, len(symbols)))
        if returns.shape != values.shape:
            raise MessageError("`returns` must have the shape of `values`")
    numbers = [table for table in (values, market, returns) if table is not None]
    if not all((abs(table) < _LARGEST_VALUE).all() for table in numbers):
        raise MessageError("a row holds NaN or a number that is too large")
    more: dict[str, Any] = {}
    if "interval" in fields.raw:
        more["interval"] = fields.read("interval", _interval)
    return Rows(symbols, start, end, times, market, values, returns, **more)


def _symbols(names: object) -> tuple[str, ...]:
    if not isinstance(names, list) or set(map(type, names)) - {str} or "" in names:
        raise ValueError("expected a list of names")
    if len(names) > MAX_ASSETS:
        raise ValueError(f"{len(names):,} assets is past the limit of {MAX_ASSETS:,}")
    if len(set(names)) < len(names):
        raise ValueError("a name is repeated")
    return tuple(names)


def _interval(value: object) -> int:
    length = parse_duration(value) if isinstance(value, str) else value
    if type(length) is not int or not 1000 <= length <= LAST_TIME:
        raise ValueError('expected a duration such as "1m", or milliseconds; a second at least')
    return length


def _table(table: object, width: int) -> Floats:
    if isinstance(table, list) and all(type(row) is list and len(row) == width for row in table):
        if not {type(cell) for row in table for cell in row} <= {float, int, type(None)}:
            raise ValueError("expected numbers and nulls")
        return np.array(table, np.float64).reshape(len(table), width)
    if isinstance(table, np.ndarray) and table.dtype == np.float64 and table.shape[1:] == (width,):
        return table
    raise ValueError(f"expected rows of {width} numbers, one for each symbol")
