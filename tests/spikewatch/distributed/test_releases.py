"""Roles and state of other releases: every order is safe, or is refused with nothing lost."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from consumers import checkpoints
from consumers.checkpoints import Checkpoint, Checkpoints
from stream.roles import agreement
from stream.roles.agreement import agree
from stream.runtime import releases, settings
from stream.runtime.errors import DataError
from stream.runtime.settings import Model
from stream.wire.codec import document
from stream.wire.topics import Topics
from tests.support.cli import environment, refusal, spikewatch
from tests.support.kafka import on_broker, read_topic, write_topic
from tests.support.market import save_wide, walk

NEWER = {"layout": releases.LAYOUT + 1, "release": "9.9"}
CLAIMS = {
    "aggregator": Model().describe(settings.AGGREGATOR),
    "node": Model().describe(settings.NODE),
    "splitting producer": {"round": "15m", "split of a": "3"},
    "producer": {"round": "15m", "split of a": "none"},
}


@pytest.fixture
def run(kafka, run_name, monkeypatch):
    """Starts a role of this release, or has one of another release say what it would."""
    monkeypatch.setattr(agreement, "_UPGRADE_SECONDS", 0.3)
    topics = Topics(run_name)

    def start(role, release="this"):
        if release == "this":
            return on_broker(kafka.url, lambda broker: agree(broker, topics, CLAIMS[role]))
        said = {"settings": CLAIMS[role]} if release == "older" else {"roles": [role], **NEWER}
        return write_topic(kafka.url, topics.settings.name, [document("settings", **said)])

    return start


@pytest.mark.parametrize(
    ("writer", "reader"), [("node", "aggregator"), ("splitting producer", "node")]
)
def test_a_role_starts_only_once_its_reader_has_been_upgraded(run, writer, reader):
    run(reader, "older"), run(writer, "older")
    with pytest.raises(DataError, match=f"upgrade and start the {reader} first"):
        run(writer)
    run(reader)
    assert run(writer).claims.get("weights", "default") == "default"


def test_plain_bars_may_come_from_any_release(run):
    run("node", "older")
    assert run("producer").claims["split of a"] == "none"


def test_a_role_refuses_what_a_newer_one_wrote_but_may_write_to_it(run):
    run("aggregator", "newer")
    run("node")
    with pytest.raises(DataError, match=r"the aggregator of run .* Spikewatch 9\.9"):
        run("aggregator")
    run("node", "newer")
    with pytest.raises(DataError, match=r"the node of run .* Spikewatch 9\.9"):
        run("node")


@pytest.mark.parametrize(
    ("name", "newer", "words"), [("STAMP", NEWER, "Spikewatch 9.9"), ("VERSION", 2, "version 2")]
)
@pytest.mark.parametrize("venue", [None, "a"])
def test_a_newer_checkpoint_is_refused_and_left_whole(
    roles, monkeypatch, venue, name, newer, words
):
    topic = roles.topics.checkpoints(venue)
    monkeypatch.setattr(checkpoints, name, newer)
    (message,) = Checkpoints(None, topic.name).messages(Checkpoint(5, {"unknown": 1}, {}))
    write_topic(roles.url, topic.name, [message.value], message.key)
    write_topic(roles.url, roles.topics.bars("a").name, [])
    role = roles.node() if venue else roles.aggregate()
    role.ends(1)
    assert f"{topic.name} is from a newer release" in role.output
    assert words in role.output
    assert read_topic(roles.url, topic.name) == [message.value]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("estimates", [True, False])
def test_a_newer_folder_is_refused_and_left_whole(tmp_path, estimates):
    out, path = tmp_path / "out", save_wide(walk(6, 120), tmp_path / "a.csv")
    replay = "replay", path, "--warmup", "30m", "--run", "one", "--out", out, "--no-report"
    spikewatch(*replay)
    (out / "run.json").write_text(json.dumps(json.loads((out / "run.json").read_text()) | NEWER))
    if not estimates:
        (out / "estimates.jsonl").unlink()
    before = contents(out)
    for words in (replay, ("report", out))[: 1 + estimates]:
        assert "run.json is from a newer release, Spikewatch 9.9" in refusal(*words, status=1)
    assert contents(out) == before


@pytest.fixture
def old(roles, tmp_path):
    """Runs a role of release 0.2.0 itself, from the repository's history."""
    folder, root = tmp_path / "0.2.0", Path(__file__).parents[3]
    archive = subprocess.run(["git", "archive", "337aec3"], cwd=root, capture_output=True)
    if archive.returncode:
        pytest.skip("the repository's history is not here")
    folder.mkdir()
    subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)

    def role(*words):
        command = [sys.executable, "-m", "spikewatch", *map(str, words), *roles.common]
        variables = environment(PYTHONPATH=str(folder), **roles.variables)
        return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)

    return role


@pytest.mark.slow
def test_release_0_2_0_is_waited_for_and_then_cannot_come_back(roles, old):
    aggregate = "aggregate", "--out", roles.out, "--exit-when-done"
    assert not old("replay", *_history(roles), "--out", roles.out).returncode
    early = roles.node()
    early.ends(1)
    assert "upgrade and start the aggregator first" in early.output

    node, aggregator = roles.node(), roles.aggregate()
    node.says("a resumes"), aggregator.says("resuming after")
    for role in (node, aggregator):
        role.process.terminate()
        role.ends()
    before = contents(roles.out)
    for words in (aggregate, ("node",), ("replay", *_history(roles), "--out", roles.out)):
        done = old(*words)
        assert (done.returncode, "of Spikewatch 0.3; install" in done.stderr) == (2, True)
    assert contents(roles.out) == before


def _history(roles):
    return [f"a={save_wide(walk(6, 1600), roles.out.parent / 'a.csv')}"]
