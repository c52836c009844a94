"""A run's results as columns with one entry a round. What is not known is NaN."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from consumers.assets_file import read_assets
from consumers.metrics import venue_trust
from consumers.run_folder import DESCRIPTION, ESTIMATES, EVENTS, TRUTH
from consumers.wording.events import DRAWDOWNS, Drawdown, Outlier, limit_change
from consumers.wording.figures import MONTH, Record, bar_time, length, moment
from spikewatch.results.context import read_context
from spikewatch.results.folder import Folder, as_written
from stream.arrays import Floats, Ints
from stream.runtime.times import DAY, format_duration, parse_time
from stream.signals.declaration import numeric_keys

_PER_SPIKE = ("spikes", "lower", "upper", "detected", "instant")


@dataclass(frozen=True, slots=True)
class Venue:
    """A venue's part in the first spike, for the rounds in which it had one."""

    name: str
    rounds: Ints
    rows: Floats
    spike: Floats
    weight: Floats
    trust: Floats


class LimitEvent(NamedTuple):
    time: int
    passed: bool
    what: str


class Results:
    """Each file is read once, here. Times are as people read them unless they are called ends."""

    ends: Ints
    times: Ints
    """Each round's end or, if `dated`, the date of its last bar."""
    columns: dict[str, Floats]
    """By the keys of `estimates.jsonl`. Those of the spikes are rounds by k."""
    venues: list[Venue]
    latest: Record
    """The last round's estimate, or nothing."""
    drawdowns: dict[str, list[Drawdown]]
    """By type, in order of time. A type that the run did not look for is absent."""
    outliers: list[Outlier]
    """The largest first."""
    limit_events: list[LimitEvent]
    market: Floats | None
    """The log price of the mean asset, from 0 before the first round."""
    central: list[str]
    truth: Floats | None

    def __init__(
        self, folder: Folder, estimates: Iterable[Record], events: Iterable[Record]
    ) -> None:
        self.folder = folder
        with as_written(folder.path / ESTIMATES):
            self._read_estimates(estimates)
        with as_written(folder.path / EVENTS):
            self._read_events(events)
        with as_written(folder.path / TRUTH):
            self._read_truth()
        self.assets = read_assets(folder.path)
        self.market, self.central = None, []
        if folder.is_market and self.latest:
            moves = self.columns["market_return"]
            moves, self.central = read_context(folder, self.ends, moves, self.latest)
            if not np.isnan(moves).all():
                self.market = np.where(np.isnan(moves), nan, np.nancumsum(moves))

    @property
    def dated(self) -> bool:
        return "date" in self.latest

    @property
    def spacing(self) -> int:
        """The usual time between estimates. With weekly or monthly bars it is more than a round."""
        if not self.dated or len(self.ends) < 2:
            return self.folder.round
        usual = int(np.median(np.diff(self.ends)))
        if usual >= 28 * DAY > self.folder.round:
            return round(usual / MONTH) * MONTH
        return usual if usual >= max(7 * DAY, self.folder.round) else self.folder.round

    @property
    def horizon(self) -> int:
        return self.folder.horizon // self.folder.round * self.spacing

    @property
    def settings(self) -> dict[str, str]:
        """As they are in force. The horizon is rounded up to whole rounds, or bars if longer."""
        settings = dict(self.folder.description.settings)
        if "horizon" in settings:
            in_months = self.horizon % MONTH == 0
            settings["horizon"] = (length if in_months else format_duration)(self.horizon)
        return settings

    def moment(self, time: int) -> str:
        return moment(int(time), dated=self.dated)

    def round_name(self, end: str | None) -> str:
        """For the round of a change in the settings."""
        with as_written(self.folder.path / DESCRIPTION):
            return self.moment(bar_time(self.latest, parse_time(end))) if end else "the start"

    def span(self, one: Drawdown) -> tuple[int, int]:
        """From the peak before it to its end or, while it is open, to the end of the run."""
        end = int(self.times.max(initial=one.opened)) if one.ended is None else one.ended
        return min(one.peak, one.opened), end

    def _read_estimates(self, estimates: Iterable[Record]) -> None:
        ends, dates, self.latest = array("q"), array("d"), {}
        scalars = {key: array("d") for key in (*numeric_keys(), "absorption_ratio", "assets")}
        lists = {key: array("d") for key in _PER_SPIKE}
        parts: dict[str, array[float]] = defaultdict(lambda: array("d"))
        for index, record in enumerate(estimates):
            self.latest = record
            ends.append(parse_time(record["time"]))
            dates.append(parse_time(record["date"]) if "date" in record else nan)
            for key, column in scalars.items():
                column.append(nan if (value := record.get(key)) is None else value)
            for key, column in lists.items():
                column.extend(record[key])
            for name, trust in venue_trust(record).items():
                part = record["venues"][name]
                parts[name].extend((index, part["n"], part["spikes"][0], part["weights"][0], trust))
        self.ends = self.times = np.array(ends, dtype=np.int64)
        if (np.diff(self.ends) <= 0).any():
            raise ValueError("its rounds are out of order")
        if self.dated:  # the first rounds have no date if an earlier release began the run
            guessed = self.ends + bar_time(self.latest, 0)
            self.times = np.where(np.isnan(dates), guessed, dates).astype(np.int64)
        shape = len(ends), -1 if ends else 0
        self.columns = {key: np.array(column) for key, column in scalars.items()}
        self.columns |= {key: np.array(column).reshape(shape) for key, column in lists.items()}
        self.venues = []
        for name in sorted(parts):
            rounds, *rest = np.array(parts[name]).reshape(-1, 5).T
            self.venues.append(Venue(name, rounds.astype(np.int64), *rest))

    def _read_events(self, events: Iterable[Record]) -> None:
        folder = self.folder
        by_type: dict[str, list[Record]] = defaultdict(list)
        for event in events:
            by_type[event["type"]].append(event)
        outliers = [Outlier.from_event(e, levels=not folder.is_market) for e in by_type["outlier"]]
        self.outliers = sorted(outliers, key=lambda one: -one.size)
        self.limit_events = [
            LimitEvent(bar_time(e, parse_time(e["time"])), e["level"] != "over", limit_change(e))
            for e in by_type["limit"]
        ]
        self.drawdowns = {}
        if not (folder.is_market and (folder.path / EVENTS).exists()):
            return
        for kind in DRAWDOWNS if "slide" in folder.description.settings else ["selloff"]:
            episodes: dict[int, list[Record]] = defaultdict(list)
            for event in by_type[kind]:
                episodes[event["episode"]].append(event)
            found = [*map(Drawdown.from_events, episodes.values())]
            if folder.is_cut and self.latest:
                found = [one for one in found if one.ended is None or one.ended >= self.times[0]]
            self.drawdowns[kind] = found

    def _read_truth(self) -> None:
        """The true spikes, which only a synthetic market has."""
        known = {parse_time(line["time"]): line["spikes"] for line in self.folder.lines(TRUTH)}
        self.truth = None
        if known:
            k = self.columns["spikes"].shape[1]
            self.truth = np.full((len(self.ends), k), nan)
            for row, end in zip(self.truth, self.ends.tolist(), strict=True):
                if spikes := known.get(end):
                    row[:] = [*spikes, *[0.0] * k][:k]


def read_results(path: Path, tail: int | None = None) -> Results:
    folder = Folder(path, tail)
    return Results(folder, folder.estimates(), folder.events())
