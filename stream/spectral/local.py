"""What a node tells the aggregator about one round: O(k) numbers, whatever p is."""

from typing import Any, NamedTuple, Self

from stream.runtime.limits import MAX_ASSETS

SMALLEST, LARGEST = 1e-100, 1e100
"""A variance is 0 or lies between these, so that squares and ratios of variances are finite."""

MOST_DISPERSION = 1e9
LEAST_DISPERSION = 1e-9
LEAST_SYNCHRONY = 0.05
MOST_ROWS = 10**9


class Evidence(NamedTuple):
    """What the robust method sends as well. Each tuple has a number for each direction.

    A dispersion is the variance of one row's contribution over the square of its mean: 2 along a
    direction of Gaussian rows.
    """

    eigenvalues: tuple[float, ...]
    """Corrected. Less the noise, they are spikes that are not cut off at 0."""
    dispersion: tuple[float, ...]
    """Smoothed over the rounds before this one."""
    noise_dispersion: float
    batch_dispersion: tuple[float, ...]
    """Of this round alone. Near n, one row made the round."""
    noise_batch_dispersion: float
    contrast: tuple[float, ...]
    """The variance over the noise, uncorrected and free of volatility: 1 if there is no spike."""
    undetected: tuple[float, ...]
    """The spike that could be there without standing out, over the noise."""

    def as_json(self) -> dict[str, list[float]]:
        return {
            "levels": list(self.eigenvalues),
            "dispersion": [*self.dispersion, self.noise_dispersion],
            "batch_dispersion": [*self.batch_dispersion, self.noise_batch_dispersion],
            "contrast": list(self.contrast),
            "hidden": list(self.undetected),
        }

    @classmethod
    def from_json(cls, raw: object, k: int) -> Self:
        if not isinstance(raw, dict):
            raise ValueError("evidence must be an object")
        usual = _numbers(raw, "dispersion", k + 1, 0.0, MOST_DISPERSION)
        batch = _numbers(raw, "batch_dispersion", k + 1, 0.0, MOST_DISPERSION)
        return cls(
            _numbers(raw, "levels", k, SMALLEST, LARGEST),
            usual[:k],
            usual[k],
            batch[:k],
            batch[k],
            _numbers(raw, "contrast", k, 0.0, MOST_DISPERSION),
            _numbers(raw, "hidden", k, 0.0, MOST_DISPERSION),
        )


class LocalEstimate(NamedTuple):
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
        if self.evidence:
            plain["evidence"] = self.evidence.as_json()
        if self.synchrony < 1:
            plain["synchrony"] = self.synchrony
        return plain

    @classmethod
    def from_json(cls, raw: object, k: int) -> Self:
        """Read what `as_json` wrote. Anything that could poison a fusion is a `ValueError`."""
        if not isinstance(raw, dict):
            raise ValueError("a local estimate must be an object")
        return cls(
            _whole(raw, "n", 1, MOST_ROWS),
            _whole(raw, "assets", k + 1, MAX_ASSETS),
            _numbers(raw, "spikes", k, SMALLEST, LARGEST),
            _number(raw.get("noise"), "noise", SMALLEST, LARGEST),
            _number(raw.get("aspect_ratio"), "aspect_ratio", 0.0, MAX_ASSETS),
            Evidence.from_json(raw["evidence"], k) if "evidence" in raw else None,
            max(_number(raw.get("synchrony", 1.0), "synchrony", 0.0, 1.0), LEAST_SYNCHRONY),
        )


def bounded(variance: float) -> float:
    """The nearest value that a report may carry."""
    return 0.0 if variance < SMALLEST else variance if variance < LARGEST else LARGEST


def _whole(raw: dict[Any, Any], name: str, least: int, most: int) -> int:
    value = raw.get(name)
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least:,} to {most:,}")
    return value


def _numbers(
    raw: dict[Any, Any], name: str, count: int, least: float, most: float
) -> tuple[float, ...]:
    values = raw.get(name)
    if type(values) is not list or len(values) != count:
        raise ValueError(f"{name} must be a list of {count} numbers; is k the same everywhere?")
    for value in values:
        if type(value) is not float or not least <= value <= most:
            return tuple([_number(value, name, least, most) for value in values])
    return tuple(values)


def _number(value: object, name: str, least: float, most: float) -> float:
    if (type(value) is float or type(value) is int) and (least <= value <= most or value == 0):
        return float(value)
    span = f"0, or from {least:g}" if least else "from 0"
    raise ValueError(f"{name} must hold only numbers that are {span} to {most:g}")
