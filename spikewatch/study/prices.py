"""Unlike venues, bad ticks and closing hours: cases that begin with prices and not with rows."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from spikewatch.monitor import Monitor
from spikewatch.study.findings import Cell, Table
from spikewatch.study.plan import Plan
from spikewatch.study.score import Trace
from stream.arrays import Floats
from stream.market.bars import Bars
from stream.market.row_maker import RowMaker
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, MINUTE
from stream.spectral import METHODS

ASSETS, CORRELATION = 60, 0.3
SPIKE = ASSETS * CORRELATION
"""That of returns scaled to variance 1, on a venue where every asset trades in every bar."""

_ROUND_BARS, _DAY_BARS = 60, DAY // MINUTE
_BURN_IN = 30
_MONDAY = 18_631 * DAY
_OPEN, _CLOSE, _NIGHT_BARS = 14 * 60, 21 * 60, 100

Case = Callable[[Floats, np.random.Generator], list[Floats]]
"""From the true log returns, bars × assets, to each venue's closes."""


def _closes(returns: Floats) -> Floats:
    return np.asarray(100 * np.exp(returns.cumsum(axis=0)))


def _thin(returns: Floats, rng: np.random.Generator) -> Floats:
    traded = rng.random(returns.shape) < np.linspace(0.25, 0.8, ASSETS)
    return np.where(traded, _closes(returns), np.nan)


def _wild(returns: Floats, rng: np.random.Generator) -> Floats:
    closes = _closes(returns)
    bars = np.arange(rng.integers(1, 10 * _ROUND_BARS), len(closes), 10 * _ROUND_BARS)
    closes[bars, 0] *= 1000.0 ** rng.choice([-1, 1], len(bars))
    return closes


def _closing(returns: Floats) -> Floats:
    """The same returns in weekday sessions, the first of each enlarged to a night's."""
    day, minute = np.divmod(np.arange(7 * len(returns)), _DAY_BARS)
    bars = np.flatnonzero((day % 7 < 5) & (minute >= _OPEN) & (minute < _CLOSE))[: len(returns)]
    closes = np.full((bars[-1] + 1, ASSETS), np.nan)
    closes[bars] = _closes(returns * np.where(minute[bars, None] == _OPEN, _NIGHT_BARS**0.5, 1))
    return closes


CASES: Mapping[str, Case] = {
    "one full venue": lambda r, rng: [_closes(r)],
    "full and two thin": lambda r, rng: [_closes(r), _thin(r, rng), _thin(r, rng)],
    "one thin venue": lambda r, rng: [_thin(r, rng)],
    "full and a quarter": lambda r, rng: [_closes(r), _closes(r)[:, : ASSETS // 4]],
    "one wild asset": lambda r, rng: [_wild(r, rng)],
    "a market that closes": lambda r, rng: [_closing(r)],
}


def from_prices(plan: Plan, repeats: range) -> Table:
    rounds = 80 if plan.quick else 200
    runs = plan.run("Prices", [partial(_traces, rounds, plan.seed, number) for number in repeats])
    truth = np.array([SPIKE])
    rows: list[list[Cell]] = []
    for case, method in runs[0]:
        trace = Trace.stack([run[case, method] for run in runs])
        shares = trace.error(truth) / SPIKE, trace.bias(truth)[0] / SPIKE
        rows.append([case, method, *shares, trace.coverage(truth), trace.half_width() / SPIKE])
    return Table(
        "prices",
        "Unlike venues, bad ticks and closing hours: the first spike",
        {"case": "", "method": ""}
        | {"error": ".1%", "bias": "+.1%", "coverage": ".1%", "half-width": ".1%"},
        rows,
        f"p = {ASSETS}, k = 1, {rounds} rounds of {_ROUND_BARS} minute bars, from prices.\n"
        f"Error, bias and half-width are shares of the full venue's true spike, {SPIKE:g}.",
    )


def _traces(rounds: int, seed: int, number: int) -> dict[tuple[str, str], Trace]:
    rng, bars = np.random.default_rng([seed, number]), rounds * _ROUND_BARS
    returns = np.sqrt(1 - CORRELATION) * rng.standard_normal((bars, ASSETS))
    returns += np.sqrt(CORRELATION) * rng.standard_normal((bars, 1))
    traces = {}
    for name, case in CASES.items():
        venues = case(0.001 * returns, rng)
        for method in METHODS:
            traces[name, method] = _monitored(venues, method).after(_BURN_IN)
    return traces


def _monitored(venues: list[Floats], method: str) -> Trace:
    """The estimates of the rounds that have rows. All venues see the same minutes."""
    rules = RowRules(round=_ROUND_BARS * MINUTE, bounded=method == "robust")
    rounds: dict[int, dict[str, Floats]] = defaultdict(dict)
    for venue, closes in enumerate(venues):
        symbols = tuple(f"A{j:02}" for j in range(closes.shape[1]))
        for rows in RowMaker(rules).push(Bars(symbols, _MONDAY, MINUTE, closes)):
            # A thin venue's assets leave warm-up at different times: wait for all of them.
            if rows.symbols == symbols:
                for start in range(rows.start, rows.end, rules.round):
                    rounds[start][str(venue)] = rows.between(start, start + rules.round).values
    monitor = Monitor(1, method)
    whole = [rounds[start] for start in sorted(rounds) if len(rounds[start]) == len(venues)]
    return Trace.of([monitor.update(batches) for batches in whole])
