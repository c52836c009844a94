"""Telling a volume of 0 that means no trade from one that means no count was kept."""

from collections import Counter

import numpy as np

from producers.files.parse.table import Batch
from stream.arrays import Ints


class ZeroVolumes:
    """Counts, for each symbol of a file, how often its price moves in a bar without volume."""

    def __init__(self) -> None:
        self._bars: Counter[int] = Counter()
        self._moves: Counter[int] = Counter()

    def add(self, batch: Batch, symbol: Ints) -> None:
        """Take a batch that has volumes, and the symbol of each of its rows."""
        order = np.lexsort((batch.time, symbol))
        time, close, symbol = batch.time[order], batch.close[order, 0], symbol[order]
        step = np.diff(time)
        pairs = (symbol[1:] == symbol[:-1]) & (step > 0) & (close[1:] > 0) & (close[:-1] > 0)
        if batch.volume is None or not pairs.any():
            return
        # In a shuffled file, a trade in another batch may lie between rows that are further apart.
        pairs &= step < 2 * step[pairs].min()
        idle = pairs & (batch.volume[order][1:] == 0) & (symbol[1:] >= 0)
        self._bars.update(symbol[1:][idle].tolist())
        self._moves.update(symbol[1:][idle & (close[1:] != close[:-1])].tolist())

    def uncounted(self, traded: set[int]) -> frozenset[int]:
        """The symbols that trade without volume. One odd bar in a long silence proves nothing."""
        return frozenset(
            symbol
            for symbol, moves in self._moves.items()
            if symbol not in traded or 10 * moves >= self._bars[symbol]
        )
