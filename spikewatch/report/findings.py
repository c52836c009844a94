"""What the report picks out of a run: its stress episodes, its gaps and each venue's record."""

from dataclasses import dataclass
from math import nan

import numpy as np

from consumers.metrics import DOUBTFUL
from spikewatch import episodes
from spikewatch.report.answers import Situation
from spikewatch.report.reading import Run, Venue
from spikewatch.selloffs import Selloff
from stream.runtime.times import parse_time
from stream.signals.fragility import FRAGILE_ABOVE

_LAST_ROUNDS = 3


@dataclass(frozen=True, slots=True)
class Episode:
    """From the start of its first alarmed round to the end of its last."""

    start: int
    end: int
    alarms: int
    peak: int
    stress: float
    move: float
    """The market's return from the start to the round's end at which it was furthest away."""


@dataclass(frozen=True, slots=True)
class Feed:
    """One venue's record. `silent` and `diverging` are its state at the end."""

    name: str
    rounds: int
    missed: int
    """Rounds since its first in which only other venues had rows."""
    rows: float
    weight: float
    doubted: int
    silent: bool
    diverging: bool
    retired: bool


def situation(run: Run) -> Situation:
    saved, breach, shift = run.saved, run.columns["breach"], run.columns["fragility_shift"]
    forecasts, breaches = int((~np.isnan(breach)).sum()), int(np.nansum(breach))
    if run.is_recent_part:
        totals = saved.description.get("totals", {})
        forecasts = max(forecasts, totals.get("forecasts", 0))
        breaches = max(breaches, totals.get("breaches", 0))
    known = shift[~np.isnan(shift)]
    return Situation(
        latest=run.latest,
        selloffs=run.selloffs,
        is_market=saved.is_market,
        threshold=saved.threshold,
        horizon=saved.horizon,
        forecasts=forecasts,
        breaches=breaches,
        central=run.central,
        fragile_share=float((known > FRAGILE_ABOVE).mean()) if len(known) else None,
        move_since_peak=_move_since_peak(run),
    )


def _move_since_peak(run: Run) -> float | None:
    """An open sell-off has no event after it turns critical, however much further it falls."""
    if run.market is None or not run.selloffs or (last := run.selloffs[-1]).ended is not None:
        return None
    if not run.times[0] <= last.since < last.opened <= run.times[-1]:
        return None
    peak = run.times.searchsorted(last.since, side="right") - 1
    move = float(np.expm1(run.market[-1] - run.market[peak]))
    return None if np.isnan(move) else move


def find_episodes(run: Run) -> list[Episode]:
    return [_episode(run, alarms) for alarms in run.episodes]


def selloff_span(run: Run, selloff: Selloff) -> tuple[int, int]:
    """From the peak before it to its end or, while it is open, to the end of the run."""
    end = selloff.ended or int(run.times.max(initial=selloff.opened))
    return selloff.since, end


def find_gaps(run: Run) -> list[tuple[int, int]]:
    """The stretches for which no venue had rows."""
    step = run.saved.round
    before = np.flatnonzero(np.diff(run.times) > step)
    return list(
        zip(run.times[before].tolist(), (run.times[before + 1] - step).tolist(), strict=True)
    )


def judge_feeds(run: Run) -> list[Feed]:
    retired = run.saved.retired
    return [_feed(run, venue, retired=venue.name in retired) for venue in run.venues]


def _episode(run: Run, alarms: episodes.Episode) -> Episode:
    first, last = run.times.searchsorted([alarms.first, alarms.last])
    within = slice(first, last + 1)
    peak = parse_time(alarms.peak["time"])
    move = nan
    if run.market is not None and not np.isnan(run.market[within]).all():
        earlier = run.market[:first][~np.isnan(run.market[:first])]
        moves = run.market[within] - (earlier[-1] if len(earlier) else 0.0)
        move = float(np.expm1(moves[np.nanargmax(abs(moves))]))
    return Episode(
        start=alarms.first - run.saved.round,
        end=alarms.last,
        alarms=alarms.alarms,
        peak=peak,
        stress=alarms.peak["stress"],
        move=move,
    )


def _feed(run: Run, venue: Venue, *, retired: bool) -> Feed:
    # A venue split from one source is dealt no row in many rounds, and has then missed nothing.
    dealt = bool(run.saved.description.get("split"))
    due = (int(venue.rounds[-1]) + 1 if retired else len(run.times)) - int(venue.rounds[0])
    return Feed(
        name=venue.name,
        rounds=len(venue.rounds),
        missed=0 if dealt else due - len(venue.rounds),
        rows=float(venue.rows.mean()),
        weight=float(venue.weight.sum()) / len(run.times),
        doubted=int((venue.trust < DOUBTFUL).sum()),
        silent=not (dealt or retired) and int(venue.rounds[-1]) < len(run.times) - 1,
        retired=retired,
        diverging=not retired and bool(np.median(venue.trust[-_LAST_ROUNDS:]) < DOUBTFUL),
    )
