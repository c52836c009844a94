"""`replay` of real archives, as a user runs it."""

import json
import math
import re
import signal
import subprocess

import pytest

from stream.runtime.times import MINUTE, parse_time
from tests.support.cli import estimates, spikewatch, wait_for
from tests.support.kafka import read_topic
from tests.support.needs import program


@pytest.fixture(scope="module")
def april(data):
    return data / "binance-2021-04"


def replay(out, *words):
    spikewatch("replay", *words, "--out", out, "--no-report")
    return (out / "estimates.jsonl").read_bytes()


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_april_2021_peaks_in_the_crash_and_no_return_spans_a_halt(april, method, tmp_path):
    done = spikewatch("replay", april, "--method", method, "--out", tmp_path)
    records = estimates(tmp_path)
    assert records[-1]["assets"] == 62
    for record in records:
        values = [x for key in ("spikes", "lower", "upper", "instant") for x in record[key]]
        assert all(map(math.isfinite, [*values, record["noise"], record["absorption_ratio"]]))
    worst = max(records, key=lambda record: record["stress"] or 0)
    assert "2021-04-18T03:30" <= worst["time"] <= "2021-04-18T04:00:00Z"
    assert worst["time"][:16].replace("T", " ") in done.stdout
    assert "\n\nSell-offs: " in done.stdout
    assert re.search(r"^  2021-04-1[78] .* critical .*\n    \w+USDT -\d", done.stdout, re.M)
    assert 'id="selloffs"' in (tmp_path / "report.html").read_text("utf-8")

    # Each of the two halts costs its own bars, and no more.
    notes = json.loads((tmp_path / "run.json").read_text())["notes"]["market"]
    halted = notes["halted bars"] + notes.get("absent bars, whose move is in the next", 0)
    first, last = (parse_time(record["time"]) for record in (records[0], records[-1]))
    rows = sum(record["venues"]["market"]["n"] for record in records[1:])
    assert halted > 400
    assert rows == (last - first) // MINUTE - halted


def test_ten_venues_give_the_same_bytes_on_kafka_and_a_prefix_when_cut_short(
    april, kafka, run_name, tmp_path
):
    whole = replay(tmp_path / "memory", april, "--split", 10)
    on_kafka = "--broker", kafka.url, "--run", run_name
    assert replay(tmp_path / "kafka", april, "--split", 10, *on_kafka) == whole
    assert read_topic(kafka.url, f"spikewatch.{run_name}.estimates") == whole.splitlines()
    cut = replay(tmp_path / "cut", april, "--split", 10, "--end", "2021-04-19")
    assert whole.startswith(cut)
    assert estimates(tmp_path / "cut")[-1]["time"] == "2021-04-19T00:00:00Z"


def test_metrics_of_a_paced_replay_pass_promtool_and_agree_with_the_file(april, start, tmp_path):
    promtool = program("promtool", "on Debian: apt install prometheus")
    paced = "--speed", 3000, "--metrics", "127.0.0.1:0", "--no-report"
    running = start("replay", april, "--out", tmp_path / "paced", *paced)
    wait_for(lambda: len(estimates(tmp_path / "paced")) > 5)
    status, text = running.get("/metrics")
    checked = subprocess.run([promtool, "check", "metrics"], input=text, text=True)
    assert (status, checked.returncode, running.get("/health")) == (200, 0, (200, "ok\n"))

    running.process.send_signal(signal.SIGINT)
    running.ends(130)
    assert "Stopped early" in running.output

    def served(name):
        return [float(x) for x in re.findall(rf"^spikewatch_{name}{{.*}} (\S+)$", text, re.M)]

    by_end = {parse_time(r["time"]) / 1000: r for r in estimates(tmp_path / "paced")}
    record = by_end[served("round_end_timestamp_seconds")[0]]
    assert served("spike") == record["spikes"]
    assert (served("spike_lower"), served("spike_upper")) == (record["lower"], record["upper"])
    assert served("absorption_ratio") == [record["absorption_ratio"]]

    interrupted = (tmp_path / "paced" / "estimates.jsonl").read_bytes()
    assert interrupted.endswith(b"\n")
    assert replay(tmp_path / "flat-out", april, "--end", "2021-04-10").startswith(interrupted)


@pytest.mark.parametrize("length", ["5m", "1h", "4h"])
def test_the_default_alarm_finds_the_may_crash_at_other_lengths_of_round(data, length, tmp_path):
    replay(tmp_path, data / "crash-2021-05", "--round", length)
    days = {record["time"][:10] for record in estimates(tmp_path) if record["alarm"]}
    assert "2021-05-19" in days
    assert len(days) <= 6
