"""Dealing one source's rows out to venues of lastingly unequal size, as the paper does."""

from collections.abc import Iterator

import numpy as np

from stream.arrays import Ints
from stream.market.rows import Rows


def venue_names(source: str, venues: int) -> list[str]:
    """`market-01` to `market-10`, from the smallest to the largest."""
    return [f"{source}-{number:0{len(str(venues))}}" for number in range(1, venues + 1)]


def owners(times: Ints, venues: int, seed: int) -> Ints:
    """The venue that gets each row. Venue i of 1 to N gets a share in proportion to i.

    The draw is a hash (SplitMix64) of the row's time, so batching and restarts cannot change it.
    """
    mixed = (times.astype(np.uint64) + np.uint64(seed)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    edges = np.cumsum(np.arange(1, venues + 1))
    return edges.searchsorted((mixed % np.uint64(edges[-1])).astype(np.int64), side="right")


def deal(rows: Rows, venues: int, seed: int) -> Iterator[Rows]:
    """Each venue's share of `rows`. Every row goes to exactly one."""
    owner = owners(rows.times, venues, seed)
    return (rows.select(owner == venue) for venue in range(venues))
