"""Fetching the history that lies before a venue's latest bars."""

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np

from producers.http import UnavailableError
from producers.live.backfill import Backfill
from producers.live.exchange import Exchange, Market
from producers.live.options import FeedOptions
from producers.live.pending import Closes
from producers.live.plan import Page
from stream.market.bars import Bars
from stream.runtime.times import format_duration, format_time

log = logging.getLogger(__name__)


class History(Backfill):
    """An exchange may refuse old bars and yet be up, which asking for `latest` again shows."""

    def __init__(
        self,
        exchange: Exchange,
        markets: Sequence[Market],
        options: FeedOptions,
        notes: Counter[str],
        latest: Bars,
    ) -> None:
        super().__init__(exchange, markets, options, notes)
        self._latest = latest

    async def fetch(self, pages: Sequence[Page]) -> list[Closes]:
        """The pages, newest first, as far back as the exchange gives them."""
        fetched = []
        for page in pages:
            await self.fill(closes := Closes(*page, len(self._markets)))
            if len(self._dead) == len(self._markets):
                text = "%s gives no bars from before %s, so some answers will be known only later"
                log.warning(text, self._exchange.name, format_time(page.end))
                break
            fetched.append(closes)
        return fetched

    def joined(self, older: Sequence[Closes], latest: Sequence[Bars]) -> Bars:
        """One block of the latest bars' length, with each longer bar's close at its end."""
        symbols, bar = self._latest.symbols, self._latest.interval
        parts: list[Closes | Bars] = [p for p in reversed(older) if not np.isnan(p.close).all()]
        parts += latest
        start = parts[0].start
        close = np.full(((parts[-1].end - start) // bar, len(symbols)), np.nan)
        for part in parts:
            step = part.interval // bar
            close[(part.start - start) // bar :][step - 1 :: step][: len(part.close)] = part.close
            if step > 1:
                note = f"{format_duration(part.interval)} bars of history in place of shorter ones"
                self._notes[note] += len(part.close)
        return Bars(symbols, start, bar, close)

    def _surely_served(self, closes: Closes) -> Closes | Bars:
        return self._latest

    def _give_up(self, column: int, error: UnavailableError) -> None:
        log.info(
            "%s: no older bars of %s: %s", self._exchange.name, self._markets[column].symbol, error
        )
        self._notes["pairs whose history was refused"] += 1
        self._dead.add(column)
