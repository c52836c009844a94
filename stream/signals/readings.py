"""A venue's build-up signals and market return for one round: a few numbers, whatever p is."""

from typing import Any, NamedTuple, Self

from stream.arrays import Floats
from stream.market.rows import Rows
from stream.signals.fragility import Fragility
from stream.signals.outlook import realised_variance
from stream.signals.turbulence import Turbulence
from stream.spectral.local import LARGEST

_NUMBERS = (float, int)
_RANGES = {
    "turbulence": (0, LARGEST),
    "correlation_surprise": (0, LARGEST),
    "fragility": (0, 1),
    "fragility_shift": (-LARGEST, LARGEST),
    "market_return": (-LARGEST, LARGEST),
    "realised_variance": (0, LARGEST),
}


class Readings(NamedTuple):
    """None is not known yet, kept private, or meaningless for what is no market."""

    turbulence: float | None = None
    correlation_surprise: float | None = None
    fragility: float | None = None
    fragility_shift: float | None = None
    market_return: float | None = None
    realised_variance: float | None = None

    def as_json(self) -> dict[str, float]:
        return {name: value for name in _RANGES if (value := getattr(self, name)) is not None}

    @classmethod
    def from_json(cls, raw: Any) -> Self:
        """Read what `as_json` wrote. Anything that could poison a fusion is a `ValueError`."""
        if not isinstance(raw, dict):
            raise ValueError("expected an object")
        values = []
        for name, (least, most) in _RANGES.items():
            values.append(value := raw.get(name))
            if value is not None and not (type(value) in _NUMBERS and least <= value <= most):
                raise ValueError(f"{name} must be a number from {least:g} to {most:g}")
        return cls._make(values)


class VenueSignals:
    """Takes a node's readings. A `private` venue keeps its market's return to itself."""

    _turbulence: Turbulence
    _fragility: Fragility

    def __init__(self, k: int, half_life_rounds: float, *, market: bool, private: bool) -> None:
        self._market, self._private = market, private
        self._turbulence, self._fragility = Turbulence(k, half_life_rounds), Fragility()
        self.centrality: dict[str, float] | None = None
        """The most central assets, if the latest round renewed them."""

    def update(self, rows: Rows, directions: Floats) -> Readings:
        """Take one round's rows, and the directions that the tracker had before them."""
        unusual = self._turbulence.update(rows.values, directions)
        renewed = False
        if self._market and rows.returns is not None:
            renewed = self._fragility.update(rows.symbols, rows.times, rows.returns, rows.end)
        coupling = self._fragility.latest
        self.centrality = coupling.centrality if coupling and renewed else None

        market_return = variance = None
        if self._market and not self._private:
            market = (
                rows.market
                if rows.returns is None
                else rows.returns.sum(axis=1) / len(rows.symbols)
            )
            market_return, variance = sum(market.tolist()), realised_variance(market)
        return Readings(
            turbulence=unusual.turbulence if unusual else None,
            correlation_surprise=unusual.correlation_surprise if unusual else None,
            fragility=coupling.fragility if coupling else None,
            fragility_shift=coupling.shift if coupling else None,
            market_return=market_return,
            realised_variance=variance,
        )
