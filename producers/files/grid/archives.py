"""Binance's archives. Their names say what is in them, so each is opened only when it is due."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from pathlib import PurePosixPath
from weakref import WeakValueDictionary

import numpy as np

from producers.files.grid.closes import Closes, Reading, by_time
from producers.files.grid.spool import Segment, Spool
from producers.files.parse.delimited import Delimited
from producers.files.parse.table import Batch
from producers.files.unpack.compression import File, verify, zip_members
from producers.files.unpack.discovery import STRAY, Entry
from producers.files.unpack.encodings import EmptyFileError
from producers.files.unpack.prefetch import one_ahead
from stream.runtime.errors import DataError
from stream.runtime.times import format_time

_MAX_STREAMS = 100
"""Zips that are inflated side by side, at about 1 MB each. Any more wait in a spool."""


class Archives:
    """One pass over archives. One that `stops_early` leaves a zip at the selection's end."""

    def __init__(self, reading: Reading, pool: Executor, stops_early: bool = False) -> None:
        self._reading, self._pool, self._stops_early = reading, pool, stops_early
        self._met: Counter[tuple[int, int]] = Counter()
        # The archives of one period share a spool, which goes when they have been read.
        self._spools: WeakValueDictionary[int, Spool] = WeakValueDictionary()

    def segment(self, entry: Entry) -> Segment:
        period = entry.label.period
        assert period is not None
        self._met[period] += 1
        streams = self._met[period] <= _MAX_STREAMS
        return Segment(*period, partial(self._open, entry, period[0], streams))

    def _open(self, entry: Entry, start: int, streams: bool) -> list[Iterator[Closes]]:
        if entry.file.member is None:
            verify(entry.file.path)
        try:
            zipped = entry.file.path.name.lower().endswith(".zip") and entry.file.member is None
            entry = replace(entry, file=self._member(entry)) if zipped else entry
            chunks = self._chunks(entry, start, self._reading)
        except EmptyFileError:
            self._reading.note("empty files passed over")
            return []
        first = next(chunks, None)
        if first is None:
            return []
        chunks = chain(iter([first]), chunks)
        # A file that someone has unzipped may have been sorted or added to, so it is read whole.
        if zipped and not self._reading.options.duplicates and by_time(first) is first:
            chunks = self._in_order(entry, start, chunks)
            if streams:
                return [one_ahead(chunks, self._pool)]
        spool = self._spools.setdefault(start, Spool())
        return _chained([spool.keep(by_time(rows)) for rows in chunks])

    def _member(self, entry: Entry) -> File:
        """The zip's own table. A few hold a second copy in a folder."""
        path = entry.file.path
        members = zip_members(path)
        tables = [(PurePosixPath(member.filename), member) for member in members]
        ranked = [
            ((name.stem != path.stem, len(name.parts), str(name)), member)
            for name, member in tables
            if name.suffix.lower() == ".csv" and not name.name.startswith(".")
        ]
        if not ranked:
            raise DataError(f"{path} holds no CSV file; delete it and download it again")
        self._reading.note(STRAY, len(members) - 1)
        return File(path, min(ranked, key=lambda pair: pair[0])[1])

    def _chunks(self, entry: Entry, start: int, reading: Reading) -> Iterator[Closes]:
        table = Delimited(entry, replace(reading.options, columns=None))
        if table.layout.names or (table.layout.symbol and not entry.label.is_pair):
            raise DataError(
                f"{entry.file} is named like a Binance archive of one pair, but names its own "
                "symbols; rename it"
            )

        def checked(batch: Batch) -> Closes:
            if len(batch.time) and batch.time.min() < start:
                at = batch.time.argmin()
                raise DataError(
                    f"{entry.file}, line {batch.line[at]}: {format_time(int(batch.time[at]))} is "
                    "before the date in the file's name; mend that row, or rename the file"
                )
            return reading.rows(table, batch)

        batches = table.batches(reading.trim(replace(table.layout, symbol=())))
        if self._stops_early and entry.file.member and reading.selection.end is not None:
            batches = _until(batches, reading.selection.end)
        return filter(len, map(checked, batches))

    def _in_order(self, entry: Entry, start: int, chunks: Iterator[Closes]) -> Iterator[Closes]:
        reached = start
        for rows in map(by_time, chunks):
            if late := bisect_left(rows["time"], reached):
                self._drop_repeats(entry, start, rows[:late])
            if late < len(rows):
                reached = int(rows["time"][-1])
                yield rows[late:]

    def _drop_repeats(self, entry: Entry, start: int, late: Closes) -> None:
        """Rows that go back in time are harmless if the zip has had them before."""
        new = np.ones(len(late), np.bool_)
        quiet = Reading(self._reading.selection, self._reading.options, self._reading.symbols)
        for rows in self._chunks(entry, start, quiet):
            if not len(earlier := by_time(rows[rows["line"] < late["line"].min()])):
                break
            twins = earlier[earlier["time"].searchsorted(late["time"]).clip(0, len(earlier) - 1)]
            new &= (twins["time"] != late["time"]) | (twins["close"] != late["close"])
        if new.any():
            row = late[new.argmax()]
            raise DataError(
                f"{entry.file}, line {row['line']}: goes back to {format_time(int(row['time']))} "
                "with a close that was not there; pass --duplicates first or --duplicates last, "
                "which sort each archive before use"
            )
        self._reading.note("repeated rows left out", len(late))


def _until(batches: Iterator[Batch], end: int) -> Iterator[Batch]:
    for batch in batches:
        yield batch
        if len(batch.time) and end <= batch.time[0] <= batch.time[-1]:
            return


def _chained(segments: list[Segment]) -> list[Iterator[Closes]]:
    runs = [run for segment in segments for run in segment.open()]
    in_order = all(a.end <= b.start + 1 for a, b in pairwise(segments))
    return [chain(*runs)] if in_order else runs
