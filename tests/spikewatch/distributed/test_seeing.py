"""What an operator is shown of a live publisher that goes wrong, by the real clock."""

import json
import sys
from dataclasses import replace

import pytest

from stream.runtime.times import DAY, HOUR, MINUTE, SECOND, format_time, now
from stream.wire.codec import encode_batch
from tests.support import cli
from tests.support.cli import wait_for
from tests.support.kafka import cluster, read_topic, write_topic
from tests.support.market import pieces, shocked, walk


@pytest.fixture
def hurried(monkeypatch):
    def command(*words):
        return [sys.executable, "-m", "tests.support.hurried", *map(str, words)]

    monkeypatch.setattr(cli, "command", command)


def publish(roles, venue, *batches):
    frames = [frame for bars in batches for frame in encode_batch(bars)]
    write_topic(roles.url, roles.topics.bars(venue).name, frames)


def latest(aggregator):
    return json.loads(aggregator.get("/latest")[1])


def conditions(aggregator):
    return {name: venue["condition"] for name, venue in latest(aggregator)["venues"].items()}


def test_a_bar_from_the_future_is_named_and_the_crash_behind_it_is_told(roles):
    minute = now() // MINUTE * MINUTE
    calm, crash = pieces(shocked(walk(6, 90, start=minute - 90 * MINUTE), 87, 0.9), [87])
    publish(roles, "a", calm, walk(6, 1, start=minute + 3 * MINUTE))
    node, aggregator = roles.node("--warmup", "30m"), roles.aggregate("--grace", "1s")
    node.says("a is holding batches: 1 for being stamped .*, ahead of the clock")
    publish(roles, "a", *pieces(crash, range(3)))
    wait_for(lambda: latest(aggregator)["events"].get("selloff"))
    assert latest(aggregator)["answers"]["breaking"]["tone"] in ("warn", "bad")
    (letter,) = map(json.loads, read_topic(roles.url, roles.topics.dead_letters.name))
    assert f"{format_time(minute + 4 * MINUTE)}, which was in the future" in letter["reason"]
    assert node.metric("duplicate_messages_total") == 0


def test_silence_after_an_outage_and_a_publisher_a_day_behind_are_blindness(roles, hurried):
    roles.common += ["--round", "2s", "--warmup", "24s"]
    node, aggregator = roles.node(), roles.aggregate("--grace", "1s")
    wait_for(lambda: aggregator.metric("aggregator_leading") and node.metric("healthy"))

    def recent(ago, count=100):
        bars = walk(6, count, start=(now() - ago) // 2000 * 2000 - count * SECOND)
        return replace(bars, interval=SECOND)

    # Yesterday it stopped at this time of day too, for six hours.
    last = recent(0)
    publish(roles, "a", recent(DAY), recent(DAY - 6 * HOUR), last)
    publish(roles, "b", recent(DAY))
    wait_for(lambda: conditions(aggregator).get("b") == "behind")
    assert "b are old. The publisher or the worker is behind" in aggregator.get("/health")[1]
    wait_for(lambda: conditions(aggregator)["a"] == "silent")

    seen = latest(aggregator)
    assert (seen["sees"], seen["venues"]["a"]["unseen_since"]) == (False, format_time(last.end))
    assert seen["answers"]["breaking"]["short"] == "Cannot tell"
    assert (aggregator.metric("venue_closed"), aggregator.metric("venue_unseen")) == (0, 2)
    assert seen["blindness"] in aggregator.get("/health")[1]
    assert seen["blindness"] in json.loads(aggregator.get("/status")[1])["troubles"]
    aggregator.says("Monitor is blind. Since")
    node.kill()
    wait_for(lambda: conditions(aggregator) == {"a": "no worker", "b": "no worker"})


@pytest.mark.slow
def test_an_outage_of_the_broker_is_dated_from_its_start(deploy, hurried, tmp_path):
    with cluster(tmp_path / "kafka") as kafka:
        roles = deploy(kafka.url)
        roles.common += ["--round", "1h", "--warmup", "30m"]
        publish(roles, "a", walk(6, 90, start=now() // MINUTE * MINUTE - 90 * MINUTE))
        _, aggregator = roles.node(), roles.aggregate()
        wait_for(lambda: latest(aggregator)["sees"])
        kafka.kill(0)
        killed = format_time(now())
        aggregator.says("Monitor is blind. Since .* The aggregator cannot reach Kafka")
        assert latest(aggregator)["venues"]["a"]["unseen_since"] <= killed
        assert "broker is back" not in aggregator.output
        kafka.start(0)
        aggregator.says("the broker is back(?s:.*)Monitor sees again")


def test_a_setting_given_to_the_wrong_role_is_named_and_the_one_in_force_is_shown(roles):
    node = roles.node("--warmup", "30m", "--slide", "5%", "--threshold", 9, "--horizon", "2h")
    words = "--fall", "2%", "--slide", "5%", "--horizon", "2h", "--limit", 500
    aggregator = roles.aggregate(*words)
    publish(roles, "a", walk(6, 120))
    roles.reach(1)
    aggregator.says("--fall 0.02 is a setting of the node workers, where 0.04 is in force")
    node.says("--threshold 9 is a setting of the aggregator, where 60 is in force")
    aggregator.says("--limit is on a book's value at risk, and no worker has a --book")
    assert (aggregator.output + node.output).count("is in force") == 2

    def shown(*flags):
        settings = json.loads((roles.out / "run.json").read_text())["settings"]
        return [settings[flag] for flag in flags]

    wait_for(lambda: shown("fall", "slide", "warmup", "threshold") == ["0.04", "0.05", "30m", "60"])
    node.kill(), aggregator.kill()
    roles.node("--warmup", "30m", "--fall", "3%"), roles.aggregate(*words)
    publish(roles, "a", pieces(walk(6, 150), [120])[1])
    wait_for(lambda: shown("fall", "slide", "warmup") == ["0.03", "0.08", "30m"])


def test_a_takeover_is_no_outage_of_the_broker(roles, tmp_path):
    first = roles.aggregate()
    wait_for(lambda: first.metric("aggregator_leading"))
    roles.aggregate(out=tmp_path / "second")
    first.says("standing by")
    assert (latest(first)["leading"], latest(first)["sees"]) == (False, False)
    assert first.metric("broker_errors_total") == 0
    assert "broker is back" not in first.output
