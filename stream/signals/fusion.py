"""Fusing the venues' readings into the market's build-up signals and its outlook."""

from collections.abc import Mapping
from statistics import fmean, median

from stream.runtime.times import DAY
from stream.signals.outlook import Forecast, Outlook
from stream.signals.readings import Readings
from stream.spectral import LocalEstimate

SIGNAL_KEYS = (
    *("fragility", "fragility_shift", "turbulence", "correlation_surprise", "market_return"),
    *("value_at_risk", "expected_shortfall", "horizon_return", "breach"),
)
"""What `MarketSignals` adds to a market's estimate."""

_LEAST_FADE_ROUNDS = 20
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


class MarketSignals:
    """Venues that see one market are fused by their median, so that no one of three can sway it.

    Venues that hold disjoint rows of one source are pooled instead.
    """

    _fragility: FadingMean
    _shift: FadingMean
    _outlook: Outlook

    def __init__(self, round_length: int, horizon_rounds: int, *, market: bool) -> None:
        self._round, self._market = round_length, market
        fade = max(DAY / round_length, _LEAST_FADE_ROUNDS)
        self._fragility, self._shift = FadingMean(fade), FadingMean(fade)
        self._outlook = Outlook(horizon_rounds, round_length)

    def update(
        self,
        end: int,
        readings: Mapping[str, Readings],
        estimates: Mapping[str, LocalEstimate],
        *,
        disjoint: bool,
    ) -> dict[str, float | bool | None]:
        """The keys that the round which closes at `end` adds to its estimate."""
        venues = sorted(readings)
        columns = zip(*map(readings.__getitem__, venues), strict=True)
        by_signal = dict(zip(Readings._fields, columns, strict=False))

        def known(signal: str) -> dict[str, float]:
            values = zip(venues, by_signal.get(signal, ()), strict=True)
            return {venue: value for venue, value in values if value is not None}

        def typical(signal: str) -> float | None:
            if not (values := known(signal)):
                return None
            if disjoint:
                return fmean(values.values(), [estimates[venue].n for venue in values])
            return median(values.values())

        unusual = {signal: typical(signal) for signal in ("turbulence", "correlation_surprise")}
        if not self._market:
            return {**unusual}

        whole = sum if disjoint else median
        returns, variances = known("market_return"), known("realised_variance")
        market_return, forecast = None, Forecast()
        if returns and variances:
            market_return = float(whole(returns.values()))
            bars = round(whole([estimates[venue].n for venue in returns]))
            variance = float(whole(variances.values()))
            forecast = self._outlook.update(end // self._round, market_return, variance, bars)
        return {
            "fragility": self._fragility.update(known("fragility")),
            "fragility_shift": self._shift.update(known("fragility_shift")),
            **unusual,
            "market_return": market_return,
            "value_at_risk": forecast.value_at_risk,
            "expected_shortfall": forecast.expected_shortfall,
            "horizon_return": forecast.horizon_return,
            "breach": forecast.breach,
        }
