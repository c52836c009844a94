"""Reading the fixtures that `make.py` recorded from each release."""

import base64
import json
from pathlib import Path

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from stream.broker import Keep, Outgoing, Topic
from stream.wire.topics import Topics
from tests.support.kafka import administer, on_broker

RELEASES = Path(__file__).parent / "fixtures"
FIXTURES = RELEASES / "0.1.0"
RUNS = ("venues", "split")
_ESTIMATES = {"venues": "venues-whole/estimates.jsonl", "split": "split-estimates.jsonl"}


def fixture(name, release="0.1.0"):
    return json.loads((RELEASES / release / f"{name}.json").read_text("utf-8"))


def value(record):
    return base64.b64decode(record["base64"]) if "base64" in record else record["text"].encode()


def load(url, run, topics):
    """Put recorded topics on a broker. Queues and events get the offsets that they had."""
    name = Topics(run).name
    compacted = ("checkpoints", "progress", "notified", "heartbeats", "watchdog")

    async def work(broker):
        await broker.create(
            [Topic(name(t), Keep.LATEST if t.startswith(compacted) else Keep.ALL) for t in topics]
        )
        expired = {}
        for topic, records in topics.items():
            if records and topic.startswith(("bars", "fusion", "events")):
                first = records[0].get("offset", 0)
                # The events' offsets may have gaps, where transactions ended, but none do here.
                assert records[-1].get("offset", len(records) - 1) == first + len(records) - 1
                await broker.publish([Outgoing(name(topic), b"")] * first)
                expired[TopicPartition(name(topic), 0)] = RecordsToDelete(first)
            await broker.publish(
                [Outgoing(name(topic), value(r), r["key"] and r["key"].encode()) for r in records]
            )
        async with administer(url) as admin:
            await admin.delete_records(expired)

    on_broker(url, work)


def released_estimates(run):
    return [json.loads(line) for line in (FIXTURES / _ESTIMATES[run]).read_bytes().splitlines()]


def assert_agrees(ours, released, where="estimates", within=1e-9):
    """All that the release said is still said. There may be new keys."""
    if isinstance(released, dict):
        assert released.keys() <= ours.keys(), where
        for key, item in released.items():
            assert_agrees(ours[key], item, f"{where}.{key}", within)
    elif isinstance(released, list):
        assert len(ours) == len(released), where
        for index, item in enumerate(released):
            assert_agrees(ours[index], item, f"{where}[{index}]", within)
    elif isinstance(released, float):
        assert ours == pytest.approx(released, rel=within, abs=1e-9), where
    else:
        assert ours == released, where
