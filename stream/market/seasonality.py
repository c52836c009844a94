"""A market that closes is busier at some times of day, and most of all as it opens."""

import numpy as np

from stream.arrays import Floats, Ints
from stream.runtime.times import DAY, MINUTE

SLOT = 5 * MINUTE
NO_SLOT = -1
OPENING, AFTER_BREAK = DAY // SLOT, DAY // SLOT + 1
"""The slots of returns that span a night, and a break. Those below are times of day."""

_DECAY = 0.5 ** (1 / 20)
_MAX_SESSION_WEIGHT = 9
"""One session counts for at most this many usual ones, so that a crash does not hide the next."""


class Seasonality:
    """How large rows usually are at the opening and at each time of day, in earlier sessions."""

    _session: int
    _earlier: Floats  # by slot: the sum of rows' mean squares, and their count
    _today: Floats

    def __init__(self) -> None:
        self._session = 0
        self._earlier, self._today = np.zeros((2, 2, AFTER_BREAK + 1))

    def adjust(self, values: Floats, slots: Ints, sessions: Ints) -> None:
        """Shrink, in place, the rows of a slot that is usually large. None is enlarged.

        `sessions` tells each row's session from the others. Where it is negative the market is
        not known to close, and rows are only learnt from.
        """
        rows = (slots >= 0).nonzero()[0]
        if not len(rows):
            return
        for part in np.split(rows, np.diff(sessions[rows]).nonzero()[0] + 1):
            if (session := int(sessions[part[0]])) != self._session:
                self._begin(session)
            slot, squares = slots[part], np.square(values[part]).mean(axis=1)
            np.add.at(self._today[0], slot, squares)
            np.add.at(self._today[1], slot, 1.0)
            if session >= 0:
                # The first opening has none to be compared with, and is taken for an ordinary one.
                first = (slot >= OPENING) & (self._earlier[1, slot] == 0)
                usual = np.where(first, np.maximum(squares, 1), self._usual()[slot])
                values[part] /= np.sqrt(usual[:, None])

    def _usual(self) -> Floats:
        squares, count = self._earlier
        return np.asarray(np.maximum(squares / np.where(count > 0, count, 1), 1))

    def _begin(self, session: int) -> None:
        squares, count = self._today
        seen = self._earlier[1] > 0
        most = np.where(seen, _MAX_SESSION_WEIGHT * self._usual() * count, np.inf)
        self._earlier = _DECAY * self._earlier + np.array([np.minimum(squares, most), count])
        self._session, self._today = session, np.zeros_like(self._today)
