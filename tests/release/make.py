"""Record what a release writes, as the fixtures in `fixtures/VERSION`.

    mkdir /tmp/release && git archive 337aec3 | tar -x -C /tmp/release
    cd /tmp/release && PYTHONPATH=. python /path/to/tests/release/make.py

It imports the release's code, not this checkout's, and needs Kafka as the tests do. The fixtures
stand for data that users already have: when a test of them fails, mend the product, not them.
Those of an earlier release were made by this file as it was in the release after it.
"""

import base64
import inspect
import json
import re
import shutil
import tempfile
from pathlib import Path

from markets import MARKETS
from observing import series, served, webhook

import spikewatch as package
from consumers.metrics import HELP, PREFIX
from spikewatch.cli import COMMANDS
from stream.broker import scan
from tests.support.cli import Running, estimates, spikewatch, wait_for
from tests.support.kafka import cluster, on_broker

HERE = Path(__file__).resolve().parent
FIXTURES = HERE / "fixtures" / package.__version__
COMPACTED = ("checkpoints", "progress", "notified", "heartbeats", "watchdog")
QUEUES = ("bars", "fusion")
RETAINED = 8
"""How many messages that a queue's reader has had are kept. Retention has taken the others."""


def save(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n")


def spell(record):
    place = {"offset": record.offset, "key": record.key and record.key.decode()}
    if record.value.startswith(b"SPKW"):
        return place | {"base64": base64.b64encode(record.value).decode()}
    return place | {"text": record.value.decode()}


def topics_of(url, run):
    """Every topic of a run, as compaction leaves it."""

    async def work(broker):
        prefix, topics = f"spikewatch.{run}.", {}
        for topic in sorted(await broker.topics(prefix)):
            name, records = topic.removeprefix(prefix), [r async for r in scan(broker, topic)]
            if name.startswith(COMPACTED):
                records = sorted({r.key: r for r in records}.values(), key=lambda r: r.offset)
            topics[name] = [spell(record) for record in records]
        return topics

    return on_broker(url, work)


def record(url, name, market, out):
    """A replay that stops at the market's `cut`, and what the release then makes of the rest."""
    folder = FIXTURES / name
    folder.mkdir()
    for venue, table in market.tables().items():
        (folder / f"{venue}.csv").write_text(table)
    sources = [f"{path.stem}={path.name}" for path in sorted(folder.glob("*.csv"))]
    where = "--broker", url, "--run", name, "--out", out, "--no-report"
    with webhook() as hook:
        words = "replay", *sources, *market.source, *market.settings, *where, "--notify", hook.url
        spikewatch(*words, "--end", market.cut, cwd=folder, PYTHONPATH=str(Path.cwd()))
        half, rounds, told = topics_of(url, name), len(estimates(out)), len(hook.titles)
        shutil.copy(out / "run.json", folder / "run-half.json")
        spikewatch(*words, cwd=folder, PYTHONPATH=str(Path.cwd()))
    shutil.copytree(out, folder / "whole")

    whole = topics_of(url, name)
    queues = [topic for topic in half if topic.startswith(QUEUES)]
    later = {topic: whole[topic][len(half[topic]) :] for topic in queues}
    half |= {topic: half[topic][-RETAINED:] for topic in queues}
    # The topic repeats the file's lines, so they are kept once.
    lines = (out / "estimates.jsonl").read_text().splitlines()
    assert [(r["key"], r["text"]) for r in half.pop("estimates")] == [
        (str(number), line) for number, line in enumerate(lines[:rounds])
    ]
    run = {"source": market.source, "settings": market.settings, "rounds": rounds}
    notified = {"half": hook.titles[:told], "later": hook.titles[told:]}
    save(folder / "topics.json", run | {"notified": notified, "half": half, "later": later})


def flags():
    helps = {name: spikewatch(name, "--help").stdout for name in COMMANDS}
    return {
        name: sorted(set(re.findall(r"^  (--[a-z][a-z-]*)", text, re.MULTILINE)))
        for name, text in helps.items()
    }


def exports():
    found = {}
    for name in package.__all__:
        thing = getattr(package, name)
        error = isinstance(thing, type) and issubclass(thing, Exception)
        found[name] = {
            "parameters": [] if error else list(inspect.signature(thing).parameters),
            "members": [member for member in dir(thing) if not member.startswith("_")],
        }
    return found


def routes(url, name, scratch):
    """What an aggregator that has taken up a finished run serves."""
    where = "--broker", url, "--run", name, "--out", scratch / name, "--metrics", "127.0.0.1:0"
    aggregator = Running(("aggregate", *MARKETS[name].settings, *where), scratch / "log", {})
    try:
        wait_for(lambda: aggregator.metric("spike"))
        return served(aggregator)
    finally:
        aggregator.kill()


def surface(url, scratch):
    folder = scratch / "coins"
    spikewatch("history", folder, "--openmetrics", scratch / "metrics.txt")
    run = package.read_run(folder)
    return {
        "flags": flags(),
        "exports": exports(),
        "attributes": [name for name in vars(run) if not name.startswith("_")],
        "columns": {name: list(getattr(run, name)) for name in ("estimates", "venues", "events")},
        "metrics": sorted(PREFIX + name for name in HELP),
        "series": series(scratch / "metrics.txt"),
        "served": routes(url, "coins", scratch),
    }


def main():
    assert not Path(package.__file__).is_relative_to(HERE.parents[1]), "this is no release"
    shutil.rmtree(FIXTURES, ignore_errors=True)
    FIXTURES.mkdir()
    with tempfile.TemporaryDirectory() as name, cluster(Path(name) / "kafka") as kafka:
        for run, market in MARKETS.items():
            record(kafka.url, run, market, Path(name) / run)
        save(FIXTURES / "surface.json", surface(kafka.url, Path(name)))


if __name__ == "__main__":
    main()
