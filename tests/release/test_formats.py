"""Release 0.1.0's messages, checkpoints and run folder still open."""

import json
import shutil

import numpy as np
import pytest

from producers.encoder import Progress
from spikewatch.cli import main
from stream.wire.codec import Fields, decode_context, decode_for_aggregator, decode_for_node, unpack
from tests.release.observing import series
from tests.release.recorded import FIXTURES, RUNS, assert_agrees, fixture, released_estimates, value
from tests.support.cli import estimates, spikewatch

READERS = {
    "bars": decode_for_node,
    "fusion": lambda raw: decode_for_aggregator(raw, 2),
    "context": decode_context,
    "progress": Progress.decode,
    "checkpoints": lambda raw: unpack(unpack(raw)["data"].tobytes())["seen"],
    "settings": lambda raw: Fields.parse(raw).get("settings", dict),
    "estimates": lambda raw: Fields.parse(raw).get("time", str),
    "dead-letters": lambda raw: Fields.parse(raw).get("reason", str),
}


@pytest.mark.parametrize("kind", READERS)
def test_every_recorded_message_opens(kind):
    messages = [
        value(record)
        for run in RUNS
        for topic, records in fixture(run)["half"].items()
        for record in records
        if topic.partition(".")[0] == kind and record.get("text") != "not a message"
    ]
    assert messages
    for message in messages:
        assert READERS[kind](message) is not None


def test_plain_bars_open():
    bars = decode_for_node((FIXTURES / "plain-bars.json").read_bytes())
    assert (bars.symbols, bars.start, bars.interval) == (tuple("ABCDE"), 1704067200000, 300_000)
    np.testing.assert_array_equal(bars.close, [[100, 100, 100, np.nan, np.nan]])


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "venues-whole", tmp_path / "run")


def test_a_released_folder_gets_a_report(folder):
    assert main(["report", str(folder)]) == 0
    assert "east" in (folder / "report.html").read_text("utf-8")


def test_a_released_folder_gives_the_same_series(folder, tmp_path):
    path = tmp_path / "metrics.txt"
    assert main(["history", str(folder), "--openmetrics", str(path)]) == 0
    assert_agrees(series(path), fixture("surface")["series"], "series")


def test_the_same_bars_give_the_same_estimates_and_settings(tmp_path):
    sources = [f"{venue}={FIXTURES / venue}.csv" for venue in ("east", "west")]
    settings = fixture("venues")["settings"]
    spikewatch("replay", *sources, *settings, "--out", tmp_path, "--no-report")
    assert_agrees(estimates(tmp_path), released_estimates("venues"))
    ours, released = (
        json.loads((path / "run.json").read_text())["settings"]
        for path in (tmp_path, FIXTURES / "venues-whole")
    )
    assert_agrees(ours, released, "settings")


def test_a_released_folder_is_finished_on_the_memory_broker(tmp_path):
    folder = shutil.copytree(FIXTURES / "venues-half", tmp_path / "run")
    before = (folder / "estimates.jsonl").read_bytes()
    sources = [f"{venue}={FIXTURES / venue}.csv" for venue in ("east", "west")]
    words = "--run", json.loads((folder / "run.json").read_text())["run"], "--out", folder
    spikewatch("replay", *sources, *fixture("venues")["settings"], *words, "--no-report")
    assert (folder / "estimates.jsonl").read_bytes().startswith(before)
    assert_agrees(estimates(folder), released_estimates("venues"))
