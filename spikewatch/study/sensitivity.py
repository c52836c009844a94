"""The paper's section 5.2: one quantity at a time, and the gain against batch dispersion."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spikewatch.study.design import SMALL, Design, Market
from spikewatch.study.findings import Cell, Figure, Findings, Panel, Table, spread
from spikewatch.study.nodes import from_covariances
from spikewatch.study.plan import Plan
from spikewatch.study.score import Round, fuse
from stream.arrays import Floats
from stream.spectral.paper.algorithm import ALPHA, BETA, PaperFusion, Schedule
from stream.spectral.weights import MIXING

_NAMES = ("CEN", "ADA", "UNI")
_SPACING = "spacing a"


@dataclass(frozen=True, slots=True)
class Point:
    """A market, and the constants that Algorithm 1 watches it with."""

    design: Design
    alpha: Schedule = ALPHA
    beta: Schedule = BETA
    mixing: float = MIXING


Sweep = Mapping[float, Point]


def sensitivity(plan: Plan) -> Findings:
    base = replace(SMALL, rounds=110) if plan.quick else Design()
    sweeps, repeats = _sweeps(base), plan.repeats(3)
    # Points that differ only in the constants share their draws.
    groups: dict[Design, list[Point]] = {}
    for point in dict.fromkeys(point for sweep in sweeps.values() for point in sweep.values()):
        groups.setdefault(point.design, []).append(point)
    tasks = [partial(replicate, group, plan.seed, n) for group in groups.values() for n in repeats]
    runs = plan.run("Sweeps", tasks)
    scores = {
        name: np.array([[run[point] for run in runs if point in run] for point in sweep.values()])
        for name, sweep in sweeps.items()
    }

    rows: list[list[Cell]] = []
    panels = []
    for name, sweep in sweeps.items():
        if name != _SPACING:
            errors = scores[name][:, :, 0].transpose(1, 2, 0)
            mean, reach = errors.mean(axis=0), spread(errors)
            rows += [[name, x, *column] for x, column in zip(sweep, mean.T.tolist(), strict=True)]
            bands = {n: (mean[i] - reach[i], mean[i] + reach[i]) for i, n in enumerate(_NAMES)}
            lines = dict(zip(_NAMES, mean, strict=True))
            panels.append(Panel(name, "mean absolute error", list(sweep), lines, bands))
    columns = {"quantity": "", "value": "g"} | dict.fromkeys(_NAMES, ".4f")
    gains, figure = _gains(sweeps[_SPACING], scores[_SPACING], plan.seed, repeats)
    return Findings(
        f"Around {base.describe()}; {len(repeats)} replications, seed {plan.seed}.",
        [Table("sweeps", "Mean absolute error", columns, rows), gains],
        [Figure("sweeps", "Error, with one deviation across replications", panels), figure],
    )


def replicate(points: Sequence[Point], seed: int, number: int) -> dict[Point, Floats]:
    """For points of one design: CEN's, ADA's and UNI's errors, smoothed and then instant."""
    design, alphas = points[0].design, list(dict.fromkeys(point.alpha for point in points))
    runs = from_covariances(Market(design, seed, number), alphas)
    errors = {}
    for point in points:
        local, pooled = runs[alphas.index(point.alpha)]
        schemes = (pooled, "uniform"), (local, "adaptive"), (local, "uniform")
        errors[point] = np.array([_errors(point, r.rounds, weights) for r, weights in schemes]).T
    return errors


def _errors(point: Point, rounds: Sequence[Round], weights: str) -> tuple[float, float]:
    design = point.design
    fusion = PaperFusion(design.k, weights, point.beta, point.mixing)
    trace, truth = fuse(fusion, rounds).after(design.burn_in), design.truth()[design.burn_in :]
    return trace.error(truth), np.abs(trace.instant - truth).mean()


def _sweeps(base: Design) -> dict[str, Sweep]:
    def sized(whole: int, *shares: float) -> Iterator[int]:
        return (max(round(whole * share), 1) for share in shares)

    def decaying(first: float) -> Schedule:
        return Schedule(first, first / 4)

    return {
        "assets p": {
            p: Point(replace(base, assets=p)) for p in sized(base.assets, 1 / 3, 1, 5 / 3, 8 / 3)
        },
        "activation": {q: Point(replace(base, activation=q)) for q in (0.1, 0.3, 0.5, 0.8)},
        "venues L": {
            count: Point(replace(base, venues=count, activation=0.6))
            for count in sized(base.venues, 0.2, 0.5, 1, 1.5)
        },
        "node step α": {a: Point(base, alpha=decaying(a)) for a in (0.05, 0.1, 0.2, 0.4, 0.8)},
        "server step β": {b: Point(base, beta=decaying(b)) for b in (0.1, 0.3, 0.5, 0.7, 0.9)},
        "mixing ρ": {rho: Point(base, mixing=rho) for rho in (0.1, 0.3, 0.5, 0.7, 0.9)},
        _SPACING: {a: Point(replace(base, spacing=a)) for a in sized(base.spacing, 0.1, 0.3, 1, 3)},
    }


def _gains(sweep: Sweep, scores: Floats, seed: int, repeats: range) -> tuple[Table, Figure]:
    errors = scores.mean(axis=1)
    smoothed, instant = (1 - errors[:, :, :2] / errors[:, :, 2:]).transpose(1, 2, 0)
    bound = np.array(
        [np.mean([_bound(Market(p.design, seed, n)) for n in repeats]) for p in sweep.values()]
    )
    headings = "CEN", "ADA", "CEN instant", "ADA instant", "bound"
    table = Table(
        "dispersion",
        "Reduction of the error against UNI's, as batch sizes spread",
        {_SPACING: "g"} | dict.fromkeys(headings, ".1%"),
        np.array([list(sweep), *smoothed, *instant, bound]).T.tolist(),
        "The bound is on one round's standard deviation, so it applies to the instant errors.\n"
        "Smoothed errors also hold the lag, which no weighting reduces.",
    )
    panels = []
    for kind, (central, adaptive) in {"smoothed": smoothed, "instant": instant}.items():
        lines = {"CEN": 100 * central, "ADA": 100 * adaptive, "bound": 100 * bound}
        panels.append(Panel(_SPACING, f"% less {kind} error", list(sweep), lines, log="x"))
    return table, Figure("dispersion", "What weighting gains over UNI", panels)


def _bound(market: Market) -> float:
    """1 − (1 + K)^(−1/2), where 1 + K is the batches' arithmetic over their harmonic mean."""
    batches = (np.array([market.batches[v] for v in active]) for active in market.rounds())
    return float(np.mean([1 - (n.mean() * (1 / n).mean()) ** -0.5 for n in batches]))
