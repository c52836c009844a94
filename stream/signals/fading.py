"""Fusing a slow signal, which must not jump when a venue joins or leaves."""

from collections.abc import Mapping
from statistics import fmean

_FADED = 0.01


class FadingMean:
    """A mean of the venues' latest values, in which a venue fades in and out and makes no step."""

    _values: dict[str, float]
    _weights: dict[str, float]

    def __init__(self, half_life_rounds: float) -> None:
        self._decay = 0.5 ** (1 / half_life_rounds)
        self._values, self._weights = {}, {}

    def update(self, values: Mapping[str, float]) -> float | None:
        self._weights = {
            venue: self._decay * weight
            for venue, weight in self._weights.items()
            if weight > _FADED or venue in values
        }
        for venue in values:
            self._weights[venue] = self._weights.get(venue, 0.0) + 1
        latest = self._values | dict(values)
        self._values = {venue: latest[venue] for venue in self._weights}
        return fmean(self._values.values(), self._weights.values()) if self._values else None
