"""Record what a release writes, as the fixtures beside this file.

    mkdir /tmp/release && git archive ff8e68a | tar -x -C /tmp/release
    cd /tmp/release && PYTHONPATH=. python /path/to/tests/release/make.py

It imports the release's code, not this checkout's, and needs Kafka as the tests do. The fixtures
stand for data that users already have: when a test of them fails, mend the product, not them.
"""

import base64
import inspect
import json
import re
import shutil
import subprocess
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np

import spikewatch as package
from consumers.metrics import HELP, PREFIX
from spikewatch.cli import COMMANDS
from stream.broker import scan
from stream.market.bars import Bars
from stream.runtime.times import MINUTE, parse_time
from tests.support.cli import command, environment, estimates, spikewatch, wait_for
from tests.support.kafka import cluster, on_broker, write_topic
from tests.support.market import save_wide

FIXTURES = Path(__file__).resolve().parent / "fixtures"
SETTINGS = [
    *("--round", "1h", "--k", "2", "--warmup", "2h", "--threshold", "3"),
    *("--stress-window", "6h", "--shift-short", "2h", "--shift-long", "6h"),
]
PLAIN_BARS = {
    "version": 1,
    "type": "bars",
    "symbols": list("ABCDE"),
    "interval": "5m",
    "start": "2024-01-01T00:00:00Z",
    "close": [[100, 100, 100, 100, None]],
    "volume": [[1, 1, 1, 0, 0]],
}


def save(name, content):
    (FIXTURES / name).write_text(json.dumps(content, indent=1) + "\n")


def make_bars():
    """Twenty hours of two venues, with a few gaps, and a broad fall in the second half."""
    rng = np.random.default_rng(0)
    market = 1e-3 * rng.standard_normal((240, 1))
    market[182:188] -= 0.015
    for venue in ("east", "west"):
        close = (100 * np.exp((market + 1e-3 * rng.standard_normal((240, 5))).cumsum(0))).round(3)
        close[1:-1][rng.random((238, 5)) < 0.02] = np.nan
        bars = Bars(tuple("ABCDE"), parse_time("2024-01-01"), 5 * MINUTE, close)
        save_wide(bars, FIXTURES / f"{venue}.csv")


def spell(record):
    key = record.key and record.key.decode()
    if record.value.startswith(b"SPKW"):
        return {"key": key, "base64": base64.b64encode(record.value).decode()}
    return {"key": key, "text": record.value.decode()}


def recording(url, run):
    """Every topic of a run. Checkpoints and progress are as compaction leaves them."""

    async def work(broker):
        prefix, topics = f"spikewatch.{run}.", {}
        for topic in sorted(await broker.topics(prefix)):
            name, records = topic.removeprefix(prefix), [r async for r in scan(broker, topic)]
            if name.startswith(("checkpoints", "progress")):
                records = sorted({r.key: r for r in records}.values(), key=lambda r: r.offset)
            elif name.startswith(("bars", "fusion", "context")):
                assert [r.offset for r in records] == list(range(len(records)))
            topics[name] = [spell(record) for record in records]
        return topics

    return on_broker(url, work)


def venues(url, out):
    """Two venues and a bad message, in a replay that ends in mid-round and is then taken up."""
    sources = [f"{venue}={FIXTURES / venue}.csv" for venue in ("east", "west")]
    words = ["replay", *sources, *SETTINGS, "--broker", url, "--run", "venues", "--out", out]
    write_topic(url, "spikewatch.venues.bars.east", [b"not a message"])
    spikewatch(*words, "--no-report", "--end", "2024-01-01T11:25:00Z")
    half = recording(url, "venues")
    shutil.copytree(out, FIXTURES / "venues-half")
    spikewatch(*words, "--no-report")
    shutil.copytree(out, FIXTURES / "venues-whole")
    fusion = recording(url, "venues")["fusion"]
    save("venues.json", {"settings": SETTINGS, "half": half, "fusion": fusion})


def split(url, out):
    """The paper's method on dealt-out rows: stopped by a signal, with the other bars unread."""
    settings = [*SETTINGS, "--method", "paper"]
    common = [*settings, "--broker", url, "--run", "split"]
    source = [f"east={FIXTURES / 'east.csv'}", "--split", "2"]
    words = ["replay", *source, *common, "--out", out, "--no-report"]
    with subprocess.Popen(command(*words, "--speed", 3600), env=environment()) as replay:
        wait_for(lambda: len(estimates(out)) >= 7)
        replay.terminate()
    spikewatch("produce", *source, *common, "--metrics", "127.0.0.1:0")
    half, rounds = recording(url, "split"), len(estimates(out))
    spikewatch(*words)
    assert rounds + 4 < len(estimates(out))
    shutil.copy(out / "estimates.jsonl", FIXTURES / "split-estimates.jsonl")
    fusion = recording(url, "split")["fusion"]
    save("split.json", {"settings": settings, "half": half, "fusion": fusion})


def surface(run_folder, scratch):
    flags = {}
    for name in COMMANDS:
        text = spikewatch(name, "--help").stdout
        flags[name] = sorted(set(re.findall(r"^  (--[a-z][a-z-]*)", text, re.MULTILINE)))
    exports = {}
    for name in package.__all__:
        thing = getattr(import_module("spikewatch"), name)
        error = isinstance(thing, type) and issubclass(thing, Exception)
        exports[name] = {
            "parameters": [] if error else list(inspect.signature(thing).parameters),
            "members": [member for member in dir(thing) if not member.startswith("_")],
        }
    spikewatch("history", run_folder, "--openmetrics", scratch)
    lines = [line for line in scratch.read_text().splitlines() if not line.startswith("#")]
    last = {line.rsplit(" ", 2)[0]: float(line.rsplit(" ", 2)[1]) for line in lines}
    metrics = sorted(PREFIX + name for name in HELP)
    save("surface.json", {"flags": flags, "exports": exports, "metrics": metrics, "series": last})


def main():
    assert not Path(package.__file__).is_relative_to(FIXTURES.parents[2]), "this is no release"
    shutil.rmtree(FIXTURES, ignore_errors=True)
    FIXTURES.mkdir()
    make_bars()
    save("plain-bars.json", PLAIN_BARS)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        with cluster(scratch / "kafka") as kafka:
            venues(kafka.url, scratch / "venues")
            split(kafka.url, scratch / "split")
        surface(scratch / "venues", scratch / "metrics.txt")


if __name__ == "__main__":
    main()
