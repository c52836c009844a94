"""What a node tells the aggregator about one round: O(k) numbers, whatever p is."""

from dataclasses import dataclass
from typing import Any, Self

from stream.runtime.limits import MAX_ASSETS

SMALLEST, LARGEST = 1e-100, 1e100
"""A variance is 0 or lies between these, so that squares and ratios of variances are finite."""

MOST_DISPERSION = 1e9
LEAST_DISPERSION = 1e-9
LEAST_SYNCHRONY = 0.05
_MOST_ROWS = 10**9


@dataclass(frozen=True, slots=True)
class Evidence:
    """What the robust method sends as well.

    Where there are k + 1 values, the last is for the noise. A dispersion is the variance of one
    row's contribution over the square of its mean: 2 along a direction of Gaussian rows.
    """

    levels: tuple[float, ...]
    """k corrected eigenvalues. Less the noise, they are spikes that are not cut off at 0."""
    dispersion: tuple[float, ...]
    """k + 1 dispersions, smoothed over the rounds before this one."""
    batch_dispersion: tuple[float, ...]
    """k + 1 dispersions of this round alone. Near n, one row made the round."""
    contrast: tuple[float, ...]
    """k variances over the noise, uncorrected and free of volatility: 1 if there is no spike."""
    hidden: tuple[float, ...]
    """For each direction, the spike that could be there unseen, over the noise."""


@dataclass(frozen=True, slots=True)
class LocalEstimate:
    """One venue's debiased spikes, from `n` rows of `assets` returns."""

    n: int
    assets: int
    spikes: tuple[float, ...]
    noise: float
    aspect_ratio: float = 0.0
    """c of the directions along which the spikes were measured."""
    evidence: Evidence | None = None
    synchrony: float = 1.0
    """The share of the market's covariance that stale prices left. The rest has been put back."""

    def as_json(self) -> dict[str, Any]:
        plain = {
            "n": self.n,
            "assets": self.assets,
            "spikes": list(self.spikes),
            "noise": self.noise,
            "aspect_ratio": self.aspect_ratio,
        }
        if evidence := self.evidence:
            plain["evidence"] = {name: list(getattr(evidence, name)) for name in _EVIDENCE}
        if self.synchrony < 1:
            plain["synchrony"] = self.synchrony
        return plain

    @classmethod
    def from_json(cls, raw: object, k: int) -> Self:
        """Read what `as_json` wrote. Anything that could poison a fusion is a `ValueError`."""
        if not isinstance(raw, dict):
            raise ValueError("a local estimate must be an object")
        return cls(
            _whole(raw, "n", 1, _MOST_ROWS),
            _whole(raw, "assets", k + 1, MAX_ASSETS),
            _numbers(raw.get("spikes"), "spikes", k, SMALLEST, LARGEST),
            _number(raw.get("noise"), "noise", SMALLEST, LARGEST),
            _number(raw.get("aspect_ratio"), "aspect_ratio", 0.0, MAX_ASSETS),
            _evidence(raw["evidence"], k) if "evidence" in raw else None,
            max(_number(raw.get("synchrony", 1.0), "synchrony", 0.0, 1.0), LEAST_SYNCHRONY),
        )


def bounded(variance: float) -> float:
    """The nearest value that a report may carry."""
    return 0.0 if variance < SMALLEST else variance if variance < LARGEST else LARGEST


# Each field's length beyond k, its least value other than 0, and its greatest.
_EVIDENCE = {
    "levels": (0, SMALLEST, LARGEST),
    "dispersion": (1, 0.0, MOST_DISPERSION),
    "batch_dispersion": (1, 0.0, MOST_DISPERSION),
    "contrast": (0, 0.0, MOST_DISPERSION),
    "hidden": (0, 0.0, MOST_DISPERSION),
}


def _evidence(raw: object, k: int) -> Evidence:
    if not isinstance(raw, dict):
        raise ValueError("evidence must be an object")
    return Evidence(
        *[
            _numbers(raw.get(name), name, k + extra, least, most)
            for name, (extra, least, most) in _EVIDENCE.items()
        ]
    )


def _whole(raw: dict[Any, Any], name: str, least: int, most: int) -> int:
    value = raw.get(name)
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least:,} to {most:,}")
    return value


def _numbers(raw: object, name: str, count: int, least: float, most: float) -> tuple[float, ...]:
    if not isinstance(raw, list) or len(raw) != count:
        raise ValueError(f"{name} must be a list of {count} numbers; is k the same everywhere?")
    for value in raw:
        if type(value) is not float or not least <= value <= most:
            return tuple([_number(value, name, least, most) for value in raw])
    return tuple(raw)


def _number(value: object, name: str, least: float, most: float) -> float:
    if (type(value) is float or type(value) is int) and (least <= value <= most or value == 0):
        return float(value)
    span = f"0, or from {least:g}" if least else "from 0"
    raise ValueError(f"{name} must hold only numbers that are {span} to {most:g}")
