"""A broker that answers questions and refuses writes, as with too few copies in sync."""

import asyncio

from consumers import consuming
from consumers.consuming import Recovery
from consumers.node.service import NodeService, Privacy
from stream.broker import Brokers, MemoryBroker, Outgoing
from stream.roles import service
from stream.runtime.errors import BrokerUnavailableError
from stream.runtime.settings import Model
from stream.wire.topics import Topics
from tests.support.loopback import until
from tests.support.market import plain, walk


class Unwritable(MemoryBroker):
    refused = ""

    async def publish(self, messages):
        if any(message.topic == self.refused for message in messages):
            raise BrokerUnavailableError("too few copies are in sync")
        await super().publish(messages)


async def test_the_broker_is_back_only_when_it_takes_the_checkpoint(monkeypatch, caplog):
    monkeypatch.setattr(consuming, "_LAG_SECONDS", 0)
    monkeypatch.setattr(service, "_FIRST_BACKOFF_SECONDS", 0.01)
    broker, topics = Unwritable(None), Topics("r")
    broker.refused = topics.checkpoints("a").name
    await broker.create([topics.bars("a")])
    await broker.publish([Outgoing(topics.bars("a").name, plain(walk(6, 30)))])
    run = service.RunContext(Brokers(broker, broker), topics, Model(), asyncio.Event())
    worker = NodeService(run, ["a"], Recovery(checkpoint_every=50), Privacy())
    working = asyncio.create_task(worker.serve())
    await until(lambda: worker.telemetry.counts["broker_errors", ""] > 3)
    assert "is back" not in caplog.text
    broker.refused = ""
    await until(lambda: "is back" in caplog.text)
    run.stop.set()
    await working
