"""What the book could lose: the venues' parts, joined by their correlation. See docs/book.md."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stream.arrays import Floats
from stream.runtime.settings import Model
from stream.runtime.times import DAY, SECOND, format_time
from stream.signals.book_parts import Correlations, Part, largest
from stream.signals.declaration import Chart, ClosedRound, Key, Line, Signal, Total
from stream.signals.volatility import LossForecast

UNHEARD = "(venues not heard from)"

_WELL_UNDER = 0.8
"""A book is back within its limit only under this share of it, or it would ring at every round."""
_GIVEN_UP_AFTER = 10 * DAY


class BookFusion:
    """A venue that is closed or silent keeps its last part, and makes no profit."""

    _parts: dict[str, Part]
    _heard: dict[str, int]
    _correlations: Correlations
    _loss: LossForecast
    _episode: int | None
    """When the book passed its limit, while it is over it."""

    def __init__(self, model: Model) -> None:
        self._round, self._horizon, self._limit = model.round, model.horizon_rounds, model.limit
        self._parts, self._heard, self._episode = {}, {}, None
        self._correlations = Correlations()
        self._loss = LossForecast(model.horizon_rounds)

    def update(self, closed: ClosedRound) -> dict[str, Any]:
        fresh = {venue: self._over_horizon(part) for venue, part in closed.known("book").items()}
        if not (fresh or self._parts):
            return {}
        before = self._parts
        self._correlations.update(before, fresh)
        self._heard |= dict.fromkeys(fresh, closed.end)
        self._parts = {
            venue: part
            for venue, part in sorted((before | fresh).items())
            if venue in fresh or self._is_awaited(venue, closed)
        }
        keys: dict[str, Any] = {}
        if self._parts:
            changed = _sinces(before) != _sinces(self._parts)
            keys = self._describe(closed.end, fresh, changed)
        return keys | self._watch_limit(closed, keys)

    def _over_horizon(self, part: Part) -> Part:
        """A node may have been given another --horizon than the aggregator."""
        if part.horizon == self._horizon:
            return part
        return replace(part, deviation=part.deviation * math.sqrt(self._horizon / part.horizon))

    def _is_awaited(self, venue: str, closed: ClosedRound) -> bool:
        patience = max(_GIVEN_UP_AFTER, 40 * self._round)
        is_silent = venue not in closed.estimates and venue not in closed.retired
        return is_silent and closed.end - self._heard[venue] < patience

    def _describe(self, end: int, fresh: Mapping[str, Part], changed: bool) -> dict[str, Any]:
        parts, covariances = self._parts, self._correlations.covariances(self._parts)
        # Correlations that were learnt in different rounds could let a hedge seem perfect.
        variance = max(
            sum(covariances.values()), 1e-4 * sum(p.deviation**2 for p in parts.values())
        )
        profit = sum((part.profit for part in fresh.values()), 0.0)
        forecast = self._loss.update(
            end // self._round, profit, math.sqrt(variance), changed=changed
        )

        contributions: dict[str, float] = defaultdict(float)
        unpriced: dict[str, float] = defaultdict(float)
        for venue, part in parts.items():
            weight = covariances[venue] / variance if variance else 0.0
            for name, share in (part.contributions or {f"({venue})": 1.0}).items():
                contributions[name] += weight * share
            for name, value in part.unpriced.items():
                unpriced[name] += value
        heard = sum(part.gross for part in parts.values())
        gross = max([heard, *(part.whole for part in (fresh or parts).values())])
        unpriced[UNHEARD] = gross - heard if gross > heard * (1 + 1e-9) else 0.0
        missing = unpriced[UNHEARD] + sum(part.unpriced_value for part in parts.values())
        specific = sum(part.deviation**2 * (1 - part.factor_share) for part in parts.values())
        since = max((part.since for part in parts.values() if part.since is not None), default=None)
        known = bool(variance) or not missing
        return {
            "book_value_at_risk": forecast.value_at_risk if known else None,
            "book_expected_shortfall": forecast.expected_shortfall if known else None,
            "book_return": profit,
            "book_horizon_return": forecast.horizon_return,
            "book_breach": forecast.breach,
            "book_contributions": largest(contributions),
            "book_factor_share": max(1 - specific / variance, 0.0) if variance else None,
            "book_gross": gross,
            "book_unpriced_share": min(missing / gross, 1.0) if gross else 0.0,
            "book_unpriced": {name: value / gross for name, value in largest(unpriced).items()},
            "book_since": None if since is None else format_time(since),
        }

    def _watch_limit(self, closed: ClosedRound, keys: Mapping[str, Any]) -> dict[str, Any]:
        at_risk, limit, was = keys.get("book_value_at_risk"), self._limit, self._episode
        if not (keys and limit):
            self._episode = None
        elif at_risk is not None and was is None and at_risk > limit:
            self._episode = closed.end // SECOND
        elif at_risk is not None and at_risk < _WELL_UNDER * limit:
            self._episode = None
        if self._episode != was:
            closed.events.append(
                {
                    "type": "limit",
                    "episode": self._episode if was is None else was,
                    "level": "warning" if was is None else "over",
                    "value_at_risk": at_risk,
                    "limit": limit,
                    "contributions": keys.get("book_contributions", {}),
                    "unpriced_share": keys.get("book_unpriced_share", 0.0),
                }
            )
        over = self._episode is not None
        return {"book_limit": limit, "book_over_limit": over} if keys and limit else {}


def _sinces(parts: Mapping[str, Part]) -> dict[str, int | None]:
    return {venue: part.since for venue, part in parts.items()}


def _breaches(columns: Mapping[str, Floats]) -> Floats:
    return np.where(columns["book_breach"] == 1, -columns["book_horizon_return"], np.nan)


SIGNAL = Signal(
    "book",
    order=50,
    market_only=True,
    optional=True,
    readings={"book": Part},
    fusion=BookFusion,
    keys=(
        Key("book_value_at_risk", "The book's 99% value at risk over the next horizon."),
        Key("book_expected_shortfall", "The book's mean loss beyond its value at risk."),
        Key("book_return", "The book's profit or loss in the latest round."),
        Key("book_horizon_return", "The book's profit or loss over the horizon just ended."),
        Key("book_breach", "1 if the horizon just ended cost the book more than forecast.", bool),
        Key(
            "book_contributions",
            "The five largest shares of the book's variance. A hedge's is negative.",
            dict[str, float],
            metric="book_contribution",
            label="symbol",
        ),
        Key("book_factor_share", "The share of the book's variance that comes from the factors."),
        Key("book_gross", "The sum of the sizes of the book's positions."),
        Key("book_unpriced_share", "The share of that sum which has no prices, and is left out."),
        Key("book_unpriced", "The five largest such positions.", dict[str, float], metric=""),
        Key("book_since", "When the positions last changed.", str, metric=""),
        Key("book_limit", "The value at risk above which a person is told."),
        Key("book_over_limit", "1 from when the book passes it until it is well under it.", bool),
    ),
    totals=(
        Total(
            "book_forecasts", "The book's forecasts that are over.", "book_breach", (True, False)
        ),
        Total("book_breaches", "Horizons that cost the book more than forecast.", "book_breach"),
    ),
    charts=(
        Chart(
            "book",
            "The book's loss, and its forecast",
            "The loss over each {horizon}, and the 99% forecast for the next. "
            "A dot is a loss that was larger than the forecast made before it.",
            "book",
            (
                Line("loss", "faint", lambda keys: -keys["book_horizon_return"]),
                Line("value at risk", "c0", "book_value_at_risk"),
                Line("breach", "bad", _breaches, dots=True),
            ),
            height=200,
            wide=True,
            rule="limit",
            marks="warning",
            peaks=True,
        ),
    ),
)
