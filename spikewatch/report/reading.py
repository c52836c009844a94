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
from stream.signals.fusion import SIGNAL_KEYS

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
    latest: Mapping[str, Any]
    """The last round's record, or nothing."""
    central: list[str]
    tail: int | None
    is_recent_part: bool
    """Whether `tail` left earlier rounds out."""


def read_run(folder: Path, tail: int | None = None) -> Run:
    """With `tail`, only what is in that many bytes at the end of each file."""
    saved = Saved.open(folder)
    stamps = array("q")
    flat = {key: array("d") for key in (*_PER_SPIKE, *_PER_ROUND, *SIGNAL_KEYS)}
    parts: dict[str, array[float]] = defaultdict(lambda: array("d"))
    alarmed = []
    record: Mapping[str, Any] = {}
    is_recent_part = tail is not None and saved.estimates.stat().st_size > tail
    with as_written(saved.estimates):
        for index, record in enumerate(read_lines(saved.estimates, tail)):
            stamps.append(parse_time(record["time"]))
            if record["alarm"]:
                alarmed.append(record)
            for key in _PER_SPIKE:
                flat[key].extend(record[key])
            for key in _PER_ROUND:
                flat[key].append(nan if record[key] is None else record[key])
            for key in SIGNAL_KEYS:
                flat[key].append(nan if record.get(key) is None else record[key])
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
    market, selloffs = None, None
    central: list[str] = []
    if saved.is_market:
        moves, central = _read_context(folder / CONTEXT, tail, times, record, saved.description)
        moves = np.where(np.isnan(columns["market_return"]), moves, columns["market_return"])
        if not np.isnan(moves).all():
            market = np.where(np.isnan(moves), nan, np.nancumsum(moves))
        selloffs = read_selloffs(folder, tail)
    if selloffs and is_recent_part and len(times):
        selloffs = [one for one in selloffs if one.ended is None or one.ended >= times[0]]
    truth = _read_truth(folder / TRUTH, times, columns["spikes"].shape[1])
    return Run(
        saved,
        times,
        columns,
        venues,
        found,
        market,
        selloffs,
        truth,
        latest=record,
        central=central,
        tail=tail,
        is_recent_part=is_recent_part,
    )


def _read_context(
    path: Path,
    tail: int | None,
    times: Ints,
    latest: Mapping[str, Any],
    description: Mapping[str, Any],
) -> tuple[Floats, list[str]]:
    """The mean asset's move up to each round, and the most central assets at the end.

    Venues name and score assets differently, so the heaviest one that names any speaks for all.
    """
    # Keyed by venue, because a node that resumes from a checkpoint says some things twice.
    returns: dict[str, dict[int, float]] = defaultdict(dict)
    scores: dict[str, Mapping[str, float]] = {}
    with as_written(path):
        for line in read_lines(path, tail) if path.exists() and len(times) else ():
            venue = line["venue"]
            for time, move, _ in line["rounds"]:
                returns[venue][time] = move
            for time, top in line.get("centrality", ()):
                if time <= times[-1] and top and venue in latest["venues"]:
                    scores[venue] = top
        central = []
        if scores:
            top = scores[max(sorted(scores), key=lambda v: latest["venues"][v]["weights"][0])]
            central = sorted(top, key=lambda symbol: -top[symbol])
        return _moves(returns, times, split=bool(description.get("split"))), central


def _moves(returns: Mapping[str, Mapping[int, float]], times: Ints, *, split: bool) -> Floats:
    moves = np.full(len(times), nan)
    if not returns:
        return moves
    ends = np.concatenate([np.fromiter(by_end, np.int64) for by_end in returns.values()])
    values = np.concatenate([np.fromiter(by_end.values(), float) for by_end in returns.values()])
    ends, which, voices = np.unique(ends, return_inverse=True, return_counts=True)
    # Venues split from one source hold a part of the round's move each; real ones hold all of it.
    path = np.cumsum(np.bincount(which, values) / (1 if split else voices) * (ends >= times[0]))
    moves[np.isin(times, ends)] = np.diff(path[np.isin(ends, times)], prepend=0.0)
    return moves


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
