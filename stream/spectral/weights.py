"""The paper's adaptive weights, and how weighted errors add up."""

from collections.abc import Sequence
from math import exp, sqrt
from operator import mul
from typing import NamedTuple

from stream.runtime.limits import MAX_VENUES

MIXING = 0.3
"""ρ: how much of the metric is distance from the fused estimate, and not from a venue's last."""

_METRIC_STEP = 0.08
_CLIP = (0.1, 10.0)


class _Venue(NamedTuple):
    metric: list[float]
    """V, for each spike."""
    spikes: list[float]


class Fluctuations:
    """How much each venue's reports have varied. Past the limit, the oldest is forgotten."""

    _venues: dict[str, _Venue]

    def __init__(self, k: int, mixing: float = MIXING) -> None:
        self._k, self._mixing, self._venues = k, mixing, {}

    def scores(
        self, names: Sequence[str], spikes: Sequence[Sequence[float]], fused: Sequence[float]
    ) -> list[list[float]]:
        """For each spike, the soft-max terms of last round's V. Then V takes in this round."""
        k, mixing, (low, high) = self._k, self._mixing, _CLIP
        known = [self._venues[name].metric for name in names if name in self._venues]
        means = [sum([metric[j] for metric in known]) / max(len(known), 1) for j in range(k)]
        scores: list[list[float]] = [[] for _ in range(k)]
        for name, now in zip(names, spikes, strict=True):
            # A newcomer is taken to be average, which needs no constant in the data's units.
            last = self._venues.pop(name, None) or _Venue(means, list(now))
            metric = []
            for j, mean in enumerate(means):
                relative = min(max(last.metric[j] / mean, low), high) if mean > 0 else 1.0
                scores[j].append(exp(-relative))
                change = (1 - mixing) * (now[j] - last.spikes[j]) ** 2
                distance = mixing * (now[j] - fused[j]) ** 2
                metric.append(last.metric[j] + _METRIC_STEP * (change + distance - last.metric[j]))
            self._venues[name] = _Venue(metric, list(now))
        while len(self._venues) > MAX_VENUES:
            del self._venues[next(iter(self._venues))]
        return scores


def normalised(scores: Sequence[float]) -> list[float]:
    total = sum(scores)
    return [score / total for score in scores]


def dot(weights: Sequence[float], values: Sequence[float]) -> float:
    total: float = sum(map(mul, weights, values))
    return total


def fused_variance(
    weights: Sequence[float], variances: Sequence[float], independent: bool
) -> float:
    """The variance of a weighted mean. Venues that see the same minutes make the same error."""
    if independent:
        return dot(weights, list(map(mul, weights, variances)))
    return dot(weights, list(map(sqrt, variances))) ** 2
