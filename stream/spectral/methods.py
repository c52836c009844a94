"""What a method consists of, and how to make one by name. `stream.state` saves either half."""

from collections.abc import Mapping
from typing import Protocol

from stream.arrays import Floats, Ints
from stream.runtime.errors import SettingsError
from stream.runtime.settings import METHODS, WEIGHTINGS
from stream.spectral.estimate import Estimate
from stream.spectral.local import LocalEstimate
from stream.spectral.paper.algorithm import ALPHA, PaperFusion, PaperTracker, Schedule
from stream.spectral.robust.fusion import RobustFusion
from stream.spectral.robust.tracker import RobustTracker
from stream.spectral.subspace import Subspace


class Tracker(Protocol):
    """One venue's node."""

    @property
    def subspace(self) -> Subspace:
        """Its memory of the rows, from which the risk model takes its correlations."""

    @property
    def directions(self) -> Floats:
        """Uᵀ: the k orthonormal directions that the next rows will be measured along."""

    def update(self, rows: Floats) -> LocalEstimate | None:
        """Measure n × p finite rows and learn from them. None if there is nothing to say yet."""

    def reindex(self, source: Ints) -> None:
        """Change the assets: new column j was old column `source[j]`, or -1 for a newcomer."""


class Fusion(Protocol):
    """The aggregator's estimator."""

    def update(self, reports: Mapping[str, LocalEstimate], *, independent: bool) -> Estimate | None:
        """Fuse one round. `independent` says that the venues hold disjoint rows."""


def make_tracker(
    method: str, k: int, p: int, *, alpha: float | None = None, seed: int = 0
) -> Tracker:
    """A node for `p` assets. `alpha` is a constant step size, in place of the method's own."""
    _check(method, k)
    if p <= k:
        raise SettingsError(f"{k} spikes need more than {k} assets, and there are {p}; lower k")
    if alpha is not None and not 0 < alpha <= 1:
        raise SettingsError(f"alpha must be above 0 and at most 1, not {alpha!r}")
    if method == "robust":
        return RobustTracker(k, p, alpha, seed)
    return PaperTracker(k, p, ALPHA if alpha is None else Schedule(alpha, alpha), seed)


def make_fusion(method: str, k: int, *, weights: str | None = None) -> Fusion:
    """An aggregator. Weights default to inverse-variance under robust, adaptive under paper."""
    _check(method, k)
    if weights is not None and weights not in WEIGHTINGS:
        raise SettingsError(f"weights must be one of {', '.join(WEIGHTINGS)}, not {weights!r}")
    if method == "robust":
        return RobustFusion(k, weights or "inverse-variance")
    return PaperFusion(k, weights or "adaptive")


def _check(method: str, k: int) -> None:
    if method not in METHODS:
        raise SettingsError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if k < 1:
        raise SettingsError(f"k must be at least 1, not {k}")
