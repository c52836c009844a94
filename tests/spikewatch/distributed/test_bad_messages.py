"""Bad messages on every topic stop nothing and change nothing."""

import base64
import json
from dataclasses import replace

import numpy as np
import orjson
from aiokafka import AIOKafkaProducer

from stream.runtime.times import DAY, MINUTE, now, parse_time
from stream.wire.codec import encode_batch, pack
from tests.support.cli import wait_for
from tests.support.kafka import on_broker, read_topic, write_topic
from tests.support.market import walk

GARBAGE = [b"", b"\xff\x00\xfe", b"[]", b'{"version":1}', b'{"version":99,"type":"bars"}']
OVERSIZED = b"x" * 1_040_000


def changed(raw, **changes):
    return orjson.dumps(orjson.loads(raw) | changes)


def bad_bars(good):
    plain = {"version": 1, "type": "bars", "symbols": ["A", "B"], "interval": "1m"}
    plain = orjson.dumps(plain | {"start": "2000-01-05", "close": [[1, 2]]})
    bars = walk(3, 5, start=parse_time("2000-01-05"))
    rows = {"version": 1, "type": "rows", "symbols": ["A"], "start": bars.start, "end": bars.end}
    rows |= {"times": np.array([bars.start]), "market": np.zeros(1)}
    return [
        good[: len(good) // 2],
        changed(plain, close=[[1, 2, 3]]),
        changed(plain, close=[[1, -2]]),
        plain.replace(b"[[1,", b"[[NaN,"),
        changed(plain, interval="7m"),
        changed(plain, start=(now() + DAY) // MINUTE * MINUTE),
        *encode_batch(replace(bars, close=bars.close * np.inf)),
        pack(rows | {"values": np.array([[np.nan]])}),
    ]


def bad_reports(good):
    estimate, later = orjson.loads(good)["estimate"], parse_time("2000-01-09")
    soon = changed(good, start=later, end=later + 15 * MINUTE)
    return [
        good[:-9],
        changed(soon, estimate=estimate | {"spikes": [1.0]}),
        changed(soon, estimate=estimate | {"spikes": [None, 1.0, 1.0]}),
        changed(soon, estimate=estimate | {"noise": 1e300}),
        changed(soon, version=2),
        changed(soon, end=later + 7),
        changed(soon, end=parse_time("2400-01-01")),
    ]


def test_bad_messages_on_every_topic_leave_the_estimates_unchanged(roles, undisturbed):
    url, topics = roles.url, roles.topics
    roles.produce("--end", "2000-01-04").ends()
    node, aggregator = roles.node(), roles.aggregate("--exit-when-done")
    aggregator.ends()
    node.kill()

    bars, fusion = topics.bars("north").name, topics.fusion.name
    batches, reports = read_topic(url, bars), read_topic(url, fusion)
    report = next(raw for raw in reports if b'"spikes"' in raw)
    ahead = changed(report, start=parse_time("2001-01-01"), end=parse_time("2001-01-01T00:15"))
    bad = {
        bars: [*GARBAGE, OVERSIZED, *bad_bars(batches[1])],
        fusion: [*GARBAGE, OVERSIZED, *bad_reports(report), ahead],
        topics.context.name: GARBAGE,
    }
    for topic, values in bad.items():
        write_topic(url, topic, values)
    write_topic(url, bars, batches[::-1])
    write_topic(url, fusion, reports[:50][::-1])
    for other in (
        topics.settings,
        topics.progress,
        topics.checkpoints(),
        topics.checkpoints("east"),
    ):
        write_topic(url, other.name, [*GARBAGE, batches[1][:100]], key=b"0/0")

    async def tombstone(_):
        async with AIOKafkaProducer(bootstrap_servers=url[8:]) as producer:
            await producer.send_and_wait(fusion, None, b"key")

    on_broker(url, tombstone)
    bad[fusion].append(b"")

    roles.produce().ends()
    node, aggregator = roles.node(), roles.aggregate()
    roles.check(undisturbed)
    letters = [json.loads(raw) for raw in read_topic(url, topics.dead_letters.name)]
    assert all(letter["reason"] for letter in letters)
    for topic, values in bad.items():
        kept = [base64.b64decode(x["base64"]) for x in letters if x["topic"] == topic]
        assert sorted(kept) == sorted(value[:700_000] for value in values)
    assert node.metric("dead_letters_total", venue="north") == len(bad[bars])
    assert node.metric("duplicate_messages_total", venue="north") >= 3
    wait_for(lambda: aggregator.metric("dead_letters_total") == len(letters) - len(bad[bars]))
    assert aggregator.metric("duplicate_messages_total") >= 40


def test_strays_on_the_estimates_topic_stay_out_of_a_refilled_file(roles, undisturbed, tmp_path):
    roles.produce("--end", "2000-01-04").ends()
    roles.node()
    roles.aggregate("--exit-when-done").ends()
    write_topic(roles.url, roles.topics.estimates.name, [*GARBAGE, undisturbed.splitlines()[5]])
    roles.produce().ends()
    roles.aggregate(out=tmp_path / "new")
    roles.reach(undisturbed.count(b"\n"), tmp_path / "new")
    assert (tmp_path / "new" / "estimates.jsonl").read_bytes() == undisturbed
