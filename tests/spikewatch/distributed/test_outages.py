"""Brokers that die, lose data, or were never there."""

import json
from contextlib import suppress

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from deploy.kafka.local import free_ports
from stream.broker import Keep, Outgoing, Topic, scan
from stream.runtime.errors import BrokerUnavailableError
from tests.support.cli import estimates, refusal, wait_for
from tests.support.kafka import administer, cluster, on_broker, read_topic


def test_a_broker_that_is_killed_and_restarted_changes_no_byte(deploy, undisturbed, tmp_path):
    with cluster(tmp_path / "kafka") as kafka:
        roles = deploy(kafka.url)
        producer = roles.produce("--speed", 10_000, "--log-format", "json")
        running = [producer, roles.node(), roles.aggregate()]
        roles.reach(20)
        assert [role.get("/health")[0] for role in running] == [200] * 3
        kafka.kill(0)
        for role in running:
            role.says("retrying in")
            assert role.get("/health")[0] == 503
            assert role.metric("broker_up") == 0
        kafka.start(0)
        roles.reach(len(estimates(roles.out)) + 20)
        for role in running[1:]:
            wait_for(lambda role=role: role.get("/health")[0] == 200)
            assert role.metric("broker_errors_total") >= 1
        producer.kill()
        assert {"info", "warning"} == {json.loads(x)["level"] for x in producer.output.splitlines()}
        roles.produce().ends()
        roles.check(undisturbed)


@pytest.mark.slow
@pytest.mark.parametrize("victim", range(3))
def test_the_death_of_one_of_three_brokers_changes_no_byte(deploy, undisturbed, tmp_path, victim):
    with cluster(tmp_path / "kafka", nodes=3) as kafka:
        roles = deploy(kafka.url)
        roles.produce("--speed", 20_000), roles.node(), roles.node(), roles.aggregate()
        roles.reach(50)
        kafka.kill(victim)
        roles.check(undisturbed)


@pytest.mark.parametrize("words", [["node"], ["aggregate"], ["produce", "synthetic"], ["demo"]])
def test_an_unreachable_broker_is_one_clear_line(words, tmp_path):
    url = f"kafka://127.0.0.1:{free_ports(1)[0]}"
    line = refusal(*words, "--broker", url, status=1, SPIKEWATCH_OUT=str(tmp_path / "out"))
    assert url in line
    assert "Connection refused" in line
    assert not (tmp_path / "out").exists()


def test_resuming_with_other_settings_is_refused_by_every_role(roles):
    roles.produce("--end", "2000-01-03").ends()
    roles.node()
    roles.aggregate("--exit-when-done").ends()
    before = (roles.out / "estimates.jsonl").read_bytes()
    assert "--k 3 (not 2)" in refusal("node", *roles.common, "--k", 2)
    assert "--round 15m (not 5m)" in refusal("produce", "synthetic", *roles.common, "--round", "5m")
    words = "aggregate", *roles.common, "--out", roles.out, "--overwrite", "--method", "paper"
    assert "--method robust (not paper)" in refusal(*words)
    assert (roles.out / "estimates.jsonl").read_bytes() == before


def test_a_venue_whose_bars_retention_took_is_set_aside_unless_asked_to_skip_them(roles):
    roles.produce().ends()
    topic = roles.topics.bars("east").name

    async def delete(_):
        async with administer(roles.url) as admin:
            await admin.delete_records({TopicPartition(topic, 0): RecordsToDelete(4)})

    on_broker(roles.url, delete)
    node = roles.node()
    node.says(f"east is set aside: retention has deleted offsets 0 to 3 of {topic}")
    roles.aggregate("--exit-when-done").ends()
    assert {name for record in estimates(roles.out) for name in record["venues"]} == {
        "north",
        "west",
    }
    node.kill()

    roles.produce("--end", "2000-01-12").ends()
    roles.node("--skip-lost")
    wait_for(lambda: read_topic(roles.url, roles.topics.fusion.name)[-1].count(b'"leg":2'))
    roles.aggregate()
    wait_for(lambda: estimates(roles.out)[-1]["time"] == "2000-01-12T00:00:00Z")
    assert set(estimates(roles.out)[-1]["venues"]) == {"east", "north", "west"}
    assert read_topic(roles.url, roles.topics.dead_letters.name) == []


def test_a_commit_whose_mark_a_crash_lost_is_seen_by_the_next_writer(tmp_path):
    log = tmp_path / "node-1/estimates-0" / f"{0:020}.log"

    async def commit(broker):
        await broker.create([Topic("estimates", Keep.ALL)])
        async with broker.writer("aggregator", ["estimates"]) as writer:
            await writer.commit([Outgoing("estimates", b"last")])

    async def read(broker):
        return [record.value async for record in scan(broker, "estimates")]

    async def resume(broker):
        async with broker.writer("aggregator", ["estimates"]):
            return await read(broker)

    def once_it_answers(work):
        for _ in range(5):
            with suppress(BrokerUnavailableError):
                return on_broker(kafka.url, work)
        return on_broker(kafka.url, work)

    with cluster(tmp_path) as kafka:
        on_broker(kafka.url, commit)
        assert once_it_answers(resume) == [b"last"]
        kafka.kill(0)
        # The record ends with a byte that counts its headers. Only marks come after it.
        stored = log.read_bytes()
        log.write_bytes(stored[: stored.index(b"last") + len(b"last") + 1])
        kafka.start(0)
        assert once_it_answers(read) == []
        assert once_it_answers(resume) == [b"last"]
