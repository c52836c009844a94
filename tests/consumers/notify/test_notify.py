"""Notifications, as a webhook on loopback receives them."""

import asyncio
import json
import logging
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from consumers.consuming import Recovery
from consumers.notify import service
from consumers.notify.sending import Receiver
from stream.broker import Brokers, MemoryBroker, Outgoing
from stream.runtime.service import Run
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import HOUR, MINUTE, format_time, now, parse_time
from stream.wire.topics import Topics
from tests.support.cli import refusal, spikewatch

SECRET = "s3cr3t"
TOPICS = Topics("desk")


@pytest.fixture
def hook():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.got.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            server.answering.wait()
            self.send_response(server.statuses.pop(0) if server.statuses else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.statuses, server.answering = [], [], threading.Event()
        server.url = f"json://127.0.0.1:{server.server_port}/{SECRET}"
        server.answering.set()
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.answering.set()
        server.shutdown()


def event(time, level="warning"):
    body = {"version": 1, "type": "selloff", "time": format_time(time), "episode": 1}
    body |= {"level": level, "fall": 0.052, "since": format_time(time - 41 * MINUTE)}
    body |= {"venues": ["binance"], "of": 3, "breadth": 0.98, "worst": {"XRPUSDT": -0.11}}
    return json.dumps(body).encode()


async def notify(broker, hook, events, *, replay=False, leading=1):
    """Run a notifier beside an aggregator that publishes `events` and ends. Returns its counts."""
    run = Run(Brokers(broker, broker), TOPICS, Model(), asyncio.Event())
    telemetry = Telemetry("aggregator", levels={("leading", ""): leading})
    await broker.create([TOPICS.events])
    receivers = [Receiver(hook.url, 1, (0.01, 0.01))]
    notifier = service.NotifierService(run, receivers, Recovery(), telemetry, lambda _: replay)
    await notifier.beside(broker.publish([Outgoing(TOPICS.events.name, e) for e in events]))
    return telemetry.counts["notifications", ""], telemetry.counts["notification_failures", ""]


async def test_a_replay_sends_each_event_with_its_figures_and_skips_strays(hook):
    time = parse_time("2021-04-18T03:21")
    events = [event(time), b"junk", event(time + HOUR, "over")]
    assert await notify(MemoryBroker(), hook, events, replay=True) == (2, 0)
    assert hook.got[0]["title"] == "[Replay] Sell-off warning: down 5.2%"
    assert hook.got[0]["message"].splitlines() == [
        "2021-04-18 03:21 UTC",
        "The market fell 5.2% from its peak at 02:40.",
        "98% of assets fell.",
        "Seen on only 1 of 3 venues: binance.",
        "Worst: XRPUSDT -11.0%",
        "Run: desk",
    ]


async def test_warm_up_is_silent_and_an_outage_is_one_late_message(hook, monkeypatch):
    broker, start = MemoryBroker(None), now()
    assert await notify(broker, hook, [event(start - HOUR), event(start, "over")]) == (1, 0)
    monkeypatch.setattr(service, "now", lambda: start + 9 * HOUR)
    missed = [event(start + HOUR), event(start + 2 * HOUR, "over")]
    assert await notify(broker, hook, [*missed, event(start + 9 * HOUR)]) == (2, 0)
    _, late, fresh = hook.got
    assert late["title"].startswith("[Late] Sell-off over")
    assert "Sell-off warning" in late["message"]
    assert fresh["title"].startswith("Sell-off warning")


async def test_retries_have_a_limit_and_no_log_shows_the_address(hook, caplog):
    caplog.set_level(logging.DEBUG, "apprise")
    caplog.set_level(logging.DEBUG, "consumers")
    hook.statuses += [500, 200, 500, 500, 500, 500]
    assert await notify(MemoryBroker(), hook, [event(now())] * 4) == (2, 2)
    assert len(hook.got) == 2 + 3 + 1 + 1
    assert "gave up" in caplog.text
    assert SECRET not in caplog.text


async def test_a_restart_repeats_only_the_message_in_flight(hook):
    broker = MemoryBroker(None)
    await notify(broker, hook, [event(now())])
    hook.answering.clear()
    killed = asyncio.create_task(
        notify(broker, hook, [event(now(), "critical"), event(now(), "over")])
    )
    while len(hook.got) < 2:
        await asyncio.sleep(0.01)
    killed.cancel()
    await asyncio.wait([killed])
    hook.answering.set()
    await notify(broker, hook, [])
    assert [got["type"] for got in hook.got] == ["warning", "failure", "failure", "success"]


async def test_a_standby_sends_nothing(hook):
    assert await notify(MemoryBroker(), hook, [event(now())], leading=0) == (0, 0)


def test_the_command_tests_each_address(hook):
    hook.statuses += [200, 403]
    done = spikewatch("notify", "--notify", hook.url, "--notify", hook.url + "?a=b,c", status=1)
    assert [got["title"] for got in hook.got] == ["[Test] Spikewatch"] * 2
    assert "address 1" in done.stdout
    assert "address 2" in done.stderr
    assert SECRET not in done.stdout + done.stderr


@pytest.mark.parametrize("words", [("notify", "--notify"), ("notify",), ("replay",)])
def test_a_wrong_or_misplaced_address_is_not_quoted(words):
    assert SECRET not in refusal(*words, f"nosuch://{SECRET}")


def test_a_replay_sends_every_event_before_it_exits_and_keeps_no_address(hook, tmp_path):
    words = ("--days", 3, "--fall", "0.5%", "--out", tmp_path, "--log-level", "debug")
    done = spikewatch("demo", *words, "--no-report", SPIKEWATCH_NOTIFY=hook.url)
    assert len(hook.got) == len((tmp_path / "events.jsonl").read_text().splitlines()) > 0
    assert all(got["title"].startswith("[Replay]") for got in hook.got)
    assert SECRET not in done.stdout + done.stderr
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.iterdir())


def test_on_kafka_a_second_start_repeats_nothing(hook, kafka, run_name, tmp_path):
    words = ("demo", "--days", 3, "--fall", "0.5%", "--out", tmp_path, "--no-report")
    for _ in range(2):
        spikewatch(*words, "--broker", kafka.url, "--run", run_name, "--notify", hook.url)
        assert len(hook.got) == len((tmp_path / "events.jsonl").read_text().splitlines()) > 0
