"""All of some files' bars at once, for work in Python."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from datetime import date, tzinfo
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from producers.files.history import open_history
from producers.files.options import ReadOptions, columns_text
from producers.source import Selection
from stream.market.bars import Bars
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.settings import VALUES
from stream.runtime.times import format_time

Group = TypeVar("Group", Selection, ReadOptions)

_MAX_PADDING = 1 << 25


def read_bars(
    *paths: str | os.PathLike[str],
    symbols: str | Iterable[str] | None = None,
    top: int | None = None,
    start: str | date | int | None = None,
    end: str | date | int | None = None,
    exclude: str | Iterable[str] | None = None,
    bar_length: str | int | None = None,
    market: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
    max_inflation: int | None = None,
    values: str | None = None,
    columns: str | Mapping[str, str | Sequence[str]] | None = None,
    timezone: str | tzinfo | None = None,
) -> Bars:
    """Load one venue's files and folders into memory, with NaN wherever nothing traded.

    The keywords are the flags of `spikewatch replay`. A time is ISO 8601 text, a date, a
    datetime (UTC unless it says otherwise) or milliseconds since 1970. Returns and levels come
    back as they were written. There is a row for each bar, so months have rows of 28 days.

        bars = read_bars("archives", symbols=["BTC", "ETH"], start="2024-01", end="2024-02")
        returns = np.diff(np.log(bars.close), axis=0)
    """
    if symbols is not None and not isinstance(symbols, str):
        symbols = ",".join(symbols)
    if exclude is not None and not isinstance(exclude, str):
        exclude = ",".join(exclude)
    selection = _settings(
        Selection, symbols=symbols, top=top, start=start, end=end, exclude=exclude
    )
    options = _settings(
        ReadOptions,
        bar_length=f"{bar_length}ms" if isinstance(bar_length, int) else bar_length,
        market=market,
        date_order=date_order,
        decimal=decimal,
        duplicates=duplicates,
        max_inflation=max_inflation,
        columns=columns_text(columns) if isinstance(columns, Mapping) else columns,
        timezone=timezone,
    )
    if values not in (None, *VALUES):
        raise SettingsError(f"values={values!r}: expected one of {', '.join(VALUES)}")
    history = open_history(
        [Path(path).expanduser() for path in paths], selection, options, values=values
    )
    blocks = list(history.blocks())
    names = sorted({name for block in blocks for name in block.symbols})
    column = {name: i for i, name in enumerate(names)}
    interval = history.length
    first = blocks[0].start - blocks[0].start % interval
    shape = -((first - blocks[-1].end) // interval), len(names)
    if shape[0] * shape[1] > max(_MAX_PADDING, 100 * sum(block.close.size for block in blocks)):
        raise DataError(
            f"the bars from {format_time(first)} to {format_time(blocks[-1].end)} would be a vast "
            "array of little but gaps; look for a mistyped time, or pass start and end"
        )
    close = np.full(shape, np.nan)
    for block in blocks:
        traded = np.flatnonzero(~np.isnan(block.close).all(axis=1))
        rows = (block.start + traded * block.interval - first) // interval
        close[rows[:, None], [column[name] for name in block.symbols]] = block.close[traded]
    return Bars(tuple(names), first, interval, close)


def _settings(group: type[Group], **given: object) -> Group:
    """Check keywords with the parsers of the flags."""
    values: dict[str, Any] = {}
    for field in fields(group):
        if (value := given[field.name]) is None:
            continue
        is_moment = field.name in ("start", "end") and isinstance(value, int | np.integer)
        try:
            values[field.name] = value if is_moment else field.metadata["option"].parse(str(value))
        except ValueError as error:
            raise SettingsError(f"{field.name}={value!r}: {error}") from None
    return group(**values)
