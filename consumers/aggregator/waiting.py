"""Saying which venues the aggregator is waiting for: in the log, `/health` and the metrics."""

import logging

from consumers.aggregator.rounds import Rounds
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import SECOND, format_time

log = logging.getLogger(__name__)

_NOTICEABLE = 2 * SECOND
_NAMED = 10


class Waiting:
    """A round that a replayed venue has held up for over `grace` makes the role unhealthy."""

    def __init__(self, telemetry: Telemetry, grace: int) -> None:
        self._telemetry, self._grace = telemetry, grace
        self._said: str | None = None

    def report(self, rounds: Rounds, now: int) -> None:
        telemetry, (end, since) = self._telemetry, rounds.waiting_for(now)
        patience = self._grace if end is None else _NOTICEABLE
        waited = {name: now - time for name, time in since.items() if now - time > patience}
        for name, venue in rounds.venues.items():
            if venue.finished:
                telemetry.levels.pop(("waiting_for_venue", name), None)
            else:
                telemetry.levels["waiting_for_venue", name] = name in waited

        text, stalled = None, False
        if waited:
            names = sorted(waited)
            who = ", ".join(names[:_NAMED]) + (" and others" if names[_NAMED:] else "")
            what = "the run" if end is None else f"the round of {format_time(end)}"
            text = f"{what} is waiting for {who}"
            stalled = end is not None and any(
                rounds.venues[name].replay and waited[name] > self._grace for name in names
            )
        if stalled:
            text = f"{text}; start its producer and a node worker, or run `spikewatch retire VENUE`"
        if text and text != self._said:
            log.log(logging.WARNING if stalled else logging.INFO, "aggregator: %s", text)
        self._said = text
        telemetry.stalled = text if stalled else None
        telemetry.remarks = [text] if text and not stalled else []
