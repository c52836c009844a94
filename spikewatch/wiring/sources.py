"""From the words of a command line to venues with bars, and their publisher."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from producers import synthetic
from producers.publisher import Publishing
from producers.source import History, Selection
from spikewatch.config import Config
from stream.runtime.errors import SettingsError
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR

if TYPE_CHECKING:
    from producers.files import Frame

UNNAMED = "market"
_ROUNDS = (HOUR, 2 * HOUR, 4 * HOUR, 12 * HOUR, DAY, 7 * DAY)
_LEAST_BARS, _MOST_BARS = 4, 40
_MOST_CHILDREN = 4


def venue_paths(words: Sequence[str]) -> dict[str, list[Path]]:
    """Each venue's paths. A word is `NAME=PATH` unless it is itself a path that exists."""
    venues: dict[str, list[Path]] = {}
    for word in words:
        name, equals, path = word.partition("=")
        if not equals or Path(word).exists():
            name, path = UNNAMED, word
        if not name or not path:
            raise SettingsError(f"{word!r} is not PATH or NAME=PATH")
        venues.setdefault(name, []).append(Path(path).expanduser())
    return venues


def open_files(
    venues: Mapping[str, Sequence["Path | Frame"]], config: Config
) -> dict[str, History]:
    from producers.files import ReadOptions, open_history

    settings = config[Selection], config[ReadOptions], config[Model].warmup
    values = config[Model].values if config.given("values") else None
    return {name: open_history(paths, *settings, values) for name, paths in venues.items()}


@contextmanager
def reading_in_children(histories: Mapping[str, History]) -> Iterator[None]:
    """For a command, which owns its process and so may fork it. Further venues use threads."""
    with ExitStack() as stack:
        for history in list(histories.values())[:_MOST_CHILDREN]:
            stack.enter_context(history.reading_in_child())
        yield


def how_read(histories: Mapping[str, History]) -> list[str]:
    """Which column was taken for what, and the assets left out, once the files have been read."""
    lines = []
    for venue, history in histories.items():
        read = history.describe()
        lines += [f"{venue}: columns taken were {taken}" for taken in read.get("columns", ())]
        for reason, names in read.get("left_out", {}).items():
            lines.append(f"{venue}: left out {', '.join(names)} ({reason})")
        for reason, counts in read.get("gaps", {}).items():
            each = ", ".join(f"{name} {count:,}" for name, count in counts.items())
            lines.append(f"{venue}: {reason} taken as gaps: {each}")
    return lines


def open_synthetic(start: int, end: int, config: Config) -> dict[str, synthetic.SyntheticVenue]:
    market = synthetic.synthetic_market(start, end, config[Model].seed)
    return dict(list(market.items())[: 1 if config[Publishing].split else None])


def fitting_round(usual: int, lengths: Sequence[int]) -> int:
    """`usual` if it is whole bars everywhere, or else a round length of a few of the longest.

    A bar longer than a day has a round to itself, which is the day on which it ends.

    >>> [fitting_round(900_000, [minutes * 60_000]) // 60_000 for minutes in (5, 7, 60, 75)]
    [15, 28, 240, 300]
    """
    if min(lengths) > DAY:
        return DAY
    bar = math.lcm(*(min(length, DAY) for length in lengths))
    if usual % bar == 0:
        return usual
    fitting = (n for n in _ROUNDS if n % bar == 0 and _LEAST_BARS <= n // bar <= _MOST_BARS)
    return next(fitting, bar * max(_LEAST_BARS, -(-usual // bar)))
