"""Where each asset's returns start from.

A table of returns that was made from prices has an empty cell where the first price stood. A
return of 0 is put there, so that compounding gives back every bar of the prices.
"""

from collections.abc import Sequence

import numpy as np

from producers.files.grid.closes import CLOSE, Closes, by_time, join
from producers.files.grid.spool import Segment, Spool

_NEVER = np.iinfo(np.int64).max


class FirstReturns:
    """Of the rows seen so far: each symbol's first return, and the last blank before it."""

    def __init__(self) -> None:
        self.returns: Closes = np.zeros(0, CLOSE)
        self.blanks: Closes = np.zeros(0, CLOSE)

    def add(self, returns: Closes, blanks: Closes) -> None:
        self.returns = _one_each(by_time(join([self.returns, returns])))
        blanks = join([self.blanks, blanks])
        size = 1 + max(rows["symbol"].max(initial=0) for rows in (self.returns, blanks))
        first = np.full(size, _NEVER)
        first[self.returns["symbol"]] = self.returns["time"]
        self.blanks = _one_each(by_time(blanks[blanks["time"] < first[blanks["symbol"]]])[::-1])


def base_rows(tables: Sequence[FirstReturns], spool: Spool) -> list[Segment]:
    """The returns of 0 that go before the first of all these tables' returns."""
    every = FirstReturns()
    if any(len(table.blanks) for table in tables):
        every.add(join([t.returns for t in tables]), join([t.blanks for t in tables]))
    rows = every.blanks[np.isin(every.blanks["symbol"], every.returns["symbol"])]
    return [spool.keep(by_time(rows))] if len(rows) else []


def _one_each(rows: Closes) -> Closes:
    """Each symbol's first row."""
    return rows.take(np.unique(rows["symbol"], return_index=True)[1])
