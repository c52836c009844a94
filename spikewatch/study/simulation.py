"""The paper's section 5.1 and Table 1, with inverse-variance weights and robust beside them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from time import thread_time

import numpy as np

from spikewatch.study import ordering
from spikewatch.study.design import SMALL, Design, Market
from spikewatch.study.findings import Cell, Figure, Findings, Panel, Table, spread
from spikewatch.study.nodes import Reports, from_covariances, watch
from spikewatch.study.plan import Plan
from spikewatch.study.score import PAPER_SCHEMES, Trace, fuse
from stream.runtime.times import DAY, parse_time
from stream.spectral import make_fusion
from stream.wire.codec import encode
from stream.wire.messages import Report

_PUBLISHED_ERROR = {"CEN": 0.0254, "ADA": 0.0260, "UNI": 0.0273}
_SOME_TIME = parse_time("2024-01")


@dataclass(frozen=True, slots=True)
class Outcome:
    """One estimator on one replication. The costs are for the mean round."""

    trace: Trace
    scalars: float
    bytes: float
    node_ms: float
    server_ms: float


def simulation(plan: Plan) -> Findings:
    design = SMALL if plan.quick else Design()
    tasks = [partial(replicate, design, plan.seed, number) for number in plan.repeats(30)]
    runs = plan.run("Table 1", tasks)
    traces = {name: Trace.stack([run[name].trace for run in runs]) for name in runs[0]}
    costs: list[list[Cell]] = []
    for name in traces:
        each = [(o.scalars, o.bytes, o.node_ms, o.server_ms) for o in (run[name] for run in runs)]
        costs.append([name, *np.mean(each, axis=0).tolist()])
    accuracy = Table(
        "accuracy",
        f"Accuracy over the last {design.rounds - design.burn_in} rounds",
        {
            "estimator": "",
            "error": ".4f",
            "published": ".4f",
            "deviation": ".4f",
            "over CEN": ".2f",
            "fluctuation": ".4f",
            "coverage": ".1%",
            "half-width": ".4f",
        },
        list(_accuracy(design, traces)),
        "Error is the mean absolute error, and deviation its standard deviation across\n"
        "replications. Fluctuation is the error's standard deviation across rounds.",
    )
    cost = Table(
        "cost",
        "Cost of a round",
        {"estimator": "", "scalars": ",.0f", "bytes": ",.0f", "node ms": ".2f", "server ms": ".2f"},
        costs,
        "CEN ships one triangle of each covariance as doubles; the others ship JSON reports.\n"
        "Node time is summed over nodes. Only robust's includes forming covariances from rows.",
    )
    return Findings(
        f"{design.describe()}; {len(runs)} replications, seed {plan.seed}.",
        [accuracy, cost, ordering.compare(plan)],
        list(_figures(design, traces)),
    )


def replicate(design: Design, seed: int, number: int) -> dict[str, Outcome]:
    """Every estimator, on the same batch sizes and the same active venues."""
    ((local, pooled),) = from_covariances(Market(design, seed, number))
    outcomes = {"CEN": _outcome(pooled, "paper", None, design)}
    for name, weights in PAPER_SCHEMES.items():
        outcomes[name] = _outcome(local, "paper", weights, design)
    robust = watch(Market(design, seed, number), "robust")
    outcomes["robust"] = _outcome(robust, "robust", None, design)

    triangle = design.assets * (design.assets + 1) // 2
    scalars = triangle * sum(map(len, local.rounds)) / design.rounds
    central = outcomes["CEN"]
    server_ms = central.node_ms + central.server_ms
    return outcomes | {"CEN": Outcome(central.trace, scalars, 8 * scalars, 0.0, server_ms)}


def _outcome(reports: Reports, method: str, weights: str | None, design: Design) -> Outcome:
    start = thread_time()
    trace = fuse(make_fusion(method, design.k, weights=weights), reports.rounds)
    seconds = thread_time() - start
    sent = [(venue, local) for each in reports.rounds for venue, local in each.items()]
    scalars = sum(_count(local.as_json()) for _, local in sent)
    size = sum(len(encode(Report(v, _SOME_TIME, _SOME_TIME + DAY, local))) for v, local in sent)
    totals = scalars, size, 1000 * reports.seconds, 1000 * seconds
    return Outcome(trace, *(total / design.rounds for total in totals))


def _count(value: object) -> int:
    if isinstance(value, dict):
        return sum(map(_count, value.values()))
    return len(value) if isinstance(value, list) else 1


def _accuracy(design: Design, traces: Mapping[str, Trace]) -> Iterator[list[Cell]]:
    truth = design.truth()[design.burn_in :]
    central = traces["CEN"].after(design.burn_in).error(truth)
    for name, whole in traces.items():
        trace = whole.after(design.burn_in)
        misses = trace.spikes - truth
        yield [
            name,
            trace.error(truth),
            _PUBLISHED_ERROR.get(name) if design == Design() else None,
            float(spread(np.abs(misses).mean(axis=(1, 2)))),
            trace.error(truth) / central,
            misses.std(axis=1).mean(),
            trace.coverage(truth),
            trace.half_width(),
        ]


def _figures(design: Design, traces: Mapping[str, Trace]) -> Iterator[Figure]:
    truth, times, late = design.truth(), range(1, design.rounds + 1), slice(design.burn_in, None)
    shown = {name: traces[name] for name in ("CEN", "ADA", "UNI", "robust")}
    panels = []
    for j in range(design.k):
        lines = {name: trace.spikes[0, late, j] for name, trace in shown.items()}
        band = traces["robust"].lower[0, late, j], traces["robust"].upper[0, late, j]
        panel = Panel("round", f"spike {j + 1}", times[late], {**lines, "truth": truth[late, j]})
        panels.append(replace(panel, bands={"robust": band}))
    yield Figure("tracking", "The first replication, with robust's 95% interval", panels)
    errors = {name: np.abs(t.spikes - truth).mean(axis=(0, 2)) for name, t in shown.items()}
    panel = Panel("round", "mean absolute error", times, errors, log="y")
    yield Figure("error", "Error from the first round on", [panel])
