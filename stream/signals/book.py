"""What the book could lose: the venues' parts, joined by their correlation. See docs/book.md."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta

from stream.arrays import Floats
from stream.runtime.settings import Model
from stream.runtime.times import DAY, FIRST_TIME, SECOND, format_time
from stream.signals.declaration import Chart, ClosedRound, Key, Line, Share, Signal, Total
from stream.signals.volatility import LossForecast

UNHEARD = "(venues not heard from)"

_NAMED = 5
_WELL_UNDER = 0.8
"""A book is back within its limit only under this share of it, or it would ring at every round."""
_DECAY = 0.5 ** (1 / 200)
"""What a round keeps of the memory of how two parts move together."""
_LOUDEST_ROUND = 10.0
_GIVEN_UP_AFTER = 10 * DAY

_Amount = Annotated[float, Meta(ge=-1e40, le=1e40)]
_Size = Annotated[float, Meta(ge=0, le=1e40)]
_Name = Annotated[str, Meta(max_length=100)]


@dataclass(frozen=True, slots=True)
class Part:
    """What a venue tells of its positions. Amounts are in the book's currency."""

    deviation: _Size
    """Of their profit over the next `horizon` rounds."""
    horizon: Annotated[int, Meta(ge=1, le=2**40)]
    profit: _Amount
    """Over the round."""
    factor_share: Share
    gross: _Size
    whole: _Size
    """The gross value of the book that the venue was given, at all venues."""
    unpriced_value: _Size = 0.0
    since: Annotated[int, Meta(ge=FIRST_TIME, le=-2 * FIRST_TIME)] | None = None
    """When the positions last changed."""
    kept: Annotated[float, Meta(ge=-1, le=1)] = 1.0
    """If that was now: the correlation of the new positions with the old."""
    contributions: Annotated[dict[_Name, _Amount], Meta(max_length=_NAMED)] = field(
        default_factory=dict
    )
    """The largest shares of the part's variance."""
    unpriced: Annotated[dict[_Name, _Size], Meta(max_length=_NAMED)] = field(default_factory=dict)
    """The largest positions that have no prices."""


def largest(values: Mapping[str, float]) -> dict[str, float]:
    if not values:
        return {}
    names = sorted(values, key=lambda name: -abs(values[name]))[:_NAMED]
    return {name: values[name] for name in names if values[name]}


class _Together(NamedTuple):
    """Discounted sums for two parts, whose profits over their deviations are x and y."""

    xy: float = 0.0
    xx: float = 0.0
    yy: float = 0.0


class BookFusion:
    """A venue that is closed or silent keeps its last part, and makes no profit."""

    _parts: dict[str, Part]
    _heard: dict[str, int]
    _together: dict[tuple[str, str], _Together]
    _loss: LossForecast
    _episode: int | None
    """When the book passed its limit, while it is over it."""

    def __init__(self, model: Model) -> None:
        self._round, self._horizon, self._limit = model.round, model.horizon_rounds, model.limit
        self._parts, self._heard, self._together, self._episode = {}, {}, {}, None
        self._loss = LossForecast(model.horizon_rounds)

    def update(self, closed: ClosedRound) -> dict[str, Any]:
        fresh = {venue: self._over_horizon(part) for venue, part in closed.known("book").items()}
        if not (fresh or self._parts):
            return {}
        before = self._parts
        self._learn(fresh)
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

    def _learn(self, fresh: Mapping[str, Part]) -> None:
        ratios = {
            venue: max(-_LOUDEST_ROUND, min(part.profit / old.deviation, _LOUDEST_ROUND))
            for venue, part in fresh.items()
            if (old := self._parts.get(venue)) and old.deviation
        }
        for (a, x), (b, y) in combinations(ratios.items(), 2):
            xy, xx, yy = (_DECAY * total for total in self._together.get((a, b), _Together()))
            self._together[a, b] = _Together(xy + x * y, xx + x * x, yy + y * y)
        # The past of positions that have changed counts as far as the new ones resemble them.
        for (a, b), (xy, xx, yy) in self._together.items():
            if (kept := math.prod(fresh[v].kept for v in (a, b) if v in fresh)) != 1:
                self._together[a, b] = _Together(xy * kept**3, xx * kept**2, yy * kept**2)

    def _covariances(self) -> dict[str, float]:
        """Each part's with the whole book. They add up to its variance."""
        deviations = {venue: part.deviation for venue, part in self._parts.items()}
        covariances = {venue: deviation**2 for venue, deviation in deviations.items()}
        for a, b in combinations(deviations, 2):
            xy, xx, yy = self._together.get((a, b), _Together())
            shared = deviations[a] * deviations[b] * xy / math.sqrt(xx * yy) if xx * yy else 0.0
            covariances[a] += shared
            covariances[b] += shared
        return covariances

    def _describe(self, end: int, fresh: Mapping[str, Part], changed: bool) -> dict[str, Any]:
        parts, covariances = self._parts, self._covariances()
        # Correlations that were learnt in different rounds could let a hedge seem perfect.
        variance = max(
            sum(covariances.values()), 1e-4 * sum(p.deviation**2 for p in parts.values())
        )
        profit = sum((part.profit for part in fresh.values()), 0.0)
        forecast = self._loss.update(
            end // self._round, profit, math.sqrt(variance), changed=changed
        )

        contributions: dict[str, float] = {}
        unpriced: dict[str, float] = {}
        for venue, part in parts.items():
            for name, share in (
                (part.contributions or {f"({venue})": 1.0}).items() if variance else ()
            ):
                share *= covariances[venue] / variance
                contributions[name] = contributions.get(name, 0.0) + share
            for name, value in part.unpriced.items():
                unpriced[name] = unpriced.get(name, 0.0) + value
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
