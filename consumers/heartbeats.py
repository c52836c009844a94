"""Heartbeats: a producer or worker saying which venues it is at work on.

Reports come once a round, and not at all while a market is closed. Heartbeats let the
aggregator tell a dead role from a quiet one, and soon. No result depends on them.
"""

import asyncio
import logging
from collections.abc import Coroutine, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from stream.broker import Keep, Outgoing, Topic
from stream.roles.service import RunContext
from stream.runtime.errors import BrokerError
from stream.runtime.telemetry import Progress, Telemetry
from stream.wire.codec.fields import Fields, document
from stream.wire.topics import Topics

log = logging.getLogger(__name__)

BEAT_SECONDS = 10.0


def heartbeats_topic(topics: Topics) -> Topic:
    return Topic(topics.name("heartbeats"), Keep.LATEST)


@dataclass(frozen=True, slots=True)
class Heartbeat:
    role: str
    venues: tuple[str, ...]
    ended: bool = False
    """A producer's last heartbeat: its sources have ended, so no more will come."""
    first: bool = False
    """A process's first heartbeat, which even one in a crash loop sends."""
    progress: Mapping[str, Progress] = field(default_factory=dict)
    """How far a worker has got with each venue."""

    @classmethod
    def of(cls, telemetry: Telemetry, *, ended: bool = False, first: bool = False) -> Self:
        progress = {venue: far for venue, far in telemetry.serving.items() if far}
        return cls(telemetry.role, tuple(telemetry.serving), ended, first, progress)

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        fields = Fields.parse(raw)
        fields.expect("heartbeat")
        return fields.as_type(cls)

    def encode(self) -> bytes:
        return document("heartbeat", **asdict(self))


async def with_heartbeat(
    work: Coroutine[Any, Any, None],
    run: RunContext,
    telemetry: Telemetry,
    publishing: Iterable[str] = (),
) -> None:
    """Do a role's `work`, and beat for as long as it is healthy. A producer names its venues."""
    telemetry.serving.update(dict.fromkeys(publishing))
    broker, topic = run.brokers.fusion, heartbeats_topic(run.topics)
    sent: bool | None = None

    async def send(heartbeat: Heartbeat) -> None:
        nonlocal sent
        try:
            if not sent:
                await broker.create([topic])
            await broker.publish(
                [Outgoing(topic.name, heartbeat.encode(), heartbeat.role.encode())]
            )
            sent = True
        except BrokerError as error:
            if sent is not False:
                log.warning("%s: cannot send heartbeats: %s", telemetry.role, error)
            sent = False

    async def beat() -> None:
        while True:
            heartbeat = Heartbeat.of(telemetry, first=sent is None)
            if heartbeat.venues and not telemetry.trouble():
                await send(heartbeat)
                await asyncio.sleep(BEAT_SECONDS)
            else:
                await asyncio.sleep(BEAT_SECONDS / 10)

    beating = asyncio.create_task(beat())
    try:
        await work
    finally:
        beating.cancel()
        await asyncio.wait([beating])
    if telemetry.role == "producer" and not run.stop.is_set():
        await send(Heartbeat.of(telemetry, ended=True))
