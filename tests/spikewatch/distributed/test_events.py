"""`events.jsonl` does not depend on the broker, on kills or on a split."""

import json

import pytest

from stream.broker import Outgoing
from stream.broker.kafka import KafkaBroker
from stream.runtime.settings import Connection
from stream.wire.codec import encode_batch
from tests.support.cli import spikewatch, wait_for
from tests.support.kafka import read_topic
from tests.support.market import save_wide, shocked, walk


def told(folder):
    path = folder / "events.jsonl"
    return path.read_bytes() if path.exists() else b""


def events(folder):
    return [json.loads(line) for line in told(folder).splitlines()]


@pytest.fixture
def venues(tmp_path):
    """All three see a crash, and later one sees another."""
    crashed = [shocked(shocked(walk(8, 5000, n), 2000, 0.95), 2010 + n, 0.94) for n in range(3)]
    crashed[1] = shocked(crashed[1], 3500, 0.85)
    return [f"v{n}={save_wide(bars, tmp_path / f'{n}.csv')}" for n, bars in enumerate(crashed)]


@pytest.mark.parametrize("broker", ["memory", "kafka"])
def test_kills_change_no_event(broker, venues, request, start, run_name, tmp_path):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    replay = "replay", *venues, "--no-report"
    spikewatch(*replay, "--out", whole)
    assert [(e["type"], e["level"], len(e["venues"]), e["of"]) for e in events(whole)] == [
        *(("selloff", "warning", 3, 3), ("selloff", "critical", 3, 3), ("slide", "warning", 1, 3)),
        *(("selloff", "over", 3, 3), ("selloff", "warning", 1, 3), ("selloff", "over", 1, 3)),
    ]
    url = request.getfixturevalue("kafka").url if broker == "kafka" else "memory"
    again = *replay, "--broker", url, "--run", run_name, "--out", killed
    for count in (1, 4):
        running = start(*again, "--speed", 40_000, "--checkpoint-every", "300ms")
        wait_for(lambda count=count: told(killed).count(b"\n") >= count)
        running.kill()
        with (killed / "events.jsonl").open("ab") as file:
            file.write(b'{"version":1,"ty')
    spikewatch(*again)
    assert told(killed) == told(whole)
    if broker == "kafka":
        assert read_topic(url, f"spikewatch.{run_name}.events") == told(whole).splitlines()


def test_a_split_changes_no_event_and_a_private_venue_names_no_asset(venues, tmp_path):
    for name, flags in {"one": [], "split": ["--split", 4], "shy": ["--private", "all"]}.items():
        spikewatch("replay", venues[1], "--no-report", "--out", tmp_path / name, *flags)
    assert told(tmp_path / "split") == told(tmp_path / "one") != b""
    assert events(tmp_path / "shy") == [e | {"worst": {}} for e in events(tmp_path / "one")]


async def test_a_live_event_does_not_wait_for_its_round(roles):
    roles.node("--round", "1d"), roles.aggregate("--round", "1d")
    topic = roles.topics.bars("mine")
    async with KafkaBroker(roles.url, Connection()) as broker:
        await broker.create([topic])
        frames = encode_batch(shocked(walk(8, 100), 99, 0.95))
        await broker.publish([Outgoing(topic.name, frame) for frame in frames])
    (event,) = wait_for(lambda: events(roles.out))
    assert (event["time"], event["venues"]) == ("2024-01-01T01:40:00Z", ["mine"])
