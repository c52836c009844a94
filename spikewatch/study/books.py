"""The risk model on one venue's bars: many random books, and the least-variance portfolio."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from producers.source import History
from spikewatch.scoring.book import score_book
from spikewatch.study.findings import Findings, Table
from spikewatch.study.least_variance import LeastVariance
from spikewatch.study.plan import Plan
from spikewatch.wiring.sources import fitting_round
from stream.arrays import Floats, Ints
from stream.market.columns import positions
from stream.market.row_maker import RowMaker
from stream.risk.covariance import Covariance
from stream.risk.keeper import simple_returns
from stream.risk.model import RiskModel
from stream.runtime.errors import DataError
from stream.runtime.settings import Model
from stream.runtime.times import DAY, format_duration
from stream.signals.volatility import LEAST_HORIZONS, LossForecast
from stream.spectral import Tracker, make_tracker

OURS, UNCORRECTED, ONLY_K = "risk model", "spikes not corrected", "only k factors"

_SIDE = 5
"""Positions on each side of a book."""
_REDRAWN_AFTER = 20


def books(plan: Plan, history: History) -> Findings:
    length = history.length
    model = Model(round=length if length >= DAY else fitting_round(Model().round, [length]))
    universe, count = tuple(sorted(history.labels)), len(plan.repeats(10))
    rng = np.random.default_rng(plan.seed)
    returns, held, least = [], [], LeastVariance(len(universe))
    deviations: dict[str, list[Floats]] = defaultdict(list)
    for number, (past, columns, forecasts) in enumerate(_horizons(history, model, universe, plan)):
        if number % _REDRAWN_AFTER == 0:
            drawn = _draw(rng, count, columns, len(universe))
        weights = drawn[:, columns]
        for name, covariance in forecasts.items():
            deviations[name].append(np.sqrt(np.vecdot(weights @ covariance, weights)))
        returns.append(past)
        held.append(drawn)
        least.update(past, columns, forecasts)
    if len(returns) < 2 * LEAST_HORIZONS:
        raise DataError(
            f"the study needs {2 * LEAST_HORIZONS} horizons in which over {model.k} assets trade, "
            f"and these bars give {len(returns)}; name a longer history"
        )
    ahead = np.array(returns[1:])
    horizon = format_duration(model.horizon_rounds * model.round)
    return Findings(
        f"{len(ahead):,} horizons of {horizon} and {len(universe)} assets; {count} long and "
        f"{count} hedged books,\nredrawn every {_REDRAWN_AFTER} horizons; seed {plan.seed}.",
        [
            _scores(ahead, held[:-1], {n: np.array(d[:-1]) for n, d in deviations.items()}),
            least.table(),
        ],
        [],
    )


def _horizons(
    history: History, model: Model, universe: tuple[str, ...], plan: Plan
) -> Iterator[tuple[Floats, Ints, dict[str, Floats]]]:
    """Each horizon's returns, the assets with a forecast at its end, and their covariances."""
    maker, (start, end) = RowMaker(model.rules), history.span
    ours, uncorrected = (RiskModel(model.round, model.horizon_rounds) for _ in range(2))
    uncorrected.corrected = False
    tracker: Tracker | None = None
    symbols, rounds, past = tuple[str, ...](), 0, np.zeros(len(universe))
    for bars in history.blocks():
        for rows in (one for made in maker.push(bars) for one in made.by_round(model.round)):
            if rows.moves is None or len(rows.symbols) <= model.k:
                continue
            if tracker is None or rows.symbols != symbols:
                tracker = tracker or make_tracker(model.method, model.k, len(rows.symbols))
                if symbols:
                    tracker.reindex(positions(rows.symbols, symbols))
                symbols, trading = rows.symbols, positions(rows.symbols, universe)
            tracker.update(rows.values)
            for risk in (ours, uncorrected):
                risk.update(rows)
                risk.keep_fitted(tracker.subspace)
            past[trading] += simple_returns(rows.moves, np.arange(len(trading)))[0]
            if (rounds := rounds + 1) % model.horizon_rounds:
                continue
            if len(known := np.flatnonzero(ours.covariance().deviations)) > model.k:
                whole = ours.covariance(known)
                variants: dict[str, Covariance] = {
                    OURS: whole,
                    UNCORRECTED: uncorrected.covariance(known),
                    ONLY_K: Covariance.of(whole.deviations, whole.loadings[:, : model.k]),
                }
                columns = positions(ours.symbols, universe)[known]
                yield past, columns, {name: one.matrix() for name, one in variants.items()}
            past = np.zeros(len(universe))
        plan.progress("Reading days", (bars.end - start) // DAY, (end - start) // DAY)


def _draw(rng: np.random.Generator, count: int, columns: Ints, assets: int) -> Floats:
    """`count` long books and then as many hedged ones, as rows."""
    drawn, side = np.zeros((2 * count, assets)), min(_SIDE, len(columns) // 2)
    for number, book in enumerate(drawn):
        signs = np.repeat([1, -1] if number >= count else [1], side)
        book[rng.permutation(columns)[: len(signs)]] = signs * rng.uniform(0.5, 1.5, len(signs))
    return drawn


def _scores(returns: Floats, held: list[Floats], deviations: Mapping[str, Floats]) -> Table:
    scores = defaultdict(list)
    for book in range(count := len(held[0])):
        weights = np.array([drawn[book] for drawn in held])
        profits = np.vecdot(returns, weights)
        forecasts = {name: _forecasts(profits, d[:, book]) for name, d in deviations.items()}
        for one in score_book(returns, weights, forecasts):
            kind = "long" if book < count / 2 else "hedged"
            passes = one.kupiec >= 0.05, one.christoffersen >= 0.05
            scores[kind, one.forecast].append([one.breach_rate, *passes, one.over_riskmetrics])
    return Table(
        "books",
        "The 99% value at risk of random books",
        {"books": "", "forecast": "", "breaches": ".2%", "pass Kupiec": ".0%"}
        | {"pass Christoffersen": ".0%", "quantile loss": ".3f"},
        [[*names, *np.mean(values, axis=0).tolist()] for names, values in scores.items()],
        "Means over the books. The quantile loss is over RiskMetrics'.",
    )


def _forecasts(profits: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """The value at risk and the shortfall that the aggregator would give before each profit."""
    loss, before = LossForecast(horizon=1), [0.0, *profits[:-1].tolist()]
    made = [loss.update(0, *pair) for pair in zip(before, deviations.tolist(), strict=True)]
    at_risk, shortfall = np.array([(f.value_at_risk, f.expected_shortfall) for f in made], float).T
    return at_risk, shortfall
