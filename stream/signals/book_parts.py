"""A venue's part of the book, and how the parts move together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Annotated, NamedTuple

from msgspec import Meta

from stream.runtime.times import FIRST_TIME
from stream.signals.declaration import Share

_NAMED = 5
_DECAY = 0.5 ** (1 / 200)
"""What a round keeps of the memory of how two parts move together."""
_MAX_DEVIATIONS = 10.0
"""No round's profit counts for more than this many of its horizon's deviations."""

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


class Correlations:
    """Between each two venues' parts. Two that have not been seen together have none."""

    _together: dict[tuple[str, str], _Together]

    def __init__(self) -> None:
        self._together = {}

    def update(self, before: Mapping[str, Part], fresh: Mapping[str, Part]) -> None:
        """Take a round's parts, in order of venue, and those that forecast their profits."""
        ratios = {
            venue: max(-_MAX_DEVIATIONS, min(part.profit / old.deviation, _MAX_DEVIATIONS))
            for venue, part in fresh.items()
            if (old := before.get(venue)) and old.deviation
        }
        for (a, x), (b, y) in combinations(ratios.items(), 2):
            xy, xx, yy = (_DECAY * total for total in self._together.get((a, b), _Together()))
            self._together[a, b] = _Together(xy + x * y, xx + x * x, yy + y * y)
        # The past of positions that have changed counts as far as the new ones resemble them.
        for (a, b), (xy, xx, yy) in self._together.items():
            if (kept := math.prod(fresh[v].kept for v in (a, b) if v in fresh)) != 1:
                self._together[a, b] = _Together(xy * kept**3, xx * kept**2, yy * kept**2)

    def covariances(self, parts: Mapping[str, Part]) -> dict[str, float]:
        """Each part's with the whole book. They add up to its variance."""
        deviations = {venue: part.deviation for venue, part in parts.items()}
        covariances = {venue: deviation**2 for venue, deviation in deviations.items()}
        for a, b in combinations(deviations, 2):
            xy, xx, yy = self._together.get((a, b), _Together())
            shared = deviations[a] * deviations[b] * xy / math.sqrt(xx * yy) if xx * yy else 0.0
            covariances[a] += shared
            covariances[b] += shared
        return covariances
