"""From local times to UTC, through the changes of the clocks."""

from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from stream.arrays import Flags, Ints
from stream.runtime.times import DAY

_EPOCH = datetime(1970, 1, 1)
_MILLISECOND = timedelta(milliseconds=1)


class LocalClock:
    """Reads one file's times in a zone.

    When the clocks go back, an hour comes twice. Only the order of the rows tells the two apart:
    an asset's second pass through the hour begins where its times turn round.
    """

    def __init__(self, zone: tzinfo, notes: Counter[str]) -> None:
        self._zone, self._notes = zone, notes
        self._passes: dict[object, tuple[int, bool]] = {}
        self._is_newest_first: bool | None = None

    def offsets(self, local: Ints, whose: Callable[[int], object]) -> tuple[Ints, Flags]:
        """How far each time is ahead of UTC, and whether the clocks skipped it.

        `whose` gives a row's asset.
        """
        if self._is_newest_first is None and (direction := np.sign(np.diff(local)).sum()):
            self._is_newest_first = bool(direction < 0)
        days, which = np.unique(local // DAY * DAY, return_inverse=True)
        ends = [
            (_offset(self._zone, d - 1, 0), _offset(self._zone, d + DAY, 1)) for d in days.tolist()
        ]
        offsets, later = np.array(ends, np.int64).reshape(-1, 2)[which].T
        skipped = np.zeros(len(local), np.bool_)
        for row in np.flatnonzero(offsets != later).tolist():
            time = int(local[row])
            first, second = (_offset(self._zone, time, fold) for fold in (0, 1))
            skipped[row] = first < second
            offsets[row] = second if first > second and self._is_later(time, whose(row)) else first
        return offsets, skipped

    def _is_later(self, time: int, asset: object) -> bool:
        self._notes["times in a repeated hour told apart by their order"] += 1
        key, backwards = (asset, (time + DAY // 2) // DAY), bool(self._is_newest_first)
        last, has_turned = self._passes.get(key, (None, False))
        if last is not None:
            has_turned |= time >= last if backwards else time <= last
        self._passes[key] = time, has_turned
        return has_turned != backwards


@lru_cache(maxsize=1 << 15)
def _offset(zone: tzinfo, local: int, fold: int) -> int:
    moment = (_EPOCH + local * _MILLISECOND).replace(fold=fold)
    return (zone.utcoffset(moment) or timedelta()) // _MILLISECOND
