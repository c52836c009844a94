"""A run's folder as columns with one entry a round. What is not known is NaN."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from consumers.metrics import venue_trust
from consumers.run_folder import CONTEXT, TRUTH, read_lines
from spikewatch.episodes import Episode, episodes
from spikewatch.report.saved import Saved, as_written
from spikewatch.selloffs import Selloff, read_selloffs
from stream.arrays import Floats, Ints
from stream.runtime.times import parse_time

_PER_SPIKE = ("spikes", "lower", "upper", "detected")
_PER_ROUND = ("stress", "alarm", "absorption_ratio", "shift", "assets")


@dataclass(frozen=True, slots=True)
class Venue:
    """A venue's part in the first spike, for the rounds in which it had one."""

    name: str
    rounds: Ints
    rows: Floats
    spike: Floats
    weight: Floats
    trust: Floats


@dataclass(frozen=True, slots=True)
class Run:
    """`columns` has the keys of `estimates.jsonl`; those of the spikes are rounds by k."""

    saved: Saved
    times: Ints
    columns: Mapping[str, Floats]
    venues: list[Venue]
    episodes: list[Episode]
    market: Floats | None
    """The log price of the mean asset, from 0 before the first round."""
    selloffs: list[Selloff] | None
    """None if the run did not record them."""
    truth: Floats | None


def read_run(folder: Path) -> Run:
    saved = Saved.open(folder)
    stamps = array("q")
    flat = {key: array("d") for key in (*_PER_SPIKE, *_PER_ROUND)}
    parts: dict[str, array[float]] = defaultdict(lambda: array("d"))
    alarmed = []
    with as_written(saved.estimates):
        for index, record in enumerate(read_lines(saved.estimates)):
            stamps.append(parse_time(record["time"]))
            if record["alarm"]:
                alarmed.append(record)
            for key in _PER_SPIKE:
                flat[key].extend(record[key])
            for key in _PER_ROUND:
                flat[key].append(nan if record[key] is None else record[key])
            for name, trust in venue_trust(record).items():
                part = record["venues"][name]
                parts[name].extend((index, part["n"], part["spikes"][0], part["weights"][0], trust))
        times = np.array(stamps, dtype=np.int64)
        if (np.diff(times) <= 0).any():
            raise ValueError("its rounds are out of order")
        found = episodes(alarmed, saved.round)
        columns = {key: np.array(values) for key, values in flat.items()}
        for key in _PER_SPIKE:
            columns[key] = columns[key].reshape(len(times), -1 if len(times) else 0)

    venues = []
    for name in sorted(parts):
        rounds, *rest = np.array(parts[name]).reshape(-1, 5).T
        venues.append(Venue(name, rounds.astype(np.int64), *rest))
    market = _read_market(folder / CONTEXT, times, saved.description)
    truth = _read_truth(folder / TRUTH, times, columns["spikes"].shape[1])
    return Run(saved, times, columns, venues, found, market, read_selloffs(folder), truth)


def _read_market(path: Path, times: Ints, description: Mapping[str, Any]) -> Floats | None:
    # Keyed by venue, because a node that resumes from a checkpoint says some things twice.
    returns: dict[str, dict[int, float]] = defaultdict(dict)
    with as_written(path):
        for line in read_lines(path) if path.exists() else ():
            venue = line["venue"]
            for time, move, _ in line["rounds"]:
                returns[venue][time] = move
        if not (returns and len(times)):
            return None
        ends = np.concatenate([np.fromiter(moves, np.int64) for moves in returns.values()])
        values = np.concatenate([np.fromiter(m.values(), float) for m in returns.values()])

    ends, which, voices = np.unique(ends, return_inverse=True, return_counts=True)
    # Venues split from one source hold a part of the round's move each; real ones hold all of it.
    moves = np.bincount(which, values) / (1 if description.get("split") else voices)
    path_so_far = np.concatenate([[0.0], np.cumsum(moves * (ends >= times[0]))])
    market = path_so_far[ends.searchsorted(times, side="right")]
    return np.where(np.isin(times, ends), market, nan)


def _read_truth(path: Path, times: Ints, k: int) -> Floats | None:
    if not path.exists():
        return None
    with as_written(path):
        known = {parse_time(line["time"]): line["spikes"] for line in read_lines(path)}
        truth = np.full((len(times), k), nan)
        for row, time in zip(truth, times.tolist(), strict=True):
            if spikes := known.get(time):
                row[:] = [*spikes, *[0.0] * k][:k]
    return truth
