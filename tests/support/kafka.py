"""Real Kafka clusters for tests, and reading and writing their topics from outside a run."""

import asyncio
import secrets
from contextlib import asynccontextmanager

import pytest
from aiokafka.admin import AIOKafkaAdminClient

from deploy.kafka.local import Cluster, KafkaError, free_ports
from stream.broker import Keep, Outgoing, Topic, scan
from stream.broker.kafka import KafkaBroker
from stream.runtime.settings import Connection
from tests.support.needs import missing


def cluster(folder, nodes=1, ports=None, **options):
    """A cluster to enter, or a skip that says how to get Kafka."""
    ports = ports or free_ports(2 * nodes)
    try:
        return Cluster(folder, ports[:nodes], ports[nodes : 2 * nodes], **options)
    except KafkaError as error:
        return missing(str(error))


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """A broker that tests share, and so must leave running. `kafka.url` reaches it."""
    with cluster(tmp_path_factory.mktemp("kafka")) as shared:
        yield shared


@pytest.fixture
def run_name():
    """A name that no other test's topics have."""
    return f"test-{secrets.token_hex(4)}"


def on_broker(url, work):
    async def main():
        async with KafkaBroker(url, Connection()) as broker:
            return await work(broker)

    return asyncio.run(main())


@asynccontextmanager
async def administer(url):
    admin = AIOKafkaAdminClient(bootstrap_servers=url.removeprefix("kafka://"))
    await admin.start()
    try:
        yield admin
    finally:
        await admin.close()


def read_topic(url, topic):
    """The committed values of a topic: none if it does not exist yet."""

    async def work(broker):
        if topic in await broker.topics(topic):
            return [record.value async for record in scan(broker, topic)]
        return []

    return on_broker(url, work)


def write_topic(url, topic, values, key=None):
    async def work(broker):
        await broker.create([Topic(topic, Keep.QUEUE)])
        await broker.publish([Outgoing(topic, value, key) for value in values])

    on_broker(url, work)
