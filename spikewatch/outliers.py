"""A run's outliers, in words, for the summary and the report."""

from math import log1p
from pathlib import Path

from consumers.run_folder import EVENTS, read_lines
from stream.runtime.errors import DataError


def largest_outliers(folder: Path, most: int, tail: int | None = None) -> tuple[int, list[str]]:
    """How many there were, and a line for each of the largest."""
    path = folder / EVENTS
    events = read_lines(path, tail) if path.exists() else ()
    try:
        found = [event for event in events if event["type"] == "outlier"]
        found.sort(key=lambda event: -abs(log1p(max(event["return"], -0.999999))))
        return len(found), [
            f"{e['time'][:16].replace('T', ' ')}   {e['symbol'] or 'an asset'} "
            f"{e['return']:+,.1%} on {e['venue']}"
            for e in found[:most]
        ]
    except (LookupError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is not as Spikewatch writes it ({error}); restore it, or repeat the run"
        ) from None
