"""A run's outliers, in words, for the summary and the report."""

from math import log1p
from pathlib import Path

from consumers.run_folder import EVENTS, read_lines
from stream.runtime.errors import DataError


def largest_outliers(
    folder: Path, most: int, tail: int | None = None, *, levels: bool = False
) -> tuple[int, list[str]]:
    """How many there were, and a line for each of the largest. `levels` move in deviations."""

    def size(move: float) -> float:
        return move if levels else log1p(max(move, -0.999999))

    unnamed, form = ("a stream", "{:+,.1f} deviations") if levels else ("an asset", "{:+,.1%}")
    path = folder / EVENTS
    events = read_lines(path, tail) if path.exists() else ()
    try:
        found = [event for event in events if event["type"] == "outlier"]
        found.sort(key=lambda event: -abs(size(event["return"])))
        return len(found), [
            f"{e['time'][:16].replace('T', ' ')}   {e['symbol'] or unnamed} "
            f"{form.format(e['return'])} on {e['venue']}"
            for e in found[:most]
        ]
    except (LookupError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is not as Spikewatch writes it ({error}); restore it, or repeat the run"
        ) from None
