"""What markets do and the paper's model does not: heavy tails, absent spikes, faulty venues."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from spikewatch.monitor import Monitor
from spikewatch.study.design import STILL, STILL_ALPHA, Design, Market
from spikewatch.study.findings import Cell, Figure, Findings, Panel, Table
from spikewatch.study.plan import Plan
from spikewatch.study.prices import from_prices
from spikewatch.study.score import Trace
from stream.arrays import Floats
from stream.spectral import METHODS, Estimate

FIVE_VENUES = replace(STILL, assets=100, batches=(60,) * 5, rounds=150)
FAULTY, FAULT_ROUNDS = "venue-0", range(70, 110)

Change = Callable[[str, Floats, np.random.Generator], Floats]
"""What becomes of a venue's rows during the fault."""

CHANGES: Mapping[str, Change] = {
    "none": lambda venue, rows, rng: rows,
    "ten times too large": lambda venue, rows, rng: rows * (10 if venue == FAULTY else 1),
    "frozen": lambda venue, rows, rng: rows * (venue != FAULTY),
    "pure noise": lambda venue, rows, rng: rng.normal(size=rows.shape) if venue == FAULTY else rows,
    "jump": lambda venue, rows, rng: 3 * rows,
}
_FAULTS = ("ten times too large", "frozen", "pure noise")


def robustness(plan: Plan) -> Findings:
    still = replace(STILL, assets=100, rounds=120) if plan.quick else STILL
    repeats = plan.repeats(10)
    tails, figure = _tails(still, plan, repeats)
    return Findings(
        f"{len(repeats)} replications through Monitor, seed {plan.seed}.",
        [*tails, *_faults(plan, repeats), _copies(plan.seed), from_prices(plan, repeats)],
        [figure],
    )


def monitored(
    market: Market, alpha: float | None = None, change: str = "none"
) -> dict[str, list[Estimate | None]]:
    """Each method's estimates, from the same rows."""
    k, rng = market.design.k, np.random.default_rng(market.seed)
    monitors = {method: Monitor(k, method, alpha=alpha, independent=True) for method in METHODS}
    estimates: dict[str, list[Estimate | None]] = {method: [] for method in METHODS}
    for time, active in enumerate(market.rounds()):
        changed = CHANGES[change if time in FAULT_ROUNDS else "none"]
        batches = {venue: changed(venue, market.rows(venue), rng) for venue in active}
        for method, monitor in monitors.items():
            estimates[method].append(monitor.update(batches))
    return estimates


def _traces(design: Design, seed: int, number: int) -> dict[str, Trace]:
    estimates = monitored(Market(design, seed, number), STILL_ALPHA)
    return {method: Trace.of(each).after(design.burn_in) for method, each in estimates.items()}


def _tails(still: Design, plan: Plan, repeats: range) -> tuple[list[Table], Figure]:
    accuracy: list[list[Cell]] = []
    detection: list[list[Cell]] = []
    for kind, freedom in (("Gaussian", None), ("Student-t(5)", 5)):
        for third in (0.0, 3.0):
            design = replace(still, freedom=freedom, spikes=(8.0, 5.0, third))
            tasks = [partial(_traces, design, plan.seed, number) for number in repeats]
            runs = plan.run(f"{kind}, third spike {third:g}", tasks)
            traces = {method: Trace.stack([run[method] for run in runs]) for method in METHODS}
            truth = design.truth()[design.burn_in :]
            for method, trace in traces.items():
                if third:
                    error, bias = trace.error(truth), trace.bias(truth) / truth[0]
                    interval = trace.coverage(truth), trace.half_width() / error
                    accuracy.append([kind, method, error, *bias, *interval])
                else:
                    last = trace.spikes[..., 2].mean(), (trace.lower[..., 2] <= 0).mean()
                    detection.append([kind, method, *trace.detected.mean(axis=(0, 1)), *last])
    labels = {"rows": "", "method": ""}
    tables = [
        Table(
            "tails",
            "Heavy tails",
            labels
            | {"error": ".3f", "bias 1": "+.1%", "bias 2": "+.1%", "bias 3": "+.1%"}
            | {"coverage": ".1%", "half-width/error": ".1f"},
            accuracy,
            f"{still.describe()}; α = {STILL_ALPHA}.",
        ),
        Table(
            "absent",
            "The same with spikes 8, 5 and 0",
            labels
            | {"detected 1": ".1%", "detected 2": ".1%", "detected 3": ".1%"}
            | {"mean spike 3": ".2f", "reaches 0": ".1%"},
            detection,
        ),
    ]
    times, panels = range(still.burn_in + 1, still.rounds + 1), []
    for j in range(still.k):
        lines = {method: trace.spikes[0, :, j] for method, trace in traces.items()}
        bands = {method: (t.lower[0, :, j], t.upper[0, :, j]) for method, t in traces.items()}
        panels.append(
            Panel("round", f"spike {j + 1}", times, lines | {"truth": truth[:, j]}, bands)
        )
    return tables, Figure("tails", "Student-t(5) rows: one replication, with 95% intervals", panels)


def _fault_effects(seed: int, number: int) -> dict[tuple[str, str], tuple[Floats, Floats]]:
    """For each change and method: the spikes over an untroubled run's, and the faulty weight."""
    runs = {name: monitored(Market(FIVE_VENUES, seed, number), change=name) for name in CHANGES}
    return {
        (name, method): (
            Trace.of(estimates).spikes / Trace.of(runs["none"][method]).spikes.clip(1e-9),
            np.array([e.venues[FAULTY].weights[0] if e else np.nan for e in estimates]),
        )
        for name, run in runs.items()
        for method, estimates in run.items()
    }


def _faults(plan: Plan, repeats: range) -> Iterator[Table]:
    runs = plan.run("Faults", [partial(_fault_effects, plan.seed, number) for number in repeats])
    start, stop = FAULT_ROUNDS.start, FAULT_ROUNDS.stop
    rows: list[list[Cell]] = []
    for name in _FAULTS:
        for method in METHODS:
            ratios, weights = map(np.array, zip(*(run[name, method] for run in runs), strict=True))
            during, trusted = slice(start + 4, stop), weights[:, stop:] > 0.5 / 5
            back = int(trusted.argmax(axis=1).max()) + 1 if trusted.any(axis=1).all() else None
            moved = np.abs(ratios[:, during] - 1).max()
            rows.append([name, method, moved, weights[:, during].mean(), back])
    yield Table(
        "faults",
        f"One venue of five goes wrong for {len(FAULT_ROUNDS)} rounds",
        {"fault": "", "method": "", "worst move": ".1%", "weight": ".3f", "back in round": "d"},
        rows,
        f"{FIVE_VENUES.describe()}.\n"
        "Move and weight are from the fault's fifth round on. A sound venue weighs 0.2, and one\n"
        "is back once it has half of that, in every replication.",
    )
    followed = {m: np.mean([run["jump", m][0][start:, 0] / 9 for run in runs], 0) for m in METHODS}
    yield Table(
        "jump",
        "Every venue's returns treble: the first spike over its new level",
        {"method": "", "round 1": ".0%", "round 2": ".0%", "round 3": ".0%"},
        [[method, *shares[:3]] for method, shares in followed.items()],
    )


def _copies(seed: int) -> Table:
    rows: list[list[Cell]] = []
    for method in METHODS:
        widths = []
        for copies, independent in ((1, False), (5, False), (5, True)):
            market = Market(FIVE_VENUES, seed, 0)
            monitor = Monitor(FIVE_VENUES.k, method, independent=independent)
            feed = (market.rows(FAULTY) for _ in market.rounds())
            estimates = [monitor.update({str(i): x for i in range(copies)}) for x in feed]
            widths.append(Trace.of(estimates).after(FIVE_VENUES.burn_in).half_width())
        rows.append([method, widths[1] / widths[0], widths[2] / widths[0]])
    columns = {"method": "", "by default": ".3f", "if called independent": ".3f"}
    return Table("copies", "Five copies of one feed: the interval over one copy's", columns, rows)
