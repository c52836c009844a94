"""One contract, kept by the memory broker and by Kafka."""

import asyncio

import pytest
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream.broker import Keep, MemoryBroker, Outgoing, Topic, scan
from stream.broker.kafka import KafkaBroker
from stream.roles.agreement import agree
from stream.runtime.errors import BrokerError, FencedError, SettingsError
from stream.runtime.limits import MAX_KAFKA_BYTES, MAX_MESSAGE_BYTES
from stream.runtime.settings import Connection
from stream.runtime.times import DAY, SECOND
from stream.wire.topics import Topics
from tests.support.kafka import administer


@pytest.fixture(params=["memory", "kafka"])
def url(request):
    return request.getfixturevalue("kafka").url if request.param == "kafka" else None


@pytest.fixture
async def broker(url):
    if url is None:
        yield MemoryBroker(None)
    else:
        async with KafkaBroker(url, Connection()) as kafka:
            yield kafka


@pytest.fixture
async def two(broker, run_name):
    names = [f"{run_name}.a", f"{run_name}.b"]
    await broker.create([Topic(name, Keep.QUEUE) for name in names])
    return names


async def values(broker, topic, start=0):
    return [record.value async for record in scan(broker, topic, start)]


async def test_creating_twice_keeps_what_is_there(broker, two, run_name):
    await broker.publish([Outgoing(two[0], b"kept")])
    await broker.create([Topic(two[0], Keep.QUEUE)])
    assert await broker.topics(run_name) == two
    assert await broker.bounds(two) == {two[0]: range(1), two[1]: range(0)}


async def test_each_topic_keeps_its_order_and_is_read_from_any_offset(broker, two):
    await broker.publish([Outgoing(two[n % 2], b"%d" % n, b"key") for n in range(2000)])
    assert await values(broker, two[1], 990) == [b"%d" % n for n in range(1981, 2000, 2)]
    async with broker.reader() as reader:
        await reader.assign({two[0]: 998, two[1]: 1000})
        found = []
        while len(found) < 2:
            found += await reader.poll(1)
        assert [r[:4] for r in found] == [(two[0], n, b"key", b"%d" % (2 * n)) for n in (998, 999)]
        assert await reader.poll(0.05) == []
        assert reader.positions == dict.fromkeys(two, 1000)


async def test_a_waiting_reader_gets_what_is_published_later(broker, two):
    async with broker.reader() as reader:
        await reader.assign({two[0]: 0})
        waiting = asyncio.create_task(reader.poll(60))
        await broker.publish([Outgoing(two[0], b"news")])
        assert [record.value for record in await waiting] == [b"news"]


async def test_the_largest_message_passes_and_an_oversized_one_is_refused(broker, two):
    await broker.publish([Outgoing(two[0], bytes(MAX_MESSAGE_BYTES), b"0/0")])
    with pytest.raises(BrokerError):
        await broker.publish([Outgoing(two[0], bytes(MAX_KAFKA_BYTES + 1))])
    assert list(map(len, await values(broker, two[0]))) == [MAX_MESSAGE_BYTES]


async def test_a_commit_is_all_or_nothing(broker, two, run_name):
    async with broker.writer(run_name, two) as writer:
        with pytest.raises(BrokerError):
            await writer.commit([Outgoing(two[0], b"lost"), Outgoing(two[1], bytes(2**21))])
    async with broker.writer(run_name, two) as writer:
        await writer.commit([Outgoing(two[0], b"kept")])
    while not (found := await values(broker, two[0])):
        await asyncio.sleep(0.01)
    assert found == [b"kept"]


async def test_a_new_writer_fences_the_old_one(broker, two, run_name):
    async with broker.writer(run_name, two) as old, broker.writer(run_name, two) as new:
        with pytest.raises(FencedError):
            await old.commit([Outgoing(two[0], b"old")])
        await new.commit([Outgoing(two[0], b"new")])
    while not (found := await values(broker, two[0])):
        await asyncio.sleep(0.01)
    assert found == [b"new"]


async def test_members_share_out_the_topics_and_take_them_back(broker, two, run_name):
    async def settle(members, each):
        while True:
            shares = [await member.share() for member in members]
            if {len(share) for share in shares} == {each} and len(frozenset().union(*shares)) == 2:
                return sorted(topic for share in shares for topic in share)
            await asyncio.sleep(0.05)

    async with broker.join(run_name, run_name, 2 * SECOND) as first:
        async with broker.join(run_name, run_name, 2 * SECOND) as second:
            assert await settle([first, second], 1) == two
        assert await settle([first], 2) == two


async def test_a_setting_stands_once_the_run_has_data(broker, run_name):
    bars = Topics(run_name).bars("venue")
    await broker.create([bars])
    first = await agree(broker, Topics(run_name), {"k": "2"})
    await agree(broker, Topics(run_name), {"k": "3"})
    with pytest.raises(SettingsError, match=r"another role was started with --k 3 \(not 2\)"):
        await first.refresh()

    await broker.publish([Outgoing(bars.name, b"bars")])
    await agree(broker, Topics(run_name), {"k": "3", "round": "15m"})
    with pytest.raises(SettingsError, match=r"--k 3 \(not 4\), --round 15m \(not 1h\)"):
        await agree(broker, Topics(run_name), {"k": "4", "round": "1h"})


async def test_a_full_memory_queue_holds_its_publisher_until_it_is_read():
    broker = MemoryBroker(capacity=100)
    await broker.create([Topic("queue", Keep.QUEUE)])
    publishing = asyncio.create_task(broker.publish([Outgoing("queue", bytes(60))] * 10))
    for _ in range(20):
        await asyncio.sleep(0)
    assert (await broker.bounds(["queue"]))["queue"] == range(2)
    async with broker.reader() as reader:
        await reader.assign({"queue": 0})
        while reader.positions["queue"] < 10:
            assert len(await reader.poll(1)) <= 2
    await publishing


async def test_kafkas_topics_get_their_settings(kafka, run_name):
    topics = Topics(run_name)
    made = [topics.bars("v"), topics.estimates, topics.checkpoints()]
    async with KafkaBroker(kafka.url, Connection(retention=DAY)) as broker:
        await broker.create(made)
    async with administer(kafka.url) as admin:
        asked = [ConfigResource(ConfigResourceType.TOPIC, topic.name) for topic in made]
        (answer,) = await admin.describe_configs(asked)
    bars, estimates, checkpoints = ({e[0]: e[1] for e in r[4]} for r in answer.resources)
    assert (bars["retention.ms"], bars["message.timestamp.type"]) == (str(DAY), "LogAppendTime")
    assert (estimates["retention.ms"], checkpoints["cleanup.policy"]) == ("-1", "compact")


async def test_more_copies_than_brokers_are_refused(kafka, run_name):
    async with KafkaBroker(kafka.url, Connection(replication=3)) as broker:
        with pytest.raises(BrokerError, match="replication factor"):
            await broker.create([Topics(run_name).fusion])
