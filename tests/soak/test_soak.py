"""Kills, freezes and partitions, while the market crashes and the receiver comes and goes.

pytest -m slow tests/soak -s        # as root; SOAK_FAULTS and SOAK_SEED vary it
"""

import os
import random
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from consumers.notify.wording import describe
from deploy.kafka.local import KafkaError
from stream.wire.codec import Fields
from stream.wire.topics import Topics
from tests.soak.hosts import AGGREGATORS, BROKERS, ROLES, Brokers, Fault, Hosts
from tests.soak.network import HUB, Network
from tests.support.cli import spikewatch
from tests.support.kafka import read_topic
from tests.support.market import save_wide, walk
from tests.support.needs import missing
from tests.support.receivers import SECRET, Webhook

FAULTS, SEED = int(os.environ.get("SOAK_FAULTS", 108)), int(os.environ.get("SOAK_SEED", 1))
SECONDS = 1500
BARS, CRASH_EVERY, SPEED = 30 * 1440, 360, 2000
"""The market lasts longer than the faults. What is left of it is then played flat out."""


def save_market(folder, rng):
    """Three venues that crash together every six hours or so, and recover within four."""
    shocks = np.zeros(BARS)
    for bar in range(1500, BARS - 2 * CRASH_EVERY, CRASH_EVERY):
        bar += rng.randrange(60)
        for later, depth in ((0, 0.05), (5, rng.choice([0, 0.02, 0.07]))):
            shocks[bar + later : bar + later + 240] -= np.linspace(depth, 0, 240)
    venues = [walk(8, BARS, seed) for seed in range(3)]
    crashed = [replace(bars, close=bars.close * np.exp(shocks)[:, None]) for bars in venues]
    return [f"v{n}={save_wide(bars, folder / f'{n}.csv')}" for n, bars in enumerate(crashed)]


def plan(rng):
    """Each kind strikes each host. A role, which starts sooner than a broker, gets more."""
    kinds, victims = ("kill", "freeze", "partition"), (*BROKERS, *ROLES * 3)
    pairs = [(kind, host) for kind in kinds for host in victims]
    for kind, host in rng.sample(pairs * -(-FAULTS // len(pairs)), FAULTS):
        brokers = [broker for broker in BROKERS if broker != host]
        cut_from = rng.choice([{HUB, *BROKERS, *ROLES} - {host}, brokers, rng.sample(brokers, 1)])
        yield Fault(kind, host, rng.uniform(0.5, 2 if kind == "kill" else 6), cut_from)


def events_in(message):
    """The title and time of each event that a message tells of."""
    when, *lines = message["message"].splitlines()
    titles = [message["title"].removeprefix("[Replay] ")]
    titles += [line.removeprefix("Also: ") for line in lines if line.startswith("Also: ")]
    return {(title, when) for title in titles if not title.startswith("Monitor")}


@pytest.mark.slow
@pytest.mark.timeout(SECONDS + 300)
def test_no_fault_changes_an_estimate_or_loses_an_alarm(tmp_path):
    rng, started = random.Random(SEED), time.monotonic()
    with ExitStack() as stack:
        network = stack.enter_context(Network([*BROKERS, *ROLES]))
        stack.enter_context(network.inside(HUB))
        try:
            brokers = stack.enter_context(Brokers(tmp_path / "kafka", network))
        except KafkaError as error:
            missing(str(error))
        hook = stack.enter_context(Webhook(network.addresses[HUB]))
        hook.delay = 0.3  # so that faults meet messages in flight

        venues, calm = save_market(tmp_path, rng), tmp_path / "undisturbed"
        book, limit = ("--book", tmp_path / "book.csv"), ("--limit", 20000)
        book[1].write_text("venue,symbol,value\nv0,A0000,100000\nv1,A0001,-20000\n")
        spikewatch("replay", *venues, *book, *limit, "--no-report", "--out", calm)
        expected = {name: (calm / f"{name}.jsonl").read_bytes() for name in ("estimates", "events")}
        messages = [describe(Fields.parse(line)) for line in expected["events"].splitlines()]
        events = {(message.title, message.when) for message in messages if message}

        commands = {"producer": ("produce", *venues, "--speed", SPEED)}
        commands |= {"worker1": ("node", *book), "worker2": ("node", *book)}
        for host in AGGREGATORS:
            commands[host] = "aggregate", *limit, "--out", tmp_path / host, "--notify", hook.url
        hosts = stack.enter_context(closing(Hosts(network, brokers, commands, tmp_path)))

        def until(condition):
            while not (result := condition()):
                assert time.monotonic() - started < SECONDS, f"out of time; see {tmp_path}"
                hosts.tend()
                time.sleep(0.1)
            return result

        def written():
            files = [tmp_path / host / "estimates.jsonl" for host in AGGREGATORS]
            return max(file.stat().st_size if file.exists() else 0 for file in files)

        until(lambda: all(map(hosts.is_well, BROKERS)))
        for host in ROLES:
            hosts.start(host)
        struck, faults = Counter(), list(plan(rng))
        for number in range(FAULTS):
            if number % 4 == 0:  # or they might all fall on a run that is already down
                until(partial(lambda before: written() > before, written()))
                hook.status = rng.choice([200, 200, 200, 503])
            until(partial(lambda due: time.monotonic() > due, time.monotonic() + rng.random()))
            fault = until(lambda: next((f for f in faults if hosts.may_strike(f.host)), None))
            faults.remove(fault)
            hosts.strike(fault)
            struck.update([fault.kind, (fault.kind, fault.host in AGGREGATORS)])
            print(time.strftime("%T"), number + 1, fault.kind, fault.host, flush=True)

        meanwhile, hook.status, hook.delay = len(hook.got), 200, 0
        assert written() < len(expected["estimates"]), "the market ended before the faults did"
        until(lambda: all(map(hosts.is_well, [*BROKERS, *ROLES])))
        hosts.kill("producer")
        commands["producer"] = "produce", *venues
        hosts.start("producer")
        until(lambda: written() >= len(expected["estimates"]))
        until(lambda: events <= {event for got in hook.got for event in events_in(got)})
        hosts.close()

        for name, lines in expected.items():
            assert read_topic(brokers.url, Topics("default").name(name)) == lines.splitlines()
            files = [(tmp_path / host / f"{name}.jsonl").read_bytes() for host in AGGREGATORS]
            assert lines in files
            assert all(map(lines.startswith, files))

    heard, repeats = set(), 0
    for told in map(events_in, hook.got):
        repeats += not heard.isdisjoint(told)
        heard |= told
    print(
        f"{struck['kill']} kills ({struck['kill', True]} of an aggregator), {struck['freeze']} "
        f"freezes and {struck['partition']} partitions in {time.monotonic() - started:.0f} s; "
        f"{len(expected['estimates'].splitlines())} estimates and {len(events)} events; "
        f"{meanwhile} messages during the faults, {len(hook.refused)} tries refused, "
        f"{repeats} repeats; exits with an error: {hosts.exits}"
    )
    assert heard == events
    assert repeats <= struck["kill", True]
    # A role that starts while the brokers are out of reach says so and exits. No other may.
    assert all(brokers.url in line for line in hosts.exits)
    for log in tmp_path.glob("*.log"):
        assert "Traceback" not in log.read_text(), log
        assert SECRET not in log.read_text()
