"""Fusing a slow signal, which must not jump when a venue joins or leaves."""

from collections.abc import Mapping

_FADED = 0.01


class FadingMean:
    """A mean of the venues' latest values, in which a venue fades in and out and makes no step."""

    _values: dict[str, float]
    _weights: dict[str, float]

    def __init__(self, half_life_rounds: float) -> None:
        self._decay = 0.5 ** (1 / half_life_rounds)
        self._values, self._weights = {}, {}

    def update(self, values: Mapping[str, float]) -> float | None:
        weights = self._weights
        for venue in [v for v, weight in weights.items() if weight <= _FADED and v not in values]:
            del weights[venue], self._values[venue]
        self._values.update(values)
        total = 0.0
        for venue, value in self._values.items():
            weights[venue] = self._decay * weights.get(venue, 0.0) + (venue in values)
            total += weights[venue] * value
        return total / sum(weights.values()) if weights else None
