"""Runs that release 0.1.0 began on Kafka go on, with that release's estimates."""

import json
import shutil

import pytest

from stream.wire.topics import Topics
from tests.release.recorded import FIXTURES, RUNS, assert_agrees, fixture, load, released_estimates
from tests.support.cli import estimates, spikewatch, wait_for
from tests.support.kafka import read_topic

ANY_PORT = "--metrics", "127.0.0.1:0"


def check(url, run, out, released):
    assert_agrees(estimates(out), released)
    published = read_topic(url, Topics(run).estimates.name)
    assert published == (out / "estimates.jsonl").read_bytes().splitlines()


def test_replay_finishes_the_releases_run_in_its_folder(kafka, run_name, tmp_path):
    recorded, out = fixture("venues"), shutil.copytree(FIXTURES / "venues-half", tmp_path / "out")
    description = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(json.dumps(description | {"run": run_name}))
    load(kafka.url, run_name, recorded["half"])
    sources = [f"{venue}={FIXTURES / venue}.csv" for venue in ("east", "west")]
    where = "--broker", kafka.url, "--run", run_name, "--out", out, "--log-level", "info"

    log = spikewatch("replay", *sources, *recorded["settings"], *where).stderr

    for resumed in ("east resumes", "west resumes", "aggregator: resuming"):
        assert resumed in log
    check(kafka.url, run_name, out, released_estimates("venues"))
    assert len(read_topic(kafka.url, Topics(run_name).dead_letters.name)) == 1
    assert (out / "report.html").exists()
    events = map(json.loads, (out / "events.jsonl").read_bytes().splitlines())
    assert "warning" in [event["level"] for event in events], "the fall after the upgrade is seen"


def test_single_roles_finish_the_releases_backlog(kafka, run_name, start, tmp_path):
    recorded, out = fixture("split"), tmp_path / "out"
    load(kafka.url, run_name, recorded["half"])
    common = *recorded["settings"], "--broker", kafka.url, "--run", run_name, *ANY_PORT

    node = start("node", *common)
    aggregator = start("aggregate", *common, "--out", out, "--exit-when-done")
    aggregator.ends()

    assert "resumes at offset" in node.output
    assert "aggregator: resuming" in aggregator.output
    check(kafka.url, run_name, out, released_estimates("split"))
    assert not read_topic(kafka.url, Topics(run_name).dead_letters.name)


@pytest.mark.parametrize("run", RUNS)
def test_released_nodes_feed_this_aggregator(run, kafka, run_name, start, tmp_path):
    recorded, released, out = fixture(run), released_estimates(run), tmp_path / "out"
    topics = {name: recorded["half"][name] for name in ("settings", "context")}
    load(kafka.url, run_name, topics | {"fusion": recorded["fusion"]})
    where = "--broker", kafka.url, "--run", run_name, "--out", out, *ANY_PORT

    aggregator = start("aggregate", *recorded["settings"], *where)
    aggregator.says("aggregator: writing")
    wait_for(lambda: len(estimates(out)) >= len(released) or aggregator.process.poll() is not None)

    check(kafka.url, run_name, out, released)
    wait_for(lambda: aggregator.metric("rounds_total") == len(released))
    assert aggregator.metric("alarms_total") == sum(bool(line["alarm"]) for line in released)
    assert aggregator.metric("stress_threshold") == 3
    assert aggregator.metric("dead_letters_total") == 0
