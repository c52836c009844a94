"""What `--top` means for a window in the past.

Pairs are ranked by their quote volume in the month before the window, among all that the archive
has ever listed. Today's ranking would favour the survivors, and the window's own would look ahead.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import orjson

from producers.download.folder import write_whole
from producers.download.klines import DamagedError, quote_volume
from producers.download.layout import File, Period, suffix
from producers.download.mirror import Mirror
from producers.download.options import DownloadOptions
from producers.http import NotFoundError, UnavailableError, each
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, now

_MOST_MADE_UP = 20
"""Making up one pair's month from daily files takes some sixty requests."""

log = logging.getLogger(__name__)


class Ranking:
    """Volumes are kept in a hidden file, so that a second download asks nothing to choose again."""

    def __init__(
        self, mirror: Mirror, options: DownloadOptions, progress: Callable[[int, int], None]
    ) -> None:
        self._mirror, self._options, self._progress = mirror, options, progress
        self._ending = suffix(options.market, options.quote)

    async def ranked(self, start: int, among: Sequence[str] | None) -> tuple[list[str], str]:
        """The symbols, most traded first, and the month or day that they were ranked on."""
        day = Period.day(start)
        store = self._options.out / f".volumes-{self._options.market}-{self._ending}-{day}.json"
        # Volumes under a key without this prefix may be those of a half-uploaded month.
        key = "whole:" + ",".join(sorted(among or ["all"]))
        known = {}
        with suppress(FileNotFoundError, ValueError, TypeError):
            known = {
                name: (str(period), {symbol: float(v) for symbol, v in dict(volumes).items()})
                for name, (period, volumes) in dict(orjson.loads(store.read_bytes())).items()
            }
        if key not in known:
            known[key] = await self._measure(among or await self._candidates(), day)
            # The newest daily files may still be arriving.
            if known[key][0] != str(day) or now() >= day.end + 2 * DAY:
                write_whole(store, orjson.dumps(known))
        period, volumes = known[key]
        return sorted(volumes, key=lambda symbol: (-volumes[symbol], symbol)), period

    async def _candidates(self) -> list[str]:
        listed = await self._mirror.symbols()
        coins = [name.removesuffix(self._ending) for name in listed if name.endswith(self._ending)]
        return [c + self._ending for c in coins if c.isalnum()]

    async def _measure(self, symbols: Sequence[str], day: Period) -> tuple[str, dict[str, float]]:
        month = Period.month(day.start)
        before, interval = Period.month(month.start - 1), self._options.bar_length
        # Last month's file may not be out yet, and a mirror may hold only one length of bar.
        sources = [(before, DAY, before), (day, DAY, day), (day, interval, day)]
        for period, length, window in dict.fromkeys([*sources, (month, interval, day)]):
            if traded := await self._traded(symbols, length, period, window):
                if period == before:
                    return await self._completed(symbols, before, traded)
                return str(window), traded
        raise DataError(
            f"the archive has no {self._ending} pair that traded in {before} or on {day}; "
            "check --start, --market and --quote, or name the pairs with --symbols"
        )

    async def _completed(
        self, symbols: Sequence[str], month: Period, traded: dict[str, float]
    ) -> tuple[str, dict[str, float]]:
        """Monthly files come out over two weeks. A pair that has only daily ones is still due."""
        last = Period.day(month.end - 1)
        late = await self._traded([s for s in symbols if s not in traded], DAY, last, last)
        if len(late) > _MOST_MADE_UP:
            log.warning("%d pairs have no file for %s yet; ranking on %s", len(late), month, last)
            return str(last), late | await self._traded(list(traded), DAY, last, last)
        for day in map(Period.day, range(month.start, last.start, DAY)):
            for symbol, volume in (await self._traded(list(late), DAY, day, day)).items():
                late[symbol] += volume
        return str(month), traded | late

    async def _traded(
        self, symbols: Sequence[str], length: int, period: Period, window: Period
    ) -> dict[str, float]:
        files = [File(self._options.market, symbol, length, period) for symbol in symbols]
        volumes: dict[str, float] = {}
        work = partial(self._add_volume, volumes, len(files), window)
        await each(work, files, self._options.connections)
        return {symbol: volume for symbol, volume in volumes.items() if volume > 0}

    async def _add_volume(
        self, volumes: dict[str, float], total: int, window: Period, file: File
    ) -> None:
        volume = 0.0
        try:
            archive, _ = await self._mirror.fetch(file)
            inverse = file.market == "cm"
            volume = await asyncio.to_thread(
                quote_volume, archive, window.start, window.end, inverse
            )
        except NotFoundError:
            pass
        except DamagedError as error:
            log.warning("%s: %s; %s is left out of the ranking", file.name, error, file.symbol)
        except UnavailableError as error:
            raise DataError(f"cannot rank the pairs: {file.name}: {error}; try again") from None
        volumes[file.symbol] = volume
        self._progress(len(volumes), total)
