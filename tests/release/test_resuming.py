"""Runs that release 0.2.0 stopped in the middle of a sell-off go on, on a real Kafka.

On complete bars they go on to the release's own figures. Later releases corrected results on
sessions and daily bars, so those runs need only go on without a break.
"""

import json
import shutil

import pytest

import spikewatch as package
from spikewatch.cli import main
from stream.wire.topics import Topics
from tests.release.observing import series, served, webhook
from tests.release.recorded import RELEASES, assert_agrees, fixture, load
from tests.support.cli import estimates, spikewatch, wait_for
from tests.support.kafka import read_topic

RELEASE = "0.2.0"
SURFACE = fixture("surface", RELEASE)
COMPLETE = ("coins", "returns", "split")
CORRECTED = ("shares", "daily", "weekly")
ANY_PORT = "--metrics", "127.0.0.1:0"


def selloffs(folder):
    events = map(json.loads, (folder / "events.jsonl").read_bytes().splitlines())
    return [event for event in events if event["type"] == "selloff"]


class Stopped:
    """A recorded run as the release left it: its topics on `url`, and its folder at `out`."""

    def __init__(self, market, url, run, out, unread=()):
        self.market, self.url, self.topics, self.out = market, url, Topics(run), out
        self.folder = RELEASES / RELEASE / market
        self.recorded = recorded = fixture(f"{market}/topics", RELEASE)
        self.flags = *recorded["settings"], "--broker", url, "--run", run
        self.released = estimates(self.folder / "whole")

        lines = (self.folder / "whole/estimates.jsonl").read_text().splitlines()
        topics = dict(recorded["half"])
        topics["estimates"] = [
            {"key": str(number), "text": lines[number]} for number in range(recorded["rounds"])
        ]
        for topic, records in recorded["later"].items():
            if topic.startswith(unread):
                topics[topic] = topics[topic] + records
        load(url, run, topics)

        out.mkdir()
        self.before = {
            f"{name}.jsonl": "".join(record["text"] + "\n" for record in topics[name])
            for name in ("estimates", "events", "context")
        }
        for name, text in self.before.items():
            (out / name).write_text(text)
        description = json.loads((self.folder / "run-half.json").read_text())
        (out / "run.json").write_text(json.dumps(description | {"run": run}))

    def wait_for_the_end(self, aggregator):
        def ended():
            times = [estimate["time"] for estimate in estimates(self.out)]
            return self.released[-1]["time"] in times or aggregator.process.poll() is not None

        wait_for(ended)

    def check(self, nights_foreseen=True):
        for name, topic in (("estimates", self.topics.estimates), ("events", self.topics.events)):
            written = (self.out / f"{name}.jsonl").read_bytes()
            assert written.decode().startswith(self.before[f"{name}.jsonl"])
            assert read_topic(self.url, topic.name) == written.splitlines()
        assert not read_topic(self.url, self.topics.dead_letters.name)

        ours, events = estimates(self.out), selloffs(self.out)
        released_events = selloffs(self.folder / "whole")
        if self.market in COMPLETE:
            assert_agrees(ours, self.released, within=1e-6)
            assert_agrees(events, released_events, "events", within=1e-3)
        else:
            assert_continues(ours, self.released, nights_foreseen)
            assert [(e["episode"], e["level"]) for e in events] == [
                (e["episode"], e["level"]) for e in released_events
            ]


def assert_continues(ours, released, nights_foreseen=True):
    """No round is lost, nothing has to be learnt again, and the main figures do not jump."""
    assert [estimate["time"] for estimate in ours] == [estimate["time"] for estimate in released]
    for new, old in zip(ours, released, strict=True):
        forgotten = [key for key in old if old[key] is not None and new[key] is None]
        assert not forgotten, old["time"]
        kept = ("assets", "fragility", "value_at_risk", "expected_shortfall")
        if not nights_foreseen and old["time"].endswith("T20:00:00Z"):
            kept = kept[:2]  # the release's nodes report no closures, as the upgrade steps say
        assert_agrees(new, {key: old[key] for key in kept if old[key]}, old["time"], within=0.2)
        assert new["spikes"][0] == pytest.approx(old["spikes"][0], rel=0.3), old["time"]


@pytest.fixture
def stopped(kafka, run_name, tmp_path):
    return lambda market, **more: Stopped(market, kafka.url, run_name, tmp_path / "out", **more)


@pytest.mark.parametrize("market", [*COMPLETE, *CORRECTED])
def test_a_replay_is_finished_and_nobody_is_told_anything_twice(market, stopped):
    run = stopped(market)
    sources = [f"{path.stem}={path}" for path in sorted(run.folder.glob("*.csv"))]
    words = "replay", *sources, *run.recorded["source"], *run.flags, "--out", run.out
    with webhook() as hook:
        log = spikewatch(*words, "--notify", hook.url, "--log-level", "info").stderr

    assert "resumes at offset" in log
    assert "aggregator: resuming" in log
    run.check()
    assert (run.out / "report.html").exists()
    told = run.recorded["notified"]
    assert not set(told["half"]) & set(hook.titles)
    if told["later"]:
        assert any("sell-off over" in title.lower() for title in hook.titles), hook.titles


@pytest.mark.parametrize("market", ["returns", "split"])
def test_a_released_producer_feeds_these_roles(market, stopped, start):
    run = stopped(market, unread="bars")
    start("node", *run.flags, *ANY_PORT)
    run.wait_for_the_end(start("aggregate", *run.flags, "--out", run.out, *ANY_PORT))
    run.check()


@pytest.mark.parametrize("market", ["coins", "shares"])
def test_released_nodes_feed_this_aggregator_which_serves_all_that_it_did(market, stopped, start):
    run = stopped(market, unread="fusion")
    aggregator = start("aggregate", *run.flags, "--out", run.out, *ANY_PORT)
    run.wait_for_the_end(aggregator)
    run.check(nights_foreseen=False)
    if market == "coins":
        wait_for(lambda: aggregator.metric("finished"))
        assert_agrees(served(aggregator), SURFACE["served"], "served")


@pytest.mark.parametrize("market", [*COMPLETE, *CORRECTED])
def test_a_folder_gets_a_report(market, tmp_path):
    folder = shutil.copytree(RELEASES / RELEASE / market / "whole", tmp_path / "run")
    assert main(["report", str(folder)]) == 0
    assert "east" in (folder / "report.html").read_text("utf-8")


def test_a_folder_gives_the_same_series(tmp_path):
    folder, path = RELEASES / RELEASE / "coins/whole", tmp_path / "metrics.txt"
    assert main(["history", str(folder), "--openmetrics", str(path)]) == 0
    assert_agrees(series(path), SURFACE["series"], "series")


def test_a_folder_gives_the_same_tables():
    run = package.read_run(RELEASES / RELEASE / "coins/whole")
    assert set(SURFACE["attributes"]) <= set(dir(run))
    for name, columns in SURFACE["columns"].items():
        assert set(columns) <= set(getattr(run, name)), name


def finish_without_kafka(market, out, status):
    """Replay into the folder that the release left. Returns its lines before, and the output."""
    folder, recorded = RELEASES / RELEASE / market, fixture(f"{market}/topics", RELEASE)
    lines = (folder / "whole/estimates.jsonl").read_bytes().splitlines(keepends=True)
    (out / "estimates.jsonl").write_bytes(before := b"".join(lines[: recorded["rounds"]]))
    shutil.copy(folder / "run-half.json", out / "run.json")
    sources = [f"{path.stem}={path}" for path in sorted(folder.glob("*.csv"))]
    words = *recorded["settings"], "--run", market, "--out", out, "--no-report"
    return before, spikewatch("replay", *sources, *words, status=status).stderr


@pytest.mark.parametrize("market", ["coins", "daily"])
def test_a_folder_is_finished_on_the_memory_broker(market, tmp_path):
    before, _ = finish_without_kafka(market, tmp_path, status=0)
    assert (tmp_path / "estimates.jsonl").read_bytes().startswith(before)
    assert_continues(estimates(tmp_path), estimates(RELEASES / RELEASE / market / "whole"))


def test_a_folder_whose_results_are_corrected_is_refused_there_and_left_whole(tmp_path):
    before, said = finish_without_kafka("shares", tmp_path, status=1)
    assert "add --overwrite" in said
    assert (tmp_path / "estimates.jsonl").read_bytes() == before
    description = RELEASES / RELEASE / "shares/run-half.json"
    assert (tmp_path / "run.json").read_bytes() == description.read_bytes()
