"""Getting every day of a window, from monthly files and daily ones."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from producers.download.folder import Folder
from producers.download.klines import DamagedError
from producers.download.layout import File, Period, archive_symbol, months
from producers.download.mirror import Mirror
from producers.download.options import DownloadOptions
from producers.download.outcome import Outcome
from producers.download.ranking import Ranking
from producers.download.screening import screen
from producers.http import Client, NotFoundError, RateLimiter, UnavailableError, each, open_session
from producers.live.universe import DEFAULT_TOP
from producers.source import Selection
from producers.symbols import without_lot
from stream.arrays import Flags, Floats
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.times import DAY, SECOND, now, parse_time

_ARCHIVE_BEGINS = parse_time("2017-07")

log = logging.getLogger(__name__)

Progress: TypeAlias = Callable[[str, int, int], None]
"""Told the stage, how much of it is done, and how much there is."""


async def download(selection: Selection, options: DownloadOptions, progress: Progress) -> Outcome:
    """Fetch what the folder lacks of the selection."""
    if selection.start is None:
        raise SettingsError("say which months to fetch, as in --start 2024-01 --end 2024-07")
    today = Period.day(now())
    start = max(selection.start, _ARCHIVE_BEGINS)
    end = today.start if selection.end is None else min(selection.end, today.start)
    if start >= end:
        raise SettingsError(
            f"the archive runs from {Period.month(_ARCHIVE_BEGINS)} to yesterday (UTC); "
            "choose --start and --end within that"
        )
    named = [archive_symbol(s, options.market, options.quote) for s in selection.symbols or ()]
    outcome = Outcome(start, end, list(dict.fromkeys(named)))
    options.out.mkdir(parents=True, exist_ok=True)

    timeout = options.request_timeout / SECOND
    async with open_session(timeout) as session:
        mirror = Mirror(Client(session, RateLimiter(options.archive_url, pause=timeout)), options)
        if options.market == "um":
            outcome.symbols = await _in_lots(outcome.symbols, mirror, Folder(options.out))
        if selection.top or not named:
            ranking = Ranking(mirror, options, partial(progress, "ranking"))
            ranked, outcome.ranked_on = await ranking.ranked(start, outcome.symbols)
            top, judged = selection.top or DEFAULT_TOP, selection.to_judge(ranked)
            redundant = await screen(mirror, options, judged, top, start) if judged else {}
            outcome.symbols = selection.best(ranked, top, redundant)
            if not outcome.symbols:
                raise SettingsError("every pair is left out; change --exclude, or use --symbols")
        await _Job(mirror, options, outcome, partial(progress, "downloading")).run()
    outcome.received_bytes = mirror.received
    outcome.in_folder = Folder(options.out).symbols(options.market)
    return outcome


async def _in_lots(symbols: list[str], mirror: Mirror, folder: Folder) -> list[str]:
    """The futures' own names, such as 1000PEPEUSDT for PEPEUSDT."""
    listed = folder.symbols("um")
    if not set(symbols) <= listed | set(map(without_lot, listed)):
        try:
            listed.update(await mirror.symbols())
        except DataError:
            log.warning("no list of symbols: write a coin that trades in lots as in 1000PEPE")
    lots = {without_lot(name): name for name in sorted(listed) if name.isalnum()}
    return list(dict.fromkeys(s if s in listed else lots.get(s, s) for s in symbols))


class _Job:
    def __init__(
        self,
        mirror: Mirror,
        options: DownloadOptions,
        outcome: Outcome,
        progress: Callable[[int, int], None],
    ) -> None:
        self._mirror, self._outcome, self._progress = mirror, outcome, progress
        self._folder, self._connections = Folder(options.out), options.connections
        self._slots = asyncio.Semaphore(options.connections)
        self._work = [
            (File(options.market, symbol, options.bar_length, month), days)
            for month, days in months(outcome.start, outcome.end)
            for symbol in outcome.symbols
        ]
        self._done = 0

    async def run(self) -> None:
        self._progress(0, len(self._work))
        await each(self._cover, self._work, self._connections)

    async def _cover(self, work: tuple[File, list[Period]]) -> None:
        """Get one symbol's days of one month, from the kind of file that costs less first."""
        monthly, days = work
        month = monthly.period
        dailies = [replace(monthly, period=day) for day in days]
        bars = np.zeros((month.end - month.start) // monthly.interval, dtype=bool)
        by_day = bars.reshape(-1, DAY // monthly.interval)

        def of(daily: File) -> Flags:
            return by_day[(daily.period.start - month.start) // DAY, :]

        async def get(files: Iterable[File]) -> None:
            for times in await each(self._get, files, self._connections):
                inside = times[(times >= month.start) & (times < month.end)]
                bars[((inside - month.start) // monthly.interval).astype(int)] = True

        whole = len(days) * DAY == month.end - month.start
        if self._folder.has(monthly) or (whole and not all(map(self._folder.has, dailies))):
            await get([monthly])
            await get(daily for daily in dailies if not of(daily).all())
        else:
            await get(dailies)
            if month.end <= now() and not all(of(daily).any() for daily in dailies):
                await get([monthly])

        for daily in dailies:
            if not of(daily).any():
                self._outcome.missing[monthly.symbol].add(daily.period.start)
        self._done += 1
        self._progress(self._done, len(self._work))

    async def _get(self, file: File) -> Floats:
        """The times of the bars that the folder has from this file, once it has been asked for."""
        outcome = self._outcome
        async with self._slots:
            if (times := await asyncio.to_thread(self._folder.read, file)) is not None:
                outcome.held += 1
                return times
            try:
                archive, checksum = await self._mirror.fetch(file)
                times = await asyncio.to_thread(self._folder.put, file, archive, checksum)
            except NotFoundError:
                pass
            except DamagedError as error:
                outcome.damaged.append(f"{file.name}: {error}")
            except UnavailableError as error:
                outcome.failed.append(f"{file.name}: {error}")
            else:
                outcome.fetched += 1
                if checksum is None:
                    outcome.unchecked.append(file.name)
                return times
        return np.empty(0)
