"""The market's return, and how much it could lose next. See docs/signals.md."""

from collections.abc import Mapping
from statistics import median
from typing import Annotated, TypeAlias

import numpy as np
from msgspec import Meta

from stream.arrays import Floats
from stream.market.closures import MOST_CLOSURES, WEEK, Closure
from stream.market.rows import Rows
from stream.runtime.settings import Model
from stream.runtime.times import DAY
from stream.signals.declaration import (
    Chart,
    ClosedRound,
    Finite,
    Key,
    Line,
    Readings,
    Signal,
    Total,
    Unsigned,
)
from stream.signals.outlook import Outlook, realised_variance
from stream.signals.trading_time import halted_rounds
from stream.signals.volatility import Forecast

_Time: TypeAlias = Annotated[int, Meta(ge=-(2**48), le=2**48)]
_Period: TypeAlias = Annotated[int, Meta(ge=DAY, le=WEEK)]
Closures: TypeAlias = Annotated[list[tuple[_Time, _Time, _Period]], Meta(max_length=MOST_CLOSURES)]


class MarketReturn:
    """The equal-weighted market's return over a round, and its realised variance."""

    def update(self, rows: Rows, directions: Floats) -> Readings:
        returns = rows.returns
        market = rows.market if returns is None else returns.sum(axis=1) / len(rows.symbols)
        readings: Readings = {
            "market_return": sum(market.tolist()),
            "realised_variance": realised_variance(market),
        }
        if halted := halted_rounds(rows):
            readings["halted"] = halted
        if rows.closures:
            readings["closures"] = [list(closure) for closure in rows.closures]
        return readings


class MarketLoss:
    _outlook: Outlook

    def __init__(self, model: Model) -> None:
        self._round, self._outlook = model.round, Outlook(model.horizon_rounds, model.round)

    def update(self, closed: ClosedRound) -> dict[str, float | None]:
        whole = sum if closed.disjoint else median
        returns, variances = closed.known("market_return"), closed.known("realised_variance")
        market_return, forecast = None, Forecast()
        if returns and variances:
            market_return = float(whole(returns.values()))
            bars = round(whole([closed.estimates[venue].n for venue in returns]))
            variance = float(whole(variances.values()))
            halted = whole([closed.readings[venue].get("halted") or 0.0 for venue in returns])
            # The market closes if most venues do.
            hours = list(closed.known("closures").values())
            closures = map(Closure._make, hours[0] if 2 * len(hours) > len(returns) else ())
            forecast = self._outlook.update(
                closed.end // self._round, market_return, variance, bars, list(closures), halted
            )
        return {
            "market_return": market_return,
            "value_at_risk": forecast.value_at_risk,
            "expected_shortfall": forecast.expected_shortfall,
            "horizon_return": forecast.horizon_return,
            "breach": forecast.breach,
        }


def _lost(log_loss: Floats) -> Floats:
    """As a share of the value before it."""
    return -np.expm1(-log_loss)


def _breaches(columns: Mapping[str, Floats]) -> Floats:
    return np.where(columns["breach"] == 1, _lost(-columns["horizon_return"]), np.nan)


SIGNAL = Signal(
    "loss",
    order=40,
    market_only=True,
    confidential=True,
    readings={
        "market_return": Finite,
        "realised_variance": Unsigned,
        "halted": Unsigned,
        "closures": Closures,
    },
    reader=lambda model: MarketReturn(),
    fusion=MarketLoss,
    keys=(
        Key("market_return", "The equal-weighted market's log return in the latest round."),
        Key("value_at_risk", "The next horizon's 99% value at risk, as a positive fraction."),
        Key("expected_shortfall", "The mean loss beyond the value at risk, as a fraction."),
        Key("horizon_return", "The market's log return over the horizon that has just ended."),
        Key("breach", "1 if the horizon that has just ended lost more than its forecast.", bool),
    ),
    totals=(
        Total("forecasts", "Forecasts whose horizon has ended.", "breach", (True, False)),
        Total("breaches", "Horizons that lost more than their value at risk.", "breach"),
    ),
    charts=(
        Chart(
            "loss",
            "Value at risk",
            "The 99% forecast for the next {horizon}. "
            "A dot is a loss that was larger than the forecast made before it.",
            "loss",
            (
                Line("value at risk", "c0", lambda keys: _lost(keys["value_at_risk"])),
                Line("expected shortfall", "faint", lambda keys: _lost(keys["expected_shortfall"])),
                Line("breach", "bad", _breaches, dots=True),
            ),
            "%",
            height=180,
            wide=True,
            log=True,
        ),
    ),
)
