"""The systemd unit, and the manual's steps for backup and restore."""

import asyncio
import json
import os
import re
import shlex
import shutil
import subprocess
import textwrap

import pytest

from stream.runtime.times import HOUR, MINUTE, SECOND, format_time
from tests.support.cli import estimates, spikewatch
from tests.support.exchanges import Exchange, flags
from tests.support.kafka import cluster
from tests.support.loopback import random_bars, until
from tests.support.market import save_wide, shocked
from tests.support.needs import program
from tests.support.prometheus import DEPLOY
from tests.support.watching import COINS, START

UNIT = DEPLOY / "systemd/spikewatch.service"
PAGE = (DEPLOY.parent / "docs/service.md").read_text("utf-8")
MODEL = "--warmup", "1h", "--round", "5m", "--k", 2, "--start", format_time(START)
BARS = shocked(random_bars([f"{coin}USDT" for coin in COINS], START, 420), 170, 0.95)


def test_systemd_has_nothing_to_say_of_the_unit():
    words = program("systemd-analyze", "on Debian: apt install systemd"), "verify", UNIT
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert UNIT.name not in done.stdout + done.stderr


def follow(section, step, **folders):
    """Run one of the section's blocks of commands."""
    text = PAGE.partition(f"\n## {section}\n")[2].partition("\n## ")[0]
    block = textwrap.dedent(re.findall(r"```sh\n(.*?)```", text, re.S)[step])
    subprocess.run(["sh", "-ec", block], env=os.environ | folders, check=True)


class Service:
    """The unit's command and variables, with its folder in `runs`, against a loopback exchange."""

    def __init__(self, start, exchange, runs, *more):
        lines = re.findall(r"^Environment=(.*)", UNIT.read_text(), re.M)
        variables = dict(word.split("=", 1) for line in lines for word in shlex.split(line))
        assert "\nExecStart=/usr/bin/env spikewatch $COMMAND\n" in UNIT.read_text()
        self.exchange, self.folder = exchange, runs / variables["SPIKEWATCH_RUN"]
        here = *flags({"binance": exchange}), "--out", self.folder, "--metrics", "127.0.0.1:0"
        words = *variables["COMMAND"].split(), *MODEL, *here, *more
        self.running = start(*words, **variables, no_proxy="127.0.0.1")

    async def catch_up(self):
        newest = format_time(self.exchange.now - self.exchange.now % (5 * MINUTE))
        path, process = self.folder / "estimates.jsonl", self.running.process
        await until(lambda: process.poll() or (path.exists() and newest in path.read_text()))
        assert process.poll() is None, self.running.output

    async def stop(self):
        self.running.process.terminate()
        await asyncio.to_thread(self.running.ends)


def assert_undisturbed(folder, tmp_path):
    source = f"binance={save_wide(BARS, tmp_path / 'bars.csv')}"
    spikewatch("replay", source, *MODEL, "--out", tmp_path / "whole", "--no-report")
    assert estimates(folder) == estimates(tmp_path / "whole")
    events = (folder / "events.jsonl").read_text()
    assert events == (tmp_path / "whole/events.jsonl").read_text()
    selloffs = [e for e in map(json.loads, events.splitlines()) if e["type"] == "selloff"]
    assert [event["level"] for event in selloffs] == ["warning", "over"]


async def test_a_run_without_kafka_is_restored_and_fills_the_gap(start, tmp_path):
    runs = tmp_path / "runs"
    folders = {"RUNS": str(runs), "BACKUP": str(tmp_path / "backup")}
    async with Exchange(BARS, START + 3 * HOUR + 9 * SECOND) as exchange:
        service = Service(start, exchange, runs)
        await service.catch_up()
        follow("Backup", 0, **folders)
        service.running.kill()
        shutil.rmtree(runs)

        exchange.now = BARS.end + 9 * SECOND
        follow("Restore", 0, **folders)
        assert estimates(service.folder)
        service = Service(start, exchange, runs, "--end", format_time(BARS.end))
        await asyncio.to_thread(service.running.ends)
    assert_undisturbed(service.folder, tmp_path)


@pytest.mark.slow
async def test_a_run_on_kafka_is_restored_and_goes_on_from_the_backup(start, tmp_path):
    runs, data = tmp_path / "runs", tmp_path / "kafka/node-1"
    folders = {"RUNS": str(runs), "KAFKA_DATA": str(data), "BACKUP": str(tmp_path / "backup")}
    with cluster(data.parent) as kafka:
        async with Exchange(BARS, START + 3 * HOUR + 9 * SECOND) as exchange:
            service = Service(start, exchange, runs, "--broker", kafka.url)
            await service.catch_up()
            follow("Backup", 0, **folders)
            await service.stop()
            kafka.processes[0].terminate()
            kafka.processes[0].wait()
            follow("Backup", 1, **folders)
            shutil.rmtree(runs), shutil.rmtree(data)

            exchange.now = BARS.end + 9 * SECOND
            exchange.requests.clear()
            follow("Restore", 0, **folders), follow("Restore", 1, **folders)
            kafka.start(0)
            end = "--end", format_time(BARS.end)
            service = Service(start, exchange, runs, "--broker", kafka.url, *end)
            await asyncio.to_thread(service.running.ends)
    assert exchange.asked(f"startTime={START + 3 * HOUR}")
    assert_undisturbed(service.folder, tmp_path)
