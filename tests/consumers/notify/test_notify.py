"""`--notify` and `--ping`, as commands."""

import pytest

from tests.support.cli import refusal, spikewatch
from tests.support.receivers import SECRET


def told(hook):
    """How many events the messages hold."""
    return sum(1 + got["message"].count("\nAlso: ") for got in hook.got)


def test_the_command_tests_each_address(hook):
    hook.statuses += [200, 403]
    done = spikewatch("notify", "--notify", hook.url, "--notify", hook.url + "?a=b,c", status=1)
    assert [got["title"] for got in hook.got + hook.refused] == ["[Test] Spikewatch"] * 2
    assert "address 1" in done.stdout
    assert "address 2 (JSON): HTTP status 403" in done.stderr
    assert SECRET not in done.stdout + done.stderr


@pytest.mark.parametrize("words", [("notify", "--notify"), ("notify",), ("replay",)])
def test_a_wrong_or_misplaced_address_is_not_quoted(words):
    assert SECRET not in refusal(*words, f"nosuch://{SECRET}")


def test_a_replay_sends_every_event_before_it_exits_and_keeps_no_address(hook, tmp_path):
    words = ("--days", 3, "--fall", "0.5%", "--out", tmp_path, "--log-level", "debug")
    done = spikewatch("demo", *words, "--no-report", SPIKEWATCH_NOTIFY=hook.url)
    assert told(hook) == len((tmp_path / "events.jsonl").read_text().splitlines()) > 0
    assert all(got["title"].startswith("[Replay]") for got in hook.got)
    assert SECRET not in done.stdout + done.stderr
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.iterdir())


def test_on_kafka_a_second_start_repeats_nothing(hook, kafka, run_name, tmp_path):
    words = ("demo", "--days", 3, "--fall", "0.5%", "--out", tmp_path, "--no-report")
    for _ in range(2):
        spikewatch(*words, "--broker", kafka.url, "--run", run_name, "--notify", hook.url)
        assert told(hook) == len((tmp_path / "events.jsonl").read_text().splitlines()) > 0
