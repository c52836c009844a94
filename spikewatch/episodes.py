"""Grouping a run's alarms into episodes of stress."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from stream.runtime.times import HOUR, parse_time

CALM_BETWEEN = 6 * HOUR
"""Alarms that are less than this apart, or in consecutive rounds, belong to one episode."""


@dataclass(slots=True)
class Episode:
    """`first` and `last` are the ends of its alarmed rounds; `peak` is its worst round's record."""

    first: int
    last: int
    alarms: int
    peak: Mapping[str, Any]


def episodes(records: Iterable[Mapping[str, Any]], round_ms: int) -> list[Episode]:
    """The episodes among the lines of `estimates.jsonl`, in order of time."""
    found: list[Episode] = []
    for record in records:
        if not record["alarm"]:
            continue
        time = parse_time(record["time"])
        if not found or time - found[-1].last >= max(CALM_BETWEEN, 2 * round_ms):
            found.append(Episode(time, time, 0, record))
        episode = found[-1]
        episode.last, episode.alarms = time, episode.alarms + 1
        episode.peak = max(episode.peak, record, key=lambda one: one["stress"])
    return found
