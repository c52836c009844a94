"""The notifier on a real Kafka, with receivers on loopback."""

import asyncio
import logging
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from consumers.aggregator.machine import Aggregator, Closing
from consumers.aggregator.rounds import Venue
from consumers.consuming import Recovery
from consumers.notify import service
from consumers.notify.wording import Message
from consumers.sequence import Sequencer
from spikewatch.wiring.notifying import Notifying
from stream.broker import Brokers, Keep, MemoryBroker, Outgoing, Topic, scan
from stream.broker.kafka import KafkaBroker
from stream.roles.service import RunContext
from stream.runtime.errors import BrokerUnavailableError, DataError
from stream.runtime.settings import Connection, Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import HOUR, MINUTE, format_time, now, parse_time
from stream.wire.codec.fields import document
from stream.wire.topics import Topics
from tests.consumers.notify.events import event
from tests.support.loopback import until
from tests.support.receivers import SECRET

BLIND = Message("Monitor is blind", "No worker is reading binance.", "critical")


class Desk:
    """A run whose aggregator publishes what the test tells it to."""

    def __init__(self, broker, name):
        self.broker, self.topics = broker, Topics(name)
        self.stored = Topic(self.topics.name("notified"), Keep.LATEST)

    async def publish(self, *events):
        await self.broker.create([self.topics.events])
        await self.broker.publish([Outgoing(self.topics.events.name, raw) for raw in events])

    def notifier(self, *urls, replay=False, leading=True, folder=None):
        self.run = RunContext(
            Brokers(self.broker, self.broker), self.topics, Model(), asyncio.Event()
        )
        self.telemetry = Telemetry("aggregator", leading=leading)
        aggregator = Aggregator(Model(), Closing(), now())
        aggregator.rounds.venues["binance"] = Venue(0, Sequencer(service.now()), replay=replay)
        fusing = SimpleNamespace(telemetry=self.telemetry, aggregator=aggregator)
        receivers = Notifying(urls).receivers()
        return service.NotifierService(self.run, receivers, Recovery(), fusing, folder)

    @asynccontextmanager
    async def running(self, *urls, **options):
        """The block ends as SIGTERM would end it."""
        notifier = self.notifier(*urls, **options)
        stop = self.run.stop
        task = asyncio.create_task(notifier.beside(stop.wait()))
        try:
            yield notifier
        finally:
            stop.set()
            await task


@pytest.fixture
async def desk(kafka, run_name):
    async with KafkaBroker(kafka.url, Connection()) as broker:
        yield Desk(broker, run_name)


async def test_an_alarm_outlasts_an_outage_and_a_restart_and_delays_no_other_address(
    desk, hook, other_hook, caplog
):
    caplog.set_level(logging.DEBUG, "apprise")
    hook.status = 503
    async with desk.running(hook.url, other_hook.url) as notifier:
        await desk.publish(event(now()))
        await until(lambda: other_hook.got)
        await notifier.tell(BLIND)
        await until(lambda: len(other_hook.got) == 2 and hook.refused)
        assert desk.telemetry.levels["notifications_waiting", ""] == 2
    hook.statuses, hook.status = [503], 200
    async with desk.running(other_hook.url, hook.url):
        await until(lambda: len(hook.got) == 2)
    assert hook.titles == other_hook.titles[:2] == ["Sell-off warning: down 5.2%", BLIND.title]
    assert "address 1 (JSON) did not take 'Sell-off warning: down 5.2%': HTTP status 503" in (
        caplog.text
    )
    stored = [record.value async for record in scan(desk.broker, desk.stored.name)]
    assert SECRET not in caplog.text + str(stored)


async def test_the_position_of_release_0_2_is_carried_over(desk, hook):
    start = now() - 3 * HOUR
    levels = enumerate(("warning", "over", "warning", "over"))
    await desk.publish(*(event(start + number * 30 * MINUTE, level) for number, level in levels))
    await desk.broker.create([desk.stored])
    position = document("notified", began=start, offset=2)
    await desk.broker.publish([Outgoing(desk.stored.name, position, b"position")])
    await desk.notifier(hook.url).beside(asyncio.sleep(0))
    assert hook.titles == ["[Late] Sell-off over: down 5.2% at its deepest"]
    assert hook.got[0]["message"].count("Sell-off warning") == 1
    assert hook.got[0]["message"].endswith("Now: no sell-off is open.")


async def test_an_outbox_from_a_newer_release_is_refused_and_left_whole(desk, hook):
    await desk.broker.create([desk.stored])
    newer = document("notified", began=0, offset=0, layout=99)
    await desk.broker.publish([Outgoing(desk.stored.name, newer, b"position")])
    with pytest.raises(DataError, match="newer release"):
        await desk.notifier(hook.url).beside(asyncio.Event().wait())
    assert [record.value async for record in scan(desk.broker, desk.stored.name)] == [newer]


async def test_telegram_gets_all_of_45_at_its_own_pace(desk, telegram):
    start = parse_time("2021-04-18")
    times = [start + hour * HOUR for hour in range(45)]
    notifier = desk.notifier(f"tgram://{telegram.TOKEN}/-100", replay=True)

    async def publish():
        await desk.publish(event(times[0]))
        await until(lambda: telegram.got)
        await desk.publish(*map(event, times[1:]))

    await notifier.beside(publish())
    text = " ".join(telegram.texts(-100)).replace("&nbsp;", " ")
    assert [text.count(format_time(at)[:16].replace("T", " ")) for at in times] == [1] * 45
    (_, first), (_, second) = telegram.times
    assert second - first >= 3
    assert not telegram.refused


async def test_retry_after_is_respected_and_a_failing_target_costs_the_others_nothing(
    desk, telegram
):
    telegram.blocked = {1}
    async with desk.running(f"tgram://{telegram.TOKEN}/1/2") as notifier:
        await notifier.tell(BLIND)
        await until(lambda: telegram.texts(2))
        telegram.banned_until = time.monotonic() + 7
        await desk.publish(event(now()))
        await until(lambda: len(telegram.texts(2)) == 2)
    assert ["blind" in text for text in telegram.texts(2)] == [True, False]
    assert sum(request["chat_id"] == 2 for request in telegram.refused) <= 1


async def test_a_webhook_that_takes_five_seconds_gets_one_copy(desk, hook):
    hook.delay = 5
    await desk.notifier(hook.url).beside(desk.publish(event(now())))
    assert len(hook.got) == desk.telemetry.counts["notifications", ""] == 1


async def test_a_restart_repeats_only_the_message_in_flight(desk, hook):
    async with desk.running(hook.url):
        await desk.publish(event(now()))
        await until(lambda: desk.telemetry.counts["notifications", ""])
        hook.answering.clear()
        await desk.publish(event(now(), "critical"), b"junk", event(now(), "over"))
        await until(lambda: len(hook.got) == 2)
    hook.answering.set()
    await desk.notifier(hook.url).beside(asyncio.sleep(0))
    assert [got["type"] for got in hook.got] == ["warning", "failure", "failure", "success"]


async def test_a_standby_and_a_sender_that_was_replaced_send_nothing(desk, hook, other_hook):
    async with desk.running(hook.url) as old:
        await until(lambda: old._stored)
        async with desk.running(other_hook.url) as new, desk.running(hook.url, leading=False):
            await until(lambda: new._stored)
            await desk.publish(event(now()))
            await until(lambda: other_hook.got and old._fenced)
    assert not hook.got


async def test_word_of_a_broker_that_is_away_goes_without_it(hook, monkeypatch):
    async def fail(*_):
        raise BrokerUnavailableError("no answer")

    monkeypatch.setattr(service, "_STORE_SECONDS", 0.1)
    monkeypatch.setattr(service, "_PARTING_SECONDS", 0.1)
    desk = Desk(MemoryBroker(None), "desk")
    async with desk.running(hook.url) as notifier:
        await desk.publish(event(now()))
        await until(lambda: hook.got)
        desk.broker.publish = fail
        await notifier.tell(BLIND)
        await until(lambda: len(hook.got) == 2)
        del desk.broker.publish
        await until(lambda: not notifier.telemetry.outage)
    assert hook.titles[1:] == [BLIND.title]


async def test_a_last_word_is_sent_before_the_error_ends_the_process(desk, hook):
    notifier = desk.notifier(hook.url)

    async def fail():
        await notifier.tell(BLIND)
        raise DataError("the disk is full")

    with pytest.raises(DataError, match="disk"):
        await notifier.beside(fail())
    assert hook.titles == [BLIND.title]


async def test_what_is_said_before_the_stored_outbox_is_read_is_kept(desk, hook, monkeypatch):
    await desk.notifier(hook.url).beside(asyncio.sleep(0))
    notifier = desk.notifier(hook.url)
    monkeypatch.setattr(service, "_STORE_SECONDS", 0)
    await notifier.tell(BLIND)
    monkeypatch.undo()
    await notifier.beside(asyncio.sleep(0))
    assert hook.titles == [BLIND.title]


async def test_a_finished_replay_does_not_wait_for_ever(hook, monkeypatch, caplog):
    monkeypatch.setattr(service, "_TRIES_AT_THE_END", 2)
    hook.status, desk = 500, Desk(MemoryBroker(), "desk")
    await desk.notifier(hook.url, replay=True).beside(desk.publish(event(0), event(HOUR)))
    assert "messages that address 1 (JSON) has not taken: 2" in caplog.text


async def test_with_the_memory_broker_the_folder_remembers(hook, tmp_path, monkeypatch):
    start, hook.status = now(), 503
    events = [event(start), event(start + HOUR, "over")]
    desk = Desk(MemoryBroker(), "desk")
    async with desk.running(hook.url, folder=tmp_path):
        await desk.publish(events[0])
        await until(lambda: hook.refused)
    monkeypatch.setattr(service, "now", lambda: now() + 2 * HOUR)
    hook.status, desk = 200, Desk(MemoryBroker(), "desk")
    await desk.notifier(hook.url, folder=tmp_path).beside(desk.publish(*events))
    assert hook.titles == ["[Late] Sell-off over: down 5.2% at its deepest"]
    assert hook.got[0]["message"].count("Sell-off warning") == 1
    assert SECRET not in (tmp_path / "outbox.json").read_text()
