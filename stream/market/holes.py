"""Holes in most assets' data: the bar that ends one holds the moves of many."""

import numpy as np

from stream.arrays import Flags, Floats, Ints

_SHORTEST = 5
"""Fewer bars than this without a trade are thin trading."""
_FEWEST_ASSETS = 3


def catch_up(absent: Ints, traded: Flags, valid: Flags) -> Floats:
    """What to divide each return by, so that a catch-up is as large as one bar's move.

    `absent` counts the bars that each asset has just missed while others traded.
    """
    back = traded & valid & (absent >= _SHORTEST)
    count = back.sum(axis=1)
    shared = (count >= _FEWEST_ASSETS) & (2 * count > valid.sum(axis=1))
    divisor = np.ones(back.shape)
    if shared.any():
        back &= shared[:, None]
        divisor[back] = np.sqrt(absent[back] + 1.0)
    return divisor
