"""What `retire` and `reinstate` share: changing a venue's status in a run on Kafka."""

import asyncio
from collections.abc import Collection, Sequence

from consumers.checkpoints import Checkpoints
from spikewatch.wiring.brokers import connect
from spikewatch.wiring.logs import printable
from spikewatch.wiring.process import DEFAULT_RUN
from stream.broker import Broker
from stream.roles.agreement import agree
from stream.runtime.errors import SettingsError
from stream.runtime.settings import Connection
from stream.wire.messages import ACTIVE, Status
from stream.wire.topics import Topics


def set_status(
    connection: Connection, venues: Sequence[str], status: str, *, unless: Collection[str]
) -> None:
    """Give `status` to those of `venues` whose present one is not in `unless`."""
    topics = Topics(connection.run or DEFAULT_RUN)

    async def main() -> None:
        async with connect(connection, "aggregator") as (_, broker):
            known = await _venues(broker, topics)
            settings = await agree(broker, topics, {})
            if unknown := [v for v in venues if v not in known and v not in settings.statuses]:
                raise SettingsError(
                    f"run {topics.run} has no venue {unknown[0]!r}; it has "
                    f"{', '.join(sorted(known)[:20]) or 'none yet'}"
                )
            before = {venue: settings.statuses.get(venue, ACTIVE) for venue in venues}
            await broker.create([topics.fusion])
            await settings.announce(Status(v, status) for v in before if before[v] not in unless)
        for venue, old in before.items():
            outcome = f"was already {old}" if old in unless else f"is {status}"
            print(printable(f"{venue} {outcome} in run {topics.run}"))

    asyncio.run(main())


async def _venues(broker: Broker, topics: Topics) -> set[str]:
    """Those with a bars topic here, and those that the aggregator has heard of or expects."""
    if not (names := await broker.topics(topics.name(""))):
        raise SettingsError(f"the broker has no run {topics.run}; check --run and --broker")
    # A worker makes the fusion topic, wherever that is, before it takes up a venue.
    if topics.fusion.name not in names and any(map(topics.checkpointed_venue, names)):
        raise SettingsError(
            f"the workers of run {topics.run} report to another cluster; give --broker the "
            "aggregator's address"
        )
    venues = set(filter(None, map(topics.venue, names)))
    checkpoints = topics.checkpoints().name
    if checkpoints in names and (last := await Checkpoints(broker, checkpoints).load()):
        venues.update(last.machine["rounds"]["venues"])
    return venues
