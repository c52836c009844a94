"""A replay of archives reads them in a child process, as a user never needs to know."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from producers.files import open_history
from stream.runtime.times import MINUTE
from tests.support.barfiles import START, archive, kline, market
from tests.support.cli import command, environment, refusal, spikewatch, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

FLAGS = "--warmup", "1h", "--no-report"


def write(folder, days=2, last=()):
    """Five pairs, of which each misses a bar and the last ends with the rows `last`."""
    closes = market().close[:50, 0]
    closes = closes[closes > 0].tolist()
    for pair in range(5):
        rows = [
            kline(START + i * MINUTE, closes[i * (pair + 1) % len(closes)], volume=i != 100)
            for i in range(days * 1440)
        ]
        archive(folder, f"A{pair}USDT-1m-2024-01", [*rows, *(last if pair == 4 else ())])
    return folder


def is_running(pid):
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


@pytest.fixture(scope="module")
def long_history(tmp_path_factory):
    """More than the child can send ahead."""
    return write(tmp_path_factory.mktemp("archives"), days=26)


@pytest.fixture
def paced(long_history, tmp_path):
    """A slow replay under way, and its child."""
    words = command("replay", long_history, *FLAGS, "--out", tmp_path / "run", "--speed", 400_000)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, env=environment(), start_new_session=True, **pipes) as process:
        estimates = tmp_path / "run" / "estimates.jsonl"
        wait_for(lambda: estimates.exists() and estimates.stat().st_size)
        (child,) = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        yield process, int(child)
        process.kill()


def test_the_notes_are_those_of_reading_in_threads(tmp_path):
    history = open_history([write(tmp_path / "bars")])
    list(history.blocks())
    assert history.notes == {"bars with no volume left out": 5}
    done = spikewatch("replay", tmp_path / "bars", *FLAGS, "--out", tmp_path / "run")
    assert "5 bars with no volume left out" in done.stdout


def test_a_bad_row_is_named(tmp_path):
    folder = write(tmp_path / "bars", last=[kline(START + 2880 * MINUTE, -1.0)])
    line = refusal("replay", folder, *FLAGS, "--out", tmp_path / "run", status=1)
    assert "A4USDT-1m-2024-01.zip, line 2881: the close is -1" in line


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_both_stops_the_replay_in_order(paced, number):
    process, child = paced
    os.killpg(process.pid, number)
    out, err = process.communicate()
    assert (process.returncode, err) == (128 + number, "")
    assert "Stopped early" in out
    assert not is_running(child)


def test_the_child_ends_with_a_killed_parent(paced):
    process, child = paced
    process.kill()
    wait_for(lambda: not is_running(child))


def test_a_killed_child_is_not_taken_for_the_end_of_the_bars(paced):
    process, child = paced
    os.kill(child, signal.SIGKILL)
    _, err = process.communicate()
    assert process.returncode == 1
    assert err.endswith("was killed, perhaps for lack of memory\n")
