"""The metrics of the pipeline itself: their names, and their values from a role's telemetry."""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stream.runtime.health import Condition, RunHealth
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import SECOND
from stream.signals.declaration import declared

ROLE_HELP = {
    "notifications_total": "Notifications delivered.",
    "notification_failures_total": "Failed tries to deliver a notification.",
    "notifications_waiting": "Notifications that an address has yet to receive.",
    "messages_total": "Messages that a consumer read or a producer published.",
    "late_messages_total": "Reports that came after their round had closed.",
    "duplicate_messages_total": "Messages dropped because their time was already covered.",
    "dead_letters_total": "Bad messages sent to the dead-letter topic.",
    "fusion_bytes_total": "Bytes of fusion reports.",
    "covariance_bytes_total": "Bytes that shipping a covariance with each report would take.",
    "data_events_total": "Bars, rows and files that were skipped or mended, by event.",
    "lag_messages": "Messages published and not yet read.",
    "latency_seconds": "Time from the broker taking the latest input to its result being stored.",
    "staleness_seconds": "Time since a venue was heard from or, with no venue, the last estimate.",
    "checkpoint_age_seconds": "Time since all of the state was last known to be in a checkpoint.",
    "held_batches": "Batches that wait for an earlier one, or for the rest of their symbols.",
    "venue_set_aside": "1 if a venue's bars cannot be read, and the others go on without it.",
    "waiting_for_venue": "1 if the oldest open round is waiting for this venue.",
    "venue_closed": "1 if a venue is closed, by the calendar that its own bars have shown.",
    "venue_unseen": "1 if a sell-off on this venue would not be told in time, for any cause.",
    "venue_condition": "1 for a venue's present condition, such as trading, closed or silent.",
    "book_file_bad": "1 if the last edit of the book was refused, and the one before holds.",
    "publishing": "1 for each venue that a producer publishes.",
    "finished": "1 if every venue's source has ended.",
    "exits_when_done": "1 if the aggregator of a replay will exit by itself.",
    "aggregator_leading": "1 if this aggregator writes the estimates, 0 if it stands by.",
    "broker_up": "0 during a broker outage.",
    "broker_errors_total": "Attempts that failed because a broker was unavailable.",
    "healthy": "1 if the role's health route passes.",
}

_NOTIFIER_SECONDS = 60.0
_OF_THE_RUN = {"rounds", "selloffs", "slides", *(t.name for one in declared() for t in one.totals)}
"""Totals that have no `role` label."""
_RENAMED = {
    "late": "late_messages_total",
    "duplicates": "duplicate_messages_total",
    "lag": "lag_messages",
    "latency": "latency_seconds",
    "activity": "staleness_seconds",
    "checkpoint": "checkpoint_age_seconds",
}


class Sample(NamedTuple):
    """A value of the metric `PREFIX + name`. Whoever serves it adds the `run` label."""

    name: str
    labels: Mapping[str, str]
    value: float


def role_samples(telemetry: Telemetry) -> Iterator[Sample]:
    """Called from the server's thread, so it copies each table before walking it."""
    role = {"role": telemetry.role}

    def labels(venue: str) -> dict[str, str]:
        return {**role, "venue": venue} if venue else role

    yield Sample("broker_up", role, not telemetry.outage)
    yield Sample("healthy", role, not telemetry.trouble())
    if telemetry.leading is not None:
        yield Sample("aggregator_leading", role, telemetry.leading)
    if telemetry.role == "producer":
        yield from (Sample("publishing", labels(venue), 1) for venue in list(telemetry.serving))
    for (name, venue), count in dict(telemetry.counts).items():
        about = {} if name in _OF_THE_RUN else labels(venue)
        yield Sample(_RENAMED.get(name, f"{name}_total"), about, count)
    for (name, venue), level in dict(telemetry.levels).items():
        yield Sample(_RENAMED.get(name, name), labels(venue), level)
    for (name, venue), moment in dict(telemetry.moments).items():
        age = _age(moment)
        if name == "notifier":  # it runs inside the aggregator, whose /health it must not fail
            yield Sample("healthy", {"role": name}, age < _NOTIFIER_SECONDS)
        else:
            yield Sample(_RENAMED.get(name, name), labels(venue), age)
    for venue, notes in dict(telemetry.notes).items():
        for event, count in dict(notes).items():
            yield Sample("data_events_total", {**labels(venue), "event": event}, count)
    if health := telemetry.health:
        yield from _health_samples(health, role)


def _health_samples(health: RunHealth, role: Mapping[str, str]) -> Iterator[Sample]:
    yield Sample("finished", role, health.finished)
    yield Sample("staleness_seconds", role, _age(health.estimated / SECOND))
    for name, venue in health.watched.items():
        labels = {**role, "venue": name}
        yield Sample("staleness_seconds", labels, _age(venue.heard / SECOND))
        yield Sample("waiting_for_venue", labels, venue.holds_up)
        yield Sample("venue_closed", labels, venue.condition is Condition.CLOSED)
        yield Sample("venue_unseen", labels, venue.condition.unseen)
        yield Sample("venue_condition", {**labels, "condition": venue.condition.value}, 1)


def _age(moment: float) -> float:
    return max(0.0, time.time() - moment)
