"""What is picked out of a run: how things stand, stress episodes, gaps and each venue's record."""

from dataclasses import dataclass, replace
from math import nan
from typing import NamedTuple

import numpy as np

from consumers.metrics import DOUBTFUL
from consumers.wording.answers import Situation
from spikewatch.results.reading import Results, Venue
from stream.arrays import Ints
from stream.runtime.health import Condition, RunHealth
from stream.runtime.times import DAY, HOUR
from stream.signals.fragility import FRAGILE_ABOVE

_CALM_BETWEEN = 6 * HOUR
_LONG_WEEKEND = 4 * DAY
_LAST_ROUNDS = 3


@dataclass(frozen=True, slots=True)
class StressEpisode:
    """From the start of its first alarmed round, or that round's date, to the end of its last."""

    start: int
    end: int
    alarms: int
    peak: int
    stress: float
    move: float
    """The market's return from the start to the round's end at which it was furthest away."""


class Gap(NamedTuple):
    start: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.start


@dataclass(frozen=True, slots=True)
class Feed:
    """One venue's condition and record."""

    name: str
    condition: Condition
    diverging: bool = False
    rounds: int = 0
    missed: int = 0
    """Rounds since its first in which only other venues had rows."""
    rows: float = nan
    weight: float = 0.0
    doubted: int = 0

    @property
    def state(self) -> str:
        trading = self.condition is Condition.TRADING
        return "diverging" if trading and self.diverging else self.condition.value

    @property
    def in_doubt(self) -> bool:
        return self.condition.unseen or self.state == "diverging"


def situation(run: Results) -> Situation:
    folder, totals = run.folder, {}
    for prefix in ("", "book_"):
        breach = run.columns.get(f"{prefix}breach", np.empty(0))
        counted = {"forecasts": (~np.isnan(breach)).sum(), "breaches": np.nansum(breach)}
        for key, times in counted.items():
            whole = folder.description.totals.get(prefix + key, 0) if folder.is_cut else 0
            totals[prefix + key] = max(int(times), whole)
    shift = run.columns["fragility_shift"]
    known = shift[~np.isnan(shift)]
    now = Situation(
        latest=run.latest,
        drawdowns=run.drawdowns,
        is_market=folder.is_market,
        threshold=folder.threshold,
        horizon=run.horizon,
        totals=totals,
        central=run.central,
        fragile_share=float((known > FRAGILE_ABOVE).mean()) if len(known) else None,
    )
    return replace(now, move_since_peak=_move_since_peak(run, now))


def _move_since_peak(run: Results, now: Situation) -> float | None:
    """An open episode has no new event, however much further it falls."""
    if run.market is None or not now.falling:
        return None
    one = now.falling[0]
    if one.peak < run.times[0] or run.times[-1] < max(one.opened, one.peak + 1):
        return None
    peak = run.times.searchsorted(one.peak, side="right") - 1
    move = float(np.expm1(run.market[-1] - run.market[peak]))
    return None if np.isnan(move) else move


def find_episodes(run: Results) -> list[StressEpisode]:
    """Alarms under six hours apart, or in consecutive rounds, are one episode."""
    alarmed = np.flatnonzero(run.columns["alarm"] == 1)
    apart = np.diff(run.ends[alarmed]) >= max(_CALM_BETWEEN, 1.5 * run.spacing)
    if run.dated:
        apart &= np.diff(alarmed) > 1  # Friday's round and Monday's are consecutive
    groups = np.split(alarmed, np.flatnonzero(apart) + 1)
    return [_episode(run, rounds) for rounds in groups if len(rounds)]


def _episode(run: Results, rounds: Ints) -> StressEpisode:
    first, last, stress = rounds[0], rounds[-1], run.columns["stress"]
    peak, move = rounds[stress[rounds].argmax()], nan
    if run.market is not None and not np.isnan(during := run.market[first : last + 1]).all():
        earlier = run.market[:first][~np.isnan(run.market[:first])]
        moves = during - (earlier[-1] if len(earlier) else 0.0)
        move = float(np.expm1(moves[np.nanargmax(abs(moves))]))
    start, end, peak_time = run.times[[first, last, peak]].tolist()
    start -= 0 if run.dated else run.folder.round
    return StressEpisode(start, end, len(rounds), peak_time, float(stress[peak]), move)


def find_gaps(run: Results) -> list[Gap]:
    """The stretches for which no venue had rows. Between daily bars, a weekend is none."""
    step = run.spacing
    before = np.flatnonzero(np.diff(run.ends) > step + _LONG_WEEKEND * run.dated)
    starts, ends = run.times[before], run.times[before + 1] - step
    return [*map(Gap, starts.tolist(), ends.tolist())]


def judge_feeds(run: Results, health: RunHealth | None = None) -> list[Feed]:
    """Without a running aggregator's `health`, conditions are read from the last round."""
    changes = run.folder.description.changes
    status = {change.venue: change.new for change in changes if change.setting == "status"}
    feeds = {v.name: _feed(run, v, retired=status.get(v.name) == "retired") for v in run.venues}
    for name, venue in health.venues.items() if health else ():
        known = feeds.get(name, Feed(name, venue.condition))
        feeds[name] = replace(known, condition=venue.condition)
    return [feeds[name] for name in sorted(feeds)]


def _feed(run: Results, venue: Venue, *, retired: bool) -> Feed:
    # A venue split from one source is dealt no row in many rounds, and has then missed nothing.
    dealt = bool(run.folder.description.split)
    first, last = venue.rounds[[0, -1]].tolist()
    condition = Condition.TRADING if dealt or last == len(run.times) - 1 else Condition.SILENT
    due = (last + 1 if retired else len(run.times)) - first
    return Feed(
        name=venue.name,
        condition=Condition.RETIRED if retired else condition,
        diverging=bool(np.median(venue.trust[-_LAST_ROUNDS:]) < DOUBTFUL),
        rounds=len(venue.rounds),
        missed=0 if dealt else due - len(venue.rounds),
        rows=float(venue.rows.mean()),
        weight=float(venue.weight.sum()) / len(run.times),
        doubted=int((venue.trust < DOUBTFUL).sum()),
    )
