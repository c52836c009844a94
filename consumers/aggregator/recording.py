"""Keeping the run's folder in step with the topics of estimates, events and settings."""

from collections.abc import AsyncIterator
from contextlib import suppress

from consumers.aggregator.machine import Aggregator
from consumers.run_folder import RunFolder
from stream.broker import Broker, Record, scan
from stream.roles.agreement import SettingsTopic
from stream.roles.service import RunContext
from stream.runtime.errors import MessageError
from stream.runtime.settings import SELLOFFS, Model
from stream.runtime.telemetry import Telemetry
from stream.wire.codec import Fields
from stream.wire.messages import RETIRED

_DEFAULTS = Model().describe()


async def catch_up(
    folder: RunFolder, run: RunContext, aggregator: Aggregator, telemetry: Telemetry
) -> tuple[int, int]:
    """Copy from the topics what the files lack. Returns how many estimates and events there are."""
    broker, rounds, events = run.brokers.fusion, aggregator.totals["rounds"], 0
    estimates = max(0, min(folder.count, rounds) - 1)
    async for record, fields in _numbered(broker, run.topics.estimates.name, estimates):
        folder.add_estimates([(fields.get("time", str), record.value)])
        aggregator.latest, estimates = fields.raw, estimates + 1
        telemetry.beat()
    async for _, fields in _numbered(broker, run.topics.events.name, 0):
        folder.add_events([fields.raw])
        events += 1
    return max(estimates, rounds), max(events, aggregator.events.count)


async def _numbered(
    broker: Broker, topic: str, number: int
) -> AsyncIterator[tuple[Record, Fields]]:
    """The records from `number` on. Record n has the key n; others are strays."""
    async for record in scan(broker, topic, number):
        if record.key == b"%d" % number:
            with suppress(MessageError):
                (fields := Fields.parse(record.value)).get("time", str)
                yield record, fields
                number += 1


def note_settings(folder: RunFolder, topic: SettingsTopic, aggregator: Aggregator) -> None:
    """Give the next description each setting as the role that uses it has it."""
    venues = aggregator.rounds.venues
    markets = {v.source or name for name, v in venues.items() if v.status.latest != RETIRED}
    in_force = _of_the_model(topic.in_force())
    by_venue = {name: _of_the_model(topic.in_force(name)) for name in sorted(markets)}
    differing = []
    for flag in Model().describe(SELLOFFS):
        if len(values := {theirs[flag] for theirs in by_venue.values()}) == 1:
            in_force[flag] = values.pop()
        elif values:
            differing.append(flag)
    own = {name: {f: by_venue[name][f] for f in differing} for name in by_venue if differing}
    folder.set_changes([*topic.changes, *aggregator.status_changes])
    folder.set_settings(in_force, own)


def _of_the_model(claims: dict[str, str]) -> dict[str, str]:
    """What no role has claimed yet stands at its default."""
    return {flag: claims.get(flag, default) for flag, default in _DEFAULTS.items()}
