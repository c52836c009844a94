"""The command line on made-up bars: its help, its summary and its refusals."""

import json
import os
import pty
import re
import shlex
import socket
import subprocess
from contextlib import suppress
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from spikewatch.cli import COMMANDS, main
from stream.runtime.errors import SpikewatchError
from stream.runtime.times import HOUR
from tests.support.cli import command, environment, estimates, refusal, spikewatch
from tests.support.market import save_wide, walk


@pytest.fixture(scope="module")
def bars(tmp_path_factory):
    return save_wide(walk(6, 1800), tmp_path_factory.mktemp("bars") / "bars.csv")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_and_their_flags_exist(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    examples = import_module(f"spikewatch.cli.{name}").__doc__
    options = capsys.readouterr().out.partition("\noptions:")[2]
    ours = re.findall(rf"^  spikewatch {name}\b.*", examples, re.M)
    assert ours
    for flag in {word for line in ours for word in shlex.split(line) if word.startswith("--")}:
        assert re.search(rf"^  {flag}\b", options, re.M), flag


def test_the_demo_says_that_it_is_synthetic_finds_its_episode_and_covers_the_truth(tmp_path):
    done = spikewatch("demo", cwd=tmp_path)
    (out,) = (tmp_path / "runs").iterdir()
    for part in ("synthetic", "1 episode", "120 halted bars", "λ₃", "covariances", "report.html"):
        assert part in done.stdout
    truth = {t["time"]: t["spikes"] for t in map(json.loads, (out / "truth.jsonl").open())}
    records = estimates(out)
    assert {record["time"][:10] for record in records if record["alarm"]} == {"2000-01-07"}
    covered = [r["lower"][0] <= truth[r["time"]][0] <= r["upper"][0] for r in records]
    assert np.mean(covered) > 0.9


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(bars, tmp_path):
    words = "replay", bars, "--no-report", "--overwrite", "--out", tmp_path
    assert spikewatch(*words).stderr == ""
    ours, theirs = pty.openpty()
    with subprocess.Popen(command(*words), stderr=theirs, env=environment(TERM="xterm")):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert b"100%" in shown


def test_a_run_is_replaced_only_on_request(bars, tmp_path):
    words = "replay", bars, "--out", tmp_path, "--no-report"
    spikewatch(*words)
    before = estimates(tmp_path)
    assert "--overwrite" in refusal(*words, "--k", 2)
    assert estimates(tmp_path) == before
    spikewatch(*words, "--k", 2, "--overwrite")
    assert len(estimates(tmp_path)[0]["spikes"]) == 2


def test_names_stay_text_and_unnamed_paths_are_one_venue(bars, tmp_path):
    name = '../[b]"x" <y>'
    done = spikewatch("replay", bars, f"{name}={bars}", "--out", tmp_path / "out", "--no-report")
    assert set(estimates(tmp_path / "out")[-1]["venues"]) == {"market", name}
    assert name in done.stdout


def test_the_summary_survives_a_locale_without_greek(bars, tmp_path):
    done = spikewatch("replay", bars, "--out", tmp_path, "--no-report", PYTHONIOENCODING="ascii")
    assert "Latest spikes" in done.stdout


def test_a_split_replay_says_what_it_skipped(bars, tmp_path):
    done = spikewatch("replay", bars, "--split", 3, "--out", tmp_path, "--no-report")
    assert "96 rounds of warm-up" in done.stdout


def test_long_bars_get_a_round_that_fits_unless_one_is_asked_for(tmp_path):
    hourly = save_wide(replace(walk(6, 200), interval=HOUR), tmp_path / "hourly.csv")
    words = "replay", hourly, "--out", tmp_path / "out", "--no-report"
    assert "try --round 1h" in refusal(*words, "--round", "15m")
    assert " of 4h, " in spikewatch(*words).stdout


@pytest.mark.parametrize(
    ("words", "status", "hint"),
    [
        (["--k", "0"], 2, "--k '0': expected a whole number"),
        (["--k", "6"], 1, "lower --k"),
        (["--warmup", "2d"], 1, "--warmup"),
        (["--round", "90s"], 2, "whole number of market's 1m bars"),
        (["--start", "2030-01"], 1, "no bars"),
        (["--start", "2024-02", "--end", "2024-01"], 2, "must come before"),
        (["--split", "1001"], 2, "1,000"),
        (["--broker", "kafka://user:secret@127.0.0.1:1"], 2, "--broker: expected"),
        (["--run", "a/b"], 2, "letters"),
        (["--metrics", "nowhere"], 2, "HOST:PORT"),
        (["--colour"], 2, "spikewatch replay --help"),
        (["no\nsuch.csv"], 2, "no\\nsuch.csv"),
    ],
)
def test_a_mistake_gets_one_line(bars, tmp_path, words, status, hint):
    assert hint in refusal("replay", bars, *words, "--out", tmp_path / "out", status=status)
    assert not (tmp_path / "out").exists()


def test_a_metrics_port_in_use_is_refused_before_anything_is_written(bars, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = "--metrics", f"127.0.0.1:{taken.getsockname()[1]}", "--out", tmp_path / "out"
        assert "choose another --metrics" in refusal("replay", bars, *words)
    assert not (tmp_path / "out").exists()


def test_a_single_role_needs_kafka():
    assert "--broker kafka://" in refusal("node")


def test_the_usage_line_keeps_its_arguments_in_colour():
    shown = re.sub(r"\x1b\[[\d;]*m", "", spikewatch("live", "--help", FORCE_COLOR="1").stdout)
    assert shown.startswith("usage: spikewatch live VENUE [VENUE ...] [options]")


def test_windows_is_told_what_it_can_run(bars, monkeypatch, capsys):
    assert main(["inspect", str(bars)]) == 0  # libraries must not load under the pretence
    monkeypatch.setattr("sys.platform", "win32")
    assert main(["replay", str(bars)]) == 1
    assert "on Windows, run it in WSL" in capsys.readouterr().err
    with pytest.raises(SpikewatchError, match=r"spikewatch\.replay needs Linux"):
        import_module("spikewatch").replay(bars)
    assert main(["inspect", str(bars)]) == 0
