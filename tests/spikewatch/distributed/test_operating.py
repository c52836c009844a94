"""Changing a run that is under way: its settings, its venues, and topics that are deleted."""

import json

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from stream.runtime.times import HOUR, format_time
from stream.wire.codec import encode
from stream.wire.messages import Report
from tests.support.cli import estimates, refusal, spikewatch, wait_for
from tests.support.kafka import administer, cluster, on_broker, read_topic, write_topic
from tests.support.market import START, columns, pieces, plain, save_wide, walk

BARS = {name: walk(6, 240, seed) for seed, name in enumerate("ab")}
HOURS = {name: pieces(bars, range(0, 240, 60)) for name, bars in BARS.items()}


def publish(roles, venue, batches):
    write_topic(roles.url, roles.topics.bars(venue).name, list(map(plain, batches)))


def expire(roles, topic, count):
    async def delete(_):
        async with administer(roles.url) as admin:
            await admin.delete_records({TopicPartition(topic, 0): RecordsToDelete(count)})

    on_broker(roles.url, delete)


def venues_after(roles, hours):
    end = format_time(START + hours * HOUR)
    return set(wait_for(lambda: [r for r in estimates(roles.out) if r["time"] == end])[0]["venues"])


def changes(roles):
    found = json.loads((roles.out / "run.json").read_text())["changes"]
    return [(c["venue"], c["new"], c["round"][11:16]) for c in found]


def test_a_replay_that_a_venue_has_frozen_says_so_and_goes_on_once_it_is_retired(roles, tmp_path):
    model = "--warmup", "30m"
    producer = roles.produce(f"a={save_wide(BARS['a'], tmp_path / 'a.csv')}")
    roles.node(*model)
    aggregator = roles.aggregate("--venues", "a,b", "--grace", "1s")
    aggregator.says("the round of .* is waiting for b; start its producer")
    status, text = aggregator.get("/health")
    assert (status, "is waiting for b" in text) == (503, True)
    assert aggregator.metric("waiting_for_venue", venue="b") == 1
    assert "has no venue 'c'; it has a, b" in refusal("retire", "c", *roles.common)

    assert "b is retired" in spikewatch("retire", "b", *roles.common).stdout
    assert venues_after(roles, 4) == {"a"}
    wait_for(lambda: aggregator.get("/health") == (200, "ok\n"))
    assert 'venue="b"' not in aggregator.get("/metrics")[1]
    producer.ends()
    aggregator.kill()
    roles.aggregate("--venues", "a,b", "--exit-when-done").ends()


@pytest.mark.parametrize("creates", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_deleted_topic_sets_its_venue_aside_until_it_is_reinstated(
    creates, deploy, request, tmp_path
):
    if creates:
        survive_deletion(deploy(request.getfixturevalue("kafka").url))
    else:
        with cluster(tmp_path / "kafka", settings={"auto.create.topics.enable": "false"}) as kafka:
            survive_deletion(deploy(kafka.url))


def survive_deletion(roles):
    async def delete(_):
        async with administer(roles.url) as admin:
            await admin.delete_topics([roles.topics.bars("b").name])

    for venue in "ab":
        publish(roles, venue, pieces(HOURS[venue][0], range(60)))
    node, aggregator = roles.node("--warmup", "30m"), roles.aggregate("--grace", "1h")
    assert venues_after(roles, 1) == {"a", "b"}

    on_broker(roles.url, delete)
    node.says("b is set aside")
    assert [node.metric("venue_set_aside", venue=venue) for venue in "ab"] == [0, 1]
    status, text = node.get("/health")
    assert (status, "b is set aside" in text) == (200, True)
    publish(roles, "a", [HOURS["a"][1]])
    assert venues_after(roles, 2) == {"a"}

    # By now the new topic is longer than the old one was, so offsets alone cannot tell them apart.
    node.kill()
    publish(roles, "b", pieces(HOURS["b"][2], range(60)) + pieces(HOURS["b"][3], [1]))
    node = roles.node("--warmup", "30m")
    node.says("b is set aside: .* was deleted and made again")
    spikewatch("reinstate", "b", *roles.common)
    aggregator.says("b is reinstated")
    publish(roles, "a", HOURS["a"][2:])
    assert venues_after(roles, 3) == venues_after(roles, 4) == {"a", "b"}
    assert node.metric("venue_set_aside") == 0

    node.process.terminate(), aggregator.process.terminate()
    node.ends(), aggregator.ends()
    assert changes(roles) == [("b", "set aside", "01:15"), ("b", "active", "02:15")]
    roles.node("--warmup", "30m").says("b resumes at offset 62(?s:.*)serving a, b")
    assert read_topic(roles.url, roles.topics.dead_letters.name) == []


def test_settings_are_free_until_a_message_a_symbol_gives_the_run_data(roles, tmp_path):
    model = "--warmup", "30m", "--k", 2
    mistaken = roles.aggregate("--k", 5)
    wait_for(lambda: mistaken.metric("aggregator_leading"))
    node = roles.node(*model)
    mistaken.ends(2)
    assert "another role was started with --k 2 (not 5)" in mistaken.output
    roles.aggregate(*model)

    minutes = pieces(BARS["a"], range(240))
    parts = [columns(minute, [column]) for minute in minutes for column in range(6)]
    publish(roles, "a", parts)
    path = save_wide(BARS["a"], tmp_path / "a.csv")
    spikewatch("replay", f"a={path}", *model, "--out", tmp_path / "whole", "--no-report")
    roles.check((tmp_path / "whole" / "estimates.jsonl").read_bytes())

    publish(roles, "a", [walk(6, 1, start=START + 1000 * HOUR)])
    node.says("a is holding batches: 1 for the missing bars from 2024-01-01T04:00:00Z")
    assert node.metric("held_batches", venue="a") == 1

    node.process.terminate()
    node.ends()
    expire(roles, roles.topics.bars("a").name, len(parts) + 1)
    node = roles.node(*model)
    wait_for(lambda: node.metric("held_batches", venue="a") == 1)
    spikewatch("retire", "a", *roles.common)
    wait_for(lambda: node.metric("held_batches") is None)


@pytest.mark.slow
@pytest.mark.parametrize("creates", ["true", "false"])
def test_a_producer_outlives_one_of_its_topics(creates, deploy, tmp_path):
    async def delete(_):
        async with administer(roles.url) as admin:
            await admin.delete_topics([roles.topics.bars("east").name])

    with cluster(tmp_path / "kafka", settings={"auto.create.topics.enable": creates}) as kafka:
        roles = deploy(kafka.url)
        roles.produce("--speed", 5000)
        node, _ = roles.node(), roles.aggregate()
        roles.reach(20)
        on_broker(roles.url, delete)
        node.says("east is set aside")
        wait_for(lambda: set(estimates(roles.out)[-1]["venues"]) == {"north", "west"})
        spikewatch("reinstate", "east", *roles.common)
        wait_for(lambda: "east" in estimates(roles.out)[-1]["venues"])


def test_retention_may_take_a_report_that_the_aggregator_holds(roles):
    fusion, far = roles.topics.fusion.name, START + 1000 * HOUR
    reports = Report("a", START, START + HOUR, None), Report("a", far, far + HOUR, None)
    write_topic(roles.url, fusion, list(map(encode, reports)))
    aggregator = roles.aggregate()
    wait_for(lambda: aggregator.metric("messages_total") == 2)
    aggregator.process.terminate()
    aggregator.ends()
    expire(roles, fusion, 2)
    aggregator = roles.aggregate()
    wait_for(lambda: aggregator.metric("aggregator_leading"))
    assert "retention has deleted reports that were held" in aggregator.output
