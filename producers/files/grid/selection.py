"""Choosing, among the files found, those of one market and one bar length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from producers.files.grid.closes import Reading, too_many_assets
from producers.files.grid.first_returns import base_rows
from producers.files.grid.intervals import Length, Steps
from producers.files.grid.placement import Placement, placement
from producers.files.grid.spool import Segment, Spool
from producers.files.grid.tables import SpooledTable, load
from producers.files.options import ReadOptions
from producers.files.parse.workbook import sheets
from producers.files.unpack.discovery import STRAY, Entry, Frame, Listing, list_files
from producers.files.unpack.encodings import EmptyFileError, NotBarsError
from stream.runtime.errors import DataError
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.times import format_duration

_OTHER_LENGTH = "files of another bar length passed over"


@dataclass(frozen=True, slots=True)
class Catalogue:
    """One venue's files. The `archives` have not been opened yet."""

    listing: Listing
    archives: list[Entry]
    tables: list[SpooledTable]
    length: Length
    placement: Placement | None
    segments: list[Segment]
    """The rows of all the tables, at their times on the grid."""


def catalogue(paths: Sequence[Path | Frame], reading: Reading) -> Catalogue:
    """Do all that names allow before any file is parsed, so that a refusal comes quickly."""
    found = list_files(paths)
    entries = _of_one_market(found, reading.options)
    # These have the names of an exporter that writes one pair a file.
    plain = [e for e in entries if e.label.period or (e.label.is_pair and e.label.length)]
    selection = reading.selection
    if not (selection.symbols or selection.top) and (
        len({entry.label.symbol for entry in plain}) > MAX_ASSETS
    ):
        raise too_many_assets(f"{spelt(paths)} holds")
    wanted = {name: reading.symbols.could_want(name) for name in {e.label.symbol for e in plain}}
    dropped = {entry.number for entry in plain if not wanted[entry.label.symbol]}
    named = [(e, Length(e.label.length or 0)) for e in plain if e.number not in dropped]
    if named and not reading.options.bar_length:
        _one_length(named)
    for entry, length in named:
        if reading.options.bar_length not in (None, length.value):
            found.pass_over(entry.file, _OTHER_LENGTH)
            dropped.add(entry.number)

    entries = [entry for entry in entries if entry.number not in dropped]
    archives = [entry for entry in entries if entry.label.period]
    tables = _load([entry for entry in entries if not entry.label.period], reading, found)
    lengths = [(entry, length) for entry, length in named if entry.label.period]
    lengths += [(table.entry, table.length) for table in tables if table.length]
    if interval := reading.options.bar_length:
        for table in tables:
            if table.length and table.length.sure and table.length.value != interval:
                found.pass_over(table.entry.file, _OTHER_LENGTH)
        tables = [
            t for t in tables if not (t.length and t.length.sure) or t.length.allows(interval)
        ]
    if not archives and not tables:
        raise _nothing(paths, reading, found, [length for _, length in named + lengths])
    steps = Steps()
    steps.add(np.concatenate([steps.first, *(table.first_times for table in tables)]))
    if interval:
        length = next((one for _, one in lengths if one.value == interval), Length(interval))
    elif lengths:
        length = _one_length(lengths)
    elif across_files := steps.length():  # as when each file holds one day
        length = across_files
    else:
        raise DataError(
            f"{tables[0].entry.file} has too few or too uneven times to show how long its bars "
            "are; pass --bar-length, such as 1m"
        )
    segments = [segment for table in tables for segment in table.segments]
    segments += base_rows([table.first_returns for table in tables], Spool())
    has_open = any(table.layout.has_open for table in tables)
    if placed := None if archives else placement(length, steps.first, has_open):
        segments = [segment.moved(placed.move) for segment in segments]
    return Catalogue(found, archives, tables, length, placed, segments)


def _of_one_market(found: Listing, options: ReadOptions) -> list[Entry]:
    examples = {e.label.market: e.file for e in reversed(found.entries) if e.label.market}
    if options.market is None and len(examples) > 1:
        (one, here), (other, there) = sorted(examples.items())[:2]
        raise DataError(
            f"there are bars of two markets, {one} ({here}) and {other} ({there}); "
            f"choose with --market {one} or --market {other}, or give each as NAME=PATH"
        )
    entries = []
    for entry in found.entries:
        if options.market is None or entry.label.market in (None, options.market):
            entries.append(entry)
        else:
            found.pass_over(entry.file, "files of another market passed over")
    return entries


def _load(entries: list[Entry], reading: Reading, found: Listing) -> list[SpooledTable]:
    spool, tables, strays = Spool(), [], []
    waiting = entries[::-1]
    while waiting:
        entry = waiting.pop()
        try:
            if entry.suffix == "xlsx" and entry.file.sheet is None:
                waiting += sheets(entry, found, reading.options)[::-1]
                continue
            table = load(entry, reading, spool)
        except EmptyFileError:
            if entry.named and len(found.entries) == 1:
                raise
            found.pass_over(entry.file, "empty files passed over")
        except NotBarsError as error:
            label = entry.label
            if entry.named or label.length or (label.is_pair and label.symbol in str(entry.file)):
                raise
            found.pass_over(entry.file, STRAY)
            strays.append(error)
        else:
            tables += [table] if table else []
    has_archives = any(entry.label.period for entry in found.entries)
    if strays and not (tables or has_archives or reading.symbols.unwanted):
        raise strays[0]
    return tables


def _one_length(lengths: Sequence[tuple[Entry, Length]]) -> Length:
    entry, best = min(lengths, key=lambda pair: (not pair[1].sure, pair[1].value))
    if not best.sure:
        best = Length(math.gcd(*(length.value for _, length in lengths)))
    for other, length in lengths:
        if not length.allows(best.value):
            one, two = best.flag, length.flag
            raise DataError(
                f"there are bars of two lengths, {one} ({entry.file}) and {two} ({other.file}); "
                f"choose with --bar-length {one} or --bar-length {two}"
            )
    return best


def _nothing(
    paths: Sequence[Path | Frame], reading: Reading, found: Listing, lengths: list[Length]
) -> DataError:
    where = spelt(paths)
    if lengths and reading.options.bar_length:
        have = ", ".join(dict.fromkeys(one.flag for one in sorted(lengths, key=lambda x: x.value)))
        asked = format_duration(reading.options.bar_length)
        return DataError(f"{where} has no bars of {asked}; give --bar-length one of {have}")
    if reading.symbols.unwanted:
        return reading.symbols.unknown(reading.selection.symbols or (), where)
    passed = [
        f"{len(files):,} {why}, such as {files[0]}" for why, files in found.passed_over.items()
    ]
    return DataError(
        f"{where} holds no bars ({'; '.join(passed) or 'it is empty'}); "
        "give CSV, JSON, Excel, Feather or Parquet files, or Binance's zips"
    )


def spelt(paths: Sequence[Path | Frame]) -> str:
    return f"{paths[0]} with the other paths" if len(paths) > 1 else str(paths[0])
