"""`--notify` and `--ping`, as commands."""

import asyncio
import re

import pytest

from consumers.notify import ping
from stream.runtime.times import DAY, MINUTE, now
from tests.support.cli import refusal, spikewatch, wait_for
from tests.support.exchanges import Exchange, flags
from tests.support.kafka import read_topic, write_topic
from tests.support.loopback import random_bars, until
from tests.support.market import plain, shocked, walk
from tests.support.receivers import SECRET
from tests.support.watching import COINS


def told(hook):
    """How many events the messages hold."""
    return sum(1 + got["message"].count("\nAlso: ") for got in hook.got)


def test_the_command_tests_each_address(hook):
    hook.statuses += [200, 403]
    done = spikewatch("notify", "--notify", hook.url, "--notify", hook.url + "?a=b,c", status=1)
    assert [got["title"] for got in hook.got + hook.refused] == ["[Test] Spikewatch"] * 2
    assert "address 1" in done.stdout
    assert "address 2 (JSON): HTTP status 403" in done.stderr
    assert SECRET not in done.stdout + done.stderr


@pytest.mark.parametrize("words", [("notify", "--notify"), ("notify",), ("replay",)])
def test_a_wrong_or_misplaced_address_is_not_quoted(words):
    assert SECRET not in refusal(*words, f"nosuch://{SECRET}")


def test_a_replay_sends_every_event_before_it_exits_and_keeps_no_address(hook, tmp_path):
    words = ("--days", 3, "--fall", "0.5%", "--out", tmp_path, "--log-level", "debug")
    done = spikewatch("demo", *words, "--no-report", SPIKEWATCH_NOTIFY=hook.url)
    assert told(hook) == len((tmp_path / "events.jsonl").read_text().splitlines()) > 0
    assert all(got["title"].startswith("[Replay]") for got in hook.got)
    assert SECRET not in done.stdout + done.stderr
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.iterdir())


def test_on_kafka_a_second_start_repeats_nothing(hook, kafka, run_name, tmp_path):
    words = ("demo", "--days", 3, "--fall", "0.5%", "--out", tmp_path, "--no-report")
    for _ in range(2):
        spikewatch(*words, "--broker", kafka.url, "--run", run_name, "--notify", hook.url)
        assert told(hook) == len((tmp_path / "events.jsonl").read_text().splitlines()) > 0


def crashed_just_now(minutes_ago):
    """Two days of bars up to the last whole minute, and on from there."""
    start = now() - now() % MINUTE - 2 * DAY
    bars = random_bars([f"{coin}USDT" for coin in COINS], start, 2 * 1440 + 60, quiet=0)
    return shocked(bars, 2 * 1440 - minutes_ago, 0.88)


@pytest.mark.parametrize("broker", ["memory", "kafka"])
async def test_live_tells_what_is_open_at_each_start_and_pings(
    broker, request, hook, other_hook, start, run_name, tmp_path
):
    url = request.getfixturevalue("kafka").url if broker == "kafka" else "memory"
    switch = f"http://{other_hook.place}/{SECRET}"
    async with Exchange(crashed_just_now(10), now()) as exchange:
        words = "live", "binance", *flags({"binance": exchange}), "--k", 2, "--slide", "50%"
        words += "--broker", url, "--run", run_name, "--out", tmp_path / "out", "--no-report"
        for starts in (1, 2):
            running = start(*words, "--notify", hook.url, "--ping", switch, "--metrics", ":0")
            await until(lambda n=starts: min(len(hook.got), len(other_hook.got)) >= n)
            running.process.terminate()
            await asyncio.to_thread(running.ends)
            assert [got["type"] for got in hook.got] == ["failure"] * starts
            assert SECRET not in running.output
    assert "CRITICAL sell-off" in hook.titles[0]
    assert hook.titles[1].startswith("[Still open] CRITICAL sell-off")
    assert not any(SECRET.encode() in path.read_bytes() for path in (tmp_path / "out").iterdir())


def test_a_crash_is_one_message_and_retiring_its_venue_does_not_end_it(
    hook, kafka, start, run_name, tmp_path
):
    (book := tmp_path / "book.csv").write_text("symbol,value\nA0000,100000\n")
    shared = "--broker", kafka.url, "--run", run_name
    node = start("node", *shared, "--metrics", ":0", "--book", book)
    start("aggregate", *shared, "--metrics", ":0", "--out", tmp_path / "out", "--notify", hook.url)
    node.says("metrics are at")
    wait_for(lambda: read_topic(kafka.url, f"spikewatch.{run_name}.notified"))
    bars = shocked(walk(8, 100, start=now() - now() % MINUTE - 100 * MINUTE), 99, 0.88)
    write_topic(kafka.url, f"spikewatch.{run_name}.bars.mine", [plain(bars)])
    (crash,) = wait_for(lambda: hook.got)
    assert crash["title"].startswith("CRITICAL sell-off")
    assert re.search(r"The book lost 1[12],\d{3} in that fall.\nAlso: Slide", crash["message"])
    spikewatch("retire", "mine", *shared)
    ended = wait_for(lambda: hook.got[1:])[0]
    assert (ended["title"], ended["type"]) == ("Sell-off no longer watched", "info")
    assert "retired" in ended["message"]


def test_a_trickling_receiver_does_not_hold_up_the_exit(hook, kafka, start, run_name, tmp_path):
    hook.trickles = True
    words = "demo", "--days", 3, "--fall", "0.5%", "--out", tmp_path / "out", "--no-report"
    running = start(*words, "--broker", kafka.url, "--run", run_name, "--notify", hook.url)
    wait_for(lambda: hook.got)
    running.process.terminate()
    running.process.wait(30)  # the receiver never ends its answer
    assert "has not taken" in running.output
    assert len(hook.got) == 1


async def test_the_ping_stops_while_the_monitor_is_blind_and_retries_a_failure(
    hook, monkeypatch, caplog
):
    for name in ("PING_SECONDS", "_RETRY_SECONDS", "_STEP_SECONDS"):
        monkeypatch.setattr(ping, name, 0.01)
    hook.statuses += [500, 500]
    sight = [False, True, True, True, False, False, True]
    url = f"http://{hook.place}/{SECRET}"
    with pytest.raises(IndexError):
        await ping.keep_pinging(url, lambda: sight.pop(0))
    assert (len(hook.refused), len(hook.got)) == (2, 2)
    assert caplog.text.count("HTTP status 500") == 1
    assert SECRET not in caplog.text


def test_a_ping_that_is_no_url_is_refused_unquoted():
    line = refusal("aggregate", "--ping", f"hc-ping.example/{SECRET}")
    assert "--ping" in line
    assert SECRET not in line
