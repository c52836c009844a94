"""A number for each of the k spikes, and one for the noise."""

from typing import NamedTuple, Self

import numpy as np

from stream.arrays import Floats


class Spectrum(NamedTuple):
    spikes: Floats
    noise: float

    def stack(self) -> Floats:
        """All k + 1 as one array, for a formula that treats them alike."""
        return np.array([*self.spikes.tolist(), self.noise])

    @classmethod
    def unstack(cls, series: Floats) -> Self:
        return cls(series[:-1], series.item(-1))
