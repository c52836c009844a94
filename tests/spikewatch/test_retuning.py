"""A replay that is resumed with other signal settings, on either broker."""

import json
from dataclasses import replace

import pytest

from stream.runtime.times import MINUTE, format_time
from tests.support.cli import estimates, refusal, spikewatch
from tests.support.market import START, save_wide, shocked, walk

CHANGES = {"threshold": "0.01", "horizon": "30m", "stress-window": "2h", "fall": "0.02"}
FLAGS = [word for name, value in CHANGES.items() for word in (f"--{name}", value)]


def end(minutes):
    return "--end", format_time(START + minutes * MINUTE)


@pytest.fixture
def replay(tmp_path, run_name):
    """Of a market that falls by 3% in its third hour, and again in its eleventh."""
    calm = replace(bars := walk(6, 780), close=bars.close**0.1)
    path = save_wide(shocked(shocked(calm, 150, 0.97), 630, 0.97), tmp_path / "bars.csv")
    common = "--run", run_name, "--warmup", "30m", "--round", "5m", "--no-report"
    return lambda out, *words: ("replay", path, *common, "--out", tmp_path / out, *words)


def read(folder, name):
    return (folder / name).read_text()


@pytest.mark.parametrize("split", [(), ("--split", 2)], ids=["whole", "split"])
def test_changes_hold_from_the_next_round_alike_on_both_brokers(replay, kafka, tmp_path, split):
    for out, broker in (("memory", "memory"), ("kafka", kafka.url)):
        words = *replay(out, *split), "--broker", broker
        spikewatch(*words, *end(480))
        before = estimates(tmp_path / out)
        assert "--threshold is 0.01 (it was 104)" in spikewatch(*words, *FLAGS).stderr

        after = estimates(tmp_path / out)
        assert after[: len(before)] == before
        assert not any(record["alarm"] for record in before[-20:])
        assert all(r["alarm"] == (r["stress"] > 0.01) for r in after[len(before) :])
        events = map(json.loads, read(tmp_path / out, "events.jsonl").splitlines())
        warned = [event["time"] for event in events if event.get("level") == "warning"]
        assert warned == [format_time(START + 631 * MINUTE)]
        run = json.loads(read(tmp_path / out, "run.json"))
        assert {c["setting"]: c["new"] for c in run["changes"]} == CHANGES
        assert {c["round"] for c in run["changes"]} == {after[len(before)]["time"]}
        assert CHANGES.items() <= run["settings"].items()
    for name in ("estimates.jsonl", "events.jsonl"):
        assert read(tmp_path / "memory", name) == read(tmp_path / "kafka", name)


def test_a_folder_remembers_every_change_and_refuses_what_cannot_change(replay, tmp_path):
    spikewatch(*replay("out", *end(300)))
    spikewatch(*replay("out", *end(600), "--threshold", 0.01, "--notify", "json://127.0.0.1:1/key"))
    spikewatch(*replay("out", "--threshold", 2000))
    text = read(tmp_path / "out", "run.json")
    changes = [(c["setting"], c["new"], c["round"][11:16]) for c in json.loads(text)["changes"]]
    assert changes == [
        ("threshold", "0.01", "05:05"),
        ("notify", "address 1 (JSON)", "05:05"),
        ("threshold", "2000", "10:05"),
        ("notify", "none", "10:05"),
    ]
    assert "127.0.0.1" not in text
    assert "start another --run beside it" in refusal(*replay("out", "--k", 2))
