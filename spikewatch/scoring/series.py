"""The signals of every round of a backtest, as columns."""

import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from stream.arrays import Floats, Ints
from stream.runtime.times import parse_time
from stream.signals.declaration import numeric_keys


class Series:
    """`series[key]` has a value for each of `times`, and NaN where the estimate has none."""

    def __init__(self) -> None:
        self._times = array("q")
        self._columns = {key: array("d") for key in numeric_keys()}

    def add(self, estimate: Mapping[str, Any]) -> None:
        self._times.append(parse_time(estimate["time"]))
        for key, column in self._columns.items():
            column.append(math.nan if estimate.get(key) is None else estimate[key])

    @property
    def times(self) -> Ints:
        return np.array(self._times, np.int64)

    def __getitem__(self, key: str) -> Floats:
        return np.array(self._columns[key], np.float64)
