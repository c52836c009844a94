"""Arrays with a column for each asset."""

from itertools import count, repeat

import numpy as np

from stream.arrays import Ints


def spread(values: np.ndarray, source: Ints, fresh: float) -> np.ndarray:
    result = np.full((*values.shape[:-1], len(source)), fresh, values.dtype)
    result[..., source >= 0] = values[..., source[source >= 0]]
    return result


def running_max(first: int | Ints, rest: np.ndarray) -> np.ndarray:
    stacked = np.empty((len(rest) + 1, rest.shape[1]), np.int32)
    stacked[0], stacked[1:] = first, rest
    return np.maximum.accumulate(stacked, axis=0, out=stacked)


def positions(wanted: tuple[str, ...], known: tuple[str, ...]) -> Ints:
    """Where each of `wanted` stands in `known`, or -1."""
    place = dict(zip(known, count()))
    return np.fromiter(map(place.get, wanted, repeat(-1)), np.int64, len(wanted))
