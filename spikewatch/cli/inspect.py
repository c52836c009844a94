"""Show how files of bars are read, and what is passed over or mended on the way.

This reads every row exactly as `spikewatch replay` does, so it stops at the same faults. All
the paths together are one venue. Times are UTC, and are those at which bars open.

examples:
  spikewatch inspect archives
  spikewatch inspect closes.csv --date-order dmy
  spikewatch inspect dsf.csv --columns time=date,symbol=PERMNO,close=RET --values returns
  spikewatch inspect user_data/data/binance --bar-length 5m --top 20
"""

import argparse
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from producers.files import FileHistory, ReadOptions, open_history
from producers.files.parse.layout import BINANCE
from producers.source import Selection
from spikewatch.config import Config
from stream.market.bars import Bars
from stream.runtime.options import choice, option
from stream.runtime.settings import VALUES
from stream.runtime.times import format_time

_EXAMPLES = 5
_HEADINGS = 20


@dataclass(frozen=True, slots=True)
class _Numbers:
    """The numbers"""

    values: str | None = option(
        None, choice(*VALUES), "KIND", "prices (default), returns, percent, or levels"
    )


GROUPS = (Selection, _Numbers, ReadOptions)


@dataclass(slots=True)
class _Asset:
    """The time and close of its first and last bars, and how many it has."""

    first: tuple[int, float]
    last: tuple[int, float]
    bars: int = 0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="a file or a folder")


def run(arguments: argparse.Namespace, config: Config) -> None:
    paths = [path.expanduser() for path in arguments.paths]
    values = config[_Numbers].values
    history = open_history(paths, config[Selection], config[ReadOptions], values=values)
    assets = _tally(history.blocks())
    for line in (*_overview(history, assets), "", *_table(assets, values), *_notes(history)):
        print(_escaped(line))


def _escaped(line: str) -> str:
    """A name may hold a terminal's control codes, or letters that the terminal lacks."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "backslashreplace").decode(encoding)


def _tally(blocks: Iterable[Bars]) -> dict[str, _Asset]:
    assets: dict[str, _Asset] = {}
    for block in blocks:
        for symbol, close in zip(block.symbols, block.close.T, strict=True):
            if len(traded := np.flatnonzero(~np.isnan(close))):
                first, last = (
                    (block.start + int(bar) * block.interval, float(close[bar]))
                    for bar in traded[[0, -1]]
                )
                asset = assets.setdefault(symbol, _Asset(first, last))
                asset.last = last
                asset.bars += len(traded)
    return assets


def _overview(history: FileHistory, assets: dict[str, _Asset]) -> Iterator[str]:
    start = min(asset.first[0] for asset in assets.values())
    end = max(asset.last[0] for asset in assets.values()) + history.interval
    forms = (f"{form} ({count:,})" for form, count in history.forms.most_common())
    yield f"Files       {', '.join(forms)}"
    for words, layout, count in history.understood:
        yield f"Columns     {words} ({count:,})"
        if layout.passed_over:
            yield f"  not read  {_some(list(map(repr, layout.passed_over)))}"
        if layout is not BINANCE:
            yield f"  same as   {layout.columns.flag}"
    yield f"Bar length  {history.bar_length}"
    yield f"Span        {format_time(start)} to {format_time(end)}"
    yield f"Symbols     {len(assets):,}"
    for reason, names in history.left_out.items():
        yield f"Left out    {', '.join(names)} ({reason})"
    if zeros := history.zeros:
        yield f"Gaps        prices of 0: {', '.join(f'{name} {n:,}' for name, n in zeros.items())}"


def _some(names: list[str]) -> str:
    more = len(names) - _HEADINGS
    return ", ".join(names[:_HEADINGS]) + (f" and {more:,} more" if more > 0 else "")


def _table(assets: dict[str, _Asset], values: str | None) -> Iterator[str]:
    number = "close" if values in (None, "prices") else values.removesuffix("s")
    rows = [["symbol", "bars", "first bar", number, "last bar", number]]
    for symbol, asset in sorted(assets.items()):
        rows.append([symbol, f"{asset.bars:,}"])
        for time, close in (asset.first, asset.last):
            rows[-1] += [format_time(time), np.format_float_positional(close, trim="-")]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, "<><><>", widths, strict=True)
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells)


def _notes(history: FileHistory) -> Iterator[str]:
    if notes := history.notes:
        yield ""
    for phrase, count in sorted(notes.items()):
        yield f"{count:,} {phrase}"
        files = history.passed_over.get(phrase, [])
        yield from (f"  {file}" for file in files[:_EXAMPLES])
        if len(files) > _EXAMPLES:
            yield f"  and {len(files) - _EXAMPLES:,} more"
