"""Sell-offs as lines of text: all of a run's for the summary, and the latest for a live run."""

from collections.abc import Iterator, Sequence

from spikewatch.selloffs import Selloff
from spikewatch.terminal.figures import Record, moment
from stream.runtime.times import format_time

_LISTED = 5


def selloff_lines(selloffs: Sequence[Selloff] | None) -> Iterator[str]:
    if selloffs is None:
        yield "Sell-offs were not recorded for this run."
        return
    if not selloffs:
        yield "No sell-offs."
        return
    deepest = sorted(selloffs, key=lambda one: -one.fall)[:_LISTED]
    listed = [one for one in selloffs if one in deepest or one.ended is None]
    critical = sum(one.level == "critical" for one in selloffs)
    heading = f"Sell-offs: {len(selloffs):,}, {critical or 'none'} critical"
    if len(listed) < len(selloffs):
        heading += f". The {_LISTED} deepest" + ", and the open one" * (len(listed) > _LISTED)
    yield heading
    for one in listed:
        still = ", still open" if one.ended is None else ""
        yield f"  {_moment(one.opened)}   {one.level:<10}{one.extent()}{still}"
        if one.worst:
            yield f"    {one.fallers()}"


def selloff_state(event: Record | None) -> tuple[str, list[str]]:
    """What the latest event says of the market now, and the details."""
    if event is None:
        return "no sell-off", []
    one = Selloff.from_events([event])
    if one.ended is not None:
        return "no sell-off", [f"The last was over at {moment(event)}: {one.extent()}"]
    details = [f"At {moment(event)}: {one.extent()}", f"The peak was at {_moment(one.since)}"]
    if one.worst:
        details.append(f"Fell most: {one.fallers()}")
    return f"SELL-OFF ({one.level})", details


def _moment(time: int) -> str:
    return moment({"time": format_time(time)})
