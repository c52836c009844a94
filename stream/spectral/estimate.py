"""What fusion gives for one round."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from stream.arrays import Flags, Floats

Z95 = 1.959963984540054
"""Standard deviations to each side of a 95% interval."""


class VenueShare(NamedTuple):
    """One venue's part in a round: its rows, its own k spikes, and the weight that each got."""

    n: int
    spikes: tuple[float, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """The market's top k spikes after one round. A spike is an eigenvalue minus the noise."""

    spikes: Floats
    lower: Floats
    """With `upper`, each spike's 95% interval."""
    upper: Floats
    detected: Flags
    """Whether each spike stands out from the noise."""
    instant: Floats
    """This round's fusion, before smoothing."""
    noise: float
    absorption_ratio: float
    """The top k eigenvalues' share of the total variance."""
    assets: int
    """How many assets the spikes refer to: those of the widest venue."""
    venues: Mapping[str, VenueShare]

    def as_json(self) -> dict[str, Any]:
        """The same, as plain Python values."""
        return {
            "spikes": self.spikes.tolist(),
            "lower": self.lower.tolist(),
            "upper": self.upper.tolist(),
            "detected": self.detected.tolist(),
            "instant": self.instant.tolist(),
            "noise": self.noise,
            "absorption_ratio": self.absorption_ratio,
            "assets": self.assets,
            "venues": {
                name: {"n": n, "spikes": list(spikes), "weights": list(weights)}
                for name, (n, spikes, weights) in self.venues.items()
            },
        }
