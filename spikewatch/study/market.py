"""The paper's section 5.3 and Table 2: one source's rows, dealt out to venues that come and go.

The truth is unknown, so each estimator is judged by how far its instant first spike lies from
that of CEN, the one node that sees all the active rows.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from producers.source import History
from producers.split import deal, venue_names
from spikewatch.study.findings import Cell, Figure, Findings, Panel, Table
from spikewatch.study.halves import split_halves
from spikewatch.study.nodes import POOLED, from_rows
from spikewatch.study.plan import Plan
from spikewatch.study.score import PAPER_SCHEMES, Trace, fuse
from stream.arrays import Floats
from stream.market.columns import positions
from stream.market.row_maker import RowMaker
from stream.market.rows import Rows
from stream.runtime.errors import DataError
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, format_time
from stream.spectral import make_fusion

MOST_ASSETS = 60

_K = 3
_VENUES = venue_names("venue", 10)
_PARTICIPATION = 0.7
_LEAST_DAYS = 8
_OWN_POOL = "robust, own pool"
_PUBLISHED_REDUCTION = {10: 0.548, 20: 0.531, 30: 0.446, 40: 0.474, 50: 0.437, 60: 0.456}


def market(plan: Plan, history: History) -> Findings:
    days = _days(history, plan)
    universe = _universe(days)[:MOST_ASSETS]
    step = 30 if plan.quick else 10
    sizes = [*range(10, len(universe), step), len(universe)]
    # The paper leaves out 32 of its 182 days.
    burn_in, repeats = min(max(len(days) // 3, 4), 32), plan.repeats(10)
    spikes = {}
    for p in sizes:
        narrow = [_only(day, universe[:p]) for day in days]
        runs = plan.run(f"p = {p}", [partial(replicate, narrow, plan.seed, n) for n in repeats])
        spikes[p] = {name: np.array([run[name][burn_in:] for run in runs]) for name in runs[0]}

    gaps = {p: _gaps(each) for p, each in spikes.items()}
    dates = (format_time(day.start)[:10] for day in (days[0], days[-1]))
    return Findings(
        f"{len(days)} days from {' to '.join(dates)}, of which {burn_in} are burn-in; "
        f"{len(_VENUES)} venues, {_PARTICIPATION:.0%} taking part;\n"
        f"{len(repeats)} deals, seed {plan.seed}.",
        [*_tables(gaps), split_halves(np.vstack([day.values for day in narrow]), _K, plan.seed)],
        [_figure(spikes[sizes[-1]], gaps, burn_in)],
    )


def replicate(days: Sequence[Rows], seed: int, number: int) -> dict[str, Floats]:
    """Each estimator's instant first spike on each day, under one deal of the rows."""
    rng = np.random.default_rng([seed, number])
    dealer = int(rng.integers(2**32))
    rounds = []
    for day in days:
        parts = zip(_VENUES, deal(day, len(_VENUES), dealer), strict=True)
        held = [(venue, part.values) for venue, part in parts if len(part.times)]
        active: list[tuple[str, Floats]] = []
        while not active:
            active = [part for part in held if rng.random() < _PARTICIPATION]
        rounds.append(active)
    pooled = [[(POOLED, np.vstack([rows for _, rows in active]))] for active in rounds]
    traces = {"CEN": _run(pooled, "paper"), _OWN_POOL: _run(pooled, "robust")}
    local = from_rows(rounds, "paper", _K).rounds
    for name, weights in PAPER_SCHEMES.items():
        traces[name] = fuse(make_fusion("paper", _K, weights=weights), local)
    traces["robust"] = _run(rounds, "robust")
    return {name: trace.instant[:, 0] for name, trace in traces.items()}


def _run(rounds: Sequence[Sequence[tuple[str, Floats]]], method: str) -> Trace:
    return fuse(make_fusion(method, _K), from_rows(rounds, method, _K).rounds)


def _gaps(spikes: Mapping[str, Floats]) -> dict[str, Floats]:
    gaps = {name: spikes[name] - spikes["CEN"] for name in (*PAPER_SCHEMES, "robust")}
    return gaps | {_OWN_POOL: spikes["robust"] - spikes[_OWN_POOL]}


def _days(history: History, plan: Plan) -> list[Rows]:
    """The pipeline's own rows, a day at a time."""
    if history.interval > DAY // 24:
        raise DataError("the study deals out each day's bars, so it needs bars of 1h or less")
    maker, days, (start, end) = RowMaker(RowRules(round=DAY)), [], history.span
    for bars in history.blocks():
        for rows in maker.push(bars):
            # An idle stretch has no assets, and may be years long.
            starts = range(rows.start, rows.end, DAY) if rows.symbols else ()
            days += [day for t in starts if len((day := rows.between(t, t + DAY)).times)]
        plan.progress("Reading days", (bars.end - start) // DAY, (end - start) // DAY)
    if len(days) < _LEAST_DAYS:
        raise DataError(
            f"the study needs {_LEAST_DAYS} whole days after a day of warm-up, and these bars "
            f"give {len(days)}; name a longer history"
        )
    return days


def _universe(days: Sequence[Rows]) -> tuple[str, ...]:
    """The assets that are present every day, from the one whose price moves most often."""
    always = tuple(sorted(set.intersection(*(set(day.symbols) for day in days))))
    if len(always) <= _K:
        raise DataError(
            f"the study needs {_K + 1} assets that trade on every day, and there are "
            f"{len(always)}; add pairs, or narrow the dates with --start and --end"
        )
    moves = np.sum([np.count_nonzero(_only(day, always).values, axis=0) for day in days], axis=0)
    return tuple(always[column] for column in np.argsort(-moves, kind="stable"))


def _only(day: Rows, symbols: tuple[str, ...]) -> Rows:
    return replace(day, symbols=symbols, values=day.values[:, positions(symbols, day.symbols)])


def _rmsd(gaps: Floats) -> float:
    return float(np.sqrt(np.nanmean(np.square(gaps))))


def _tables(gaps: Mapping[int, Mapping[str, Floats]]) -> Iterator[Table]:
    from scipy.stats import ttest_rel

    widest = max(gaps)
    yield Table(
        "deviation",
        f"Deviation of the instant first spike from CEN's, at p = {widest}",
        {"estimator": "", "RMSD": ".2f", "median": ".2f", "below UNI": ".1%"},
        [
            [name, _rmsd(gap), np.nanmedian(abs(gap)), 1 - _rmsd(gap) / _rmsd(gaps[widest]["UNI"])]
            for name, gap in gaps[widest].items()
        ],
        "The last row compares robust with one robust node that sees all the rows, not with CEN.",
    )
    rows: list[list[Cell]] = []
    for p, gap in gaps.items():
        reduction = {name: 1 - _rmsd(values) / _rmsd(gap["UNI"]) for name, values in gap.items()}
        test = ttest_rel(abs(gap["UNI"]), abs(gap["ADA"]), axis=1)
        adaptive = reduction["ADA"], np.median(test.statistic), np.median(test.pvalue)
        others = reduction["inverse-variance"], reduction["robust"], reduction[_OWN_POOL]
        rows.append([p, _PUBLISHED_REDUCTION.get(p), *adaptive, *others])
    yield Table(
        "dimensions",
        "Reduction of the RMSD against UNI's",
        {"p": "d", "published ADA": ".1%", "ADA": ".1%", "t": ".2f", "p-value": ".3f"}
        | {"inverse-variance": ".1%", "robust": ".1%", _OWN_POOL: ".1%"},
        rows,
        "The published figures are for January to June 2024. The paired t-test compares UNI's\n"
        "absolute deviations with ADA's; its statistic and p-value are medians over the deals.",
    )


def _figure(
    spikes: Mapping[str, Floats], gaps: Mapping[int, Mapping[str, Floats]], burn_in: int
) -> Figure:
    first = {"CEN": spikes["CEN"][0]}
    days = range(burn_in + 1, burn_in + 1 + len(first["CEN"]))
    deviations = {name: gap[0] for name, gap in gaps[max(gaps)].items() if name != _OWN_POOL}
    rmsd = {name: np.array([_rmsd(gap[name]) for gap in gaps.values()]) for name in deviations}
    panels = [
        Panel("day", "instant first spike, one deal", days, first),
        Panel("day", "deviation from CEN, one deal", days, deviations),
        Panel("assets p", "RMSD from CEN, all deals", list(gaps), rmsd),
    ]
    return Figure("deviation", "Venues against one node that sees all their rows", panels)
