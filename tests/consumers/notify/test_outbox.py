"""Delivery as a state machine, by a given clock."""

import re
from collections import Counter
from itertools import count, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumers.notify.outbox import CAPACITY, Address, Outbox
from consumers.notify.wording import Message
from stream.runtime.limits import MAX_MESSAGE_BYTES
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND, parse_time
from stream.state import load, save
from stream.wire.codec.fields import document
from tests.consumers.notify.events import message

NOON = parse_time("2024-03-04T12:00")


class Desk:
    """An outbox with its events topic, its storage and its receivers, a second at a time."""

    def __init__(self, *keys, pace=0):
        self.now, self.topic, self.down, self.current = NOON, [], set(), True
        self.got, self.tries = {}, {}
        self.pace, self.stored = pace, None
        self.start(*keys or "a")

    def start(self, *keys):
        self.addresses = [Address(key, self.pace) for key in keys or self.keys]
        self.keys = [address.key for address in self.addresses]
        self.outbox = Outbox("desk", self.addresses, self.now)
        if self.stored:
            load(self.outbox, self.stored)
        for offset, told in enumerate(self.topic):
            self.outbox.take(told, offset, self.now)

    def publish(self, *what, ago=0, **changes):
        self.topic.append(message(self.now - ago, *what, **changes))
        self.outbox.take(self.topic[-1], len(self.topic) - 1, self.now)

    def wait(self, duration=SECOND, killed_in_flight=False):
        for _ in range(duration // SECOND):
            self.now += SECOND
            self.outbox.observe(self.now if self.current else NOON, self.now, current=self.current)
            self.stored = save(self.outbox)
            for address in self.addresses:
                if delivery := self.outbox.due(address, self.now):
                    self.tries.setdefault(address.key, []).append(self.now)
                    if address.key in self.down:
                        self.outbox.failed(address, self.now, self.now)
                    else:
                        self.got.setdefault(address.key, []).append(delivery.message)
                        self.outbox.delivered(address, delivery, self.now)
            if not killed_in_flight:
                self.stored = save(self.outbox)

    def titles(self, key="a"):
        return [told.title.partition(":")[0] for told in self.got.get(key, [])]


def test_a_short_outage_only_delays_the_alarm():
    desk = Desk()
    desk.down = {"a"}
    desk.publish()
    desk.wait(13 * SECOND)
    desk.down = set()
    desk.wait(MINUTE)
    assert desk.titles() == ["Sell-off warning"]


def test_tries_are_close_together_while_a_message_is_young_and_never_end():
    desk = Desk()
    desk.down = {"a"}
    for _ in range(2):
        desk.publish()
        posted, desk.tries["a"] = desk.now, [desk.now]
        desk.wait(HOUR)
        gaps = {first: second - first for first, second in pairwise(desk.tries["a"])}
        assert max(gap for at, gap in gaps.items() if at < posted + 9 * MINUTE) <= 15 * SECOND
        assert max(gaps.values()) == 5 * MINUTE


def test_what_is_late_comes_as_one_summary_that_ends_with_the_state_now():
    desk = Desk("a", "b")
    desk.down = {"a"}
    for level in ("warning", "over", "warning", "critical"):
        desk.publish(level)
        desk.wait(MINUTE)
    desk.outbox.post(Message("Monitor is blind", "No worker is reading okx.", "warning"), desk.now)
    desk.wait(3 * MINUTE)
    desk.down = set()
    desk.start()
    desk.outbox.blindness = "Monitor is blind."
    desk.wait(MINUTE)
    (summary,) = desk.got["a"]
    assert (summary.title, summary.level) == ("[Late] CRITICAL sell-off: down 5.2%", "critical")
    assert summary.body.splitlines()[-7:] == [
        "Also:",
        "2024-03-04 12:00 Sell-off warning: down 5.2%",
        "2024-03-04 12:01 Sell-off over: down 5.2% at its deepest",
        "2024-03-04 12:02 Sell-off warning: down 5.2%",
        "2024-03-04 12:04 Monitor is blind",
        "Run: desk",
        "Now: CRITICAL sell-off: down 5.2% (open, as of 2024-03-04 12:03 UTC). Monitor is blind.",
    ]
    assert desk.titles("b")[4:] == ["Monitor is blind", "[Still open] CRITICAL sell-off"]


def test_a_summary_does_not_call_old_bars_now():
    desk = Desk()
    desk.wait(HOUR)
    desk.current = False
    desk.publish("over", ago=30 * MINUTE)
    desk.wait(MINUTE)
    assert desk.got["a"][0].body.endswith("\nAt the last bar seen: no sell-off is open.")


def test_a_fresh_alarm_does_not_wait_for_a_catch_up_to_end():
    desk = Desk()
    desk.wait(HOUR)
    desk.publish(ago=30 * MINUTE), desk.publish("over", ago=10 * MINUTE), desk.publish()
    desk.wait(2 * SECOND)
    assert desk.titles() == ["[Late] Sell-off over", "Sell-off warning"]


def test_a_catch_up_that_never_ends_does_not_hold_a_summary_back():
    outbox = Outbox("desk", [address := Address("a")], NOON - HOUR)
    outbox.take(message(NOON - 5 * MINUTE), 0, NOON)
    for seconds in (29, 30):
        outbox.observe(NOON, NOON + seconds * SECOND, current=True, busy=True)
        assert bool(outbox.due(address, NOON + seconds * SECOND)) == (seconds == 30)


def test_history_is_silent_and_what_is_open_is_told_once_at_every_start():
    desk = Desk()
    desk.publish(ago=DAY), desk.publish("over", ago=20 * HOUR)
    desk.wait(MINUTE)
    assert not desk.got
    desk.publish("critical", ago=HOUR), desk.publish(kind="slide", ago=2 * HOUR)
    for starts in (1, 2):
        desk.wait(10 * MINUTE)
        assert desk.titles() == ["[Still open] CRITICAL sell-off"] * starts
        desk.start()
    assert "Also open: Slide" in desk.got["a"][0].body


def test_a_selloff_in_the_middle_of_a_long_warm_up_is_not_taken_for_open():
    outbox = Outbox("desk", [address := Address("a")], NOON)
    outbox.take(message(NOON - 5 * DAY), 0, NOON)
    for second in range(100):
        now = NOON + second * SECOND
        outbox.observe(NOON - 5 * DAY + second * MINUTE, now, current=False)
        assert outbox.due(address, now) is None


def test_events_that_a_new_topic_repeats_are_not_sent_again():
    desk = Desk()
    desk.publish(ago=SECOND), desk.publish("over")
    desk.wait(5 * SECOND)
    desk.outbox.rewind(0)
    for offset, told in enumerate(desk.topic):
        desk.outbox.take(told, offset, desk.now)
    desk.wait(5 * MINUTE)
    assert desk.titles() == ["Sell-off warning", "Sell-off over"]


@pytest.mark.parametrize("kinds", [("selloff", "slide"), ("slide", "selloff")])
@pytest.mark.parametrize("apart", [0, 2 * SECOND])
def test_a_slide_and_a_selloff_of_one_bar_are_one_message(kinds, apart):
    desk = Desk()
    desk.publish(kind=kinds[0])
    desk.wait(apart)
    desk.publish(kind=kinds[1], ago=apart)
    desk.wait(5 * MINUTE)
    assert desk.titles() == ["Sell-off warning"]
    assert apart or "Also: Slide: down 5.2%" in desk.got["a"][0].body


def test_a_limit_of_the_same_bar_parts_no_slide_from_its_selloff():
    desk = Desk()
    desk.publish("over"), desk.publish(), desk.publish(kind="limit"), desk.publish(kind="slide")
    desk.wait(MINUTE)
    assert desk.titles() == ["Sell-off warning", "Book above its limit of 12,000"]


def test_what_is_open_does_not_wait_for_the_first_report():
    outbox = Outbox("desk", [address := Address("a")], NOON)
    outbox.take(message(NOON - 9 * MINUTE), 0, NOON)
    assert outbox.due(address, NOON + 5 * SECOND).message.title.startswith("[Still open]")


def test_a_slide_is_told_and_the_end_of_a_selloff_inside_it_is_no_all_clear():
    desk = Desk()
    desk.publish(kind="slide")
    desk.wait(5 * SECOND)
    desk.publish("over")
    desk.wait()
    assert desk.titles() == ["Slide", "Sell-off over"]
    assert "Still open: Slide" in desk.got["a"][1].body


def test_a_mended_address_gets_what_the_wrong_one_lacked_and_an_added_one_does_not():
    for keys, expected in ((["mended"], ["Sell-off over"]), (["wrong", "added"], [])):
        desk = Desk("wrong")
        desk.down = {"wrong"}
        desk.publish("over")
        desk.wait()
        desk.start(*keys)
        desk.wait(MINUTE)
        assert desk.titles(keys[-1]) == expected


def test_retry_after_is_respected_beyond_the_usual_pause():
    outbox = Outbox("desk", [address := Address("a")], NOON)
    outbox.take(message(NOON), 0, NOON)
    outbox.failed(address, NOON, NOON, retry_after=40 * SECOND)
    assert [bool(outbox.due(address, NOON + s * SECOND)) for s in (39, 40)] == [False, True]


def test_a_dead_address_cannot_outgrow_storage_and_is_told_what_was_dropped():
    desk = Desk()
    names = [letter * 64 for letter in "abcde"]
    for _ in range(CAPACITY + 100):
        desk.publish(venues=names, worst=dict.fromkeys(names, -0.1))
    assert len(document("notified", **save(desk.outbox))) < MAX_MESSAGE_BYTES / 2
    desk.now += DAY
    desk.wait(10 * SECOND)
    assert f"{CAPACITY + 100 - 26} earlier messages" in desk.got["a"][0].body


STEPS = st.one_of(
    st.tuples(st.just("publish"), st.sampled_from(["selloff", "slide", "limit"])),
    st.tuples(st.just("wait"), st.sampled_from([1, 2, 5, 20, 150])),
    st.tuples(st.just("down"), st.sets(st.sampled_from("ab"))),
    st.tuples(st.just("kill"), st.booleans()),
)


@given(st.lists(STEPS, max_size=24), st.sampled_from([0, 3 * SECOND]))
def test_whatever_fails_all_arrives_with_at_most_one_repeat_a_kill(steps, pace):
    desk, numbers, kills = Desk("a", "b", "sound", pace=pace), count(1), 0
    for step, detail in steps:
        if step == "publish":
            number = next(numbers)  # every title holds it
            desk.publish(kind=detail, fall=number / 100, limit=1000 * number)
            desk.wait()
        elif step == "wait":
            desk.wait(detail * SECOND)
        elif step == "down":
            desk.down = detail
        else:
            desk.wait(killed_in_flight=detail)
            kills += detail
            desk.start()
    desk.down = set()
    desk.wait(6 * MINUTE)
    for key in desk.keys:
        heard, repeats = Counter(), 0
        for told in desk.got.get(key, []):
            text = told.title + told.body.partition("Run: desk")[0]
            held = set(map(int, re.findall(r"(?:down|limit of) (\d+)", text)))
            if not told.title.startswith("[Still open]"):
                repeats += not held.isdisjoint(heard)
                heard.update(held)
        assert set(heard) == set(range(1, len(desk.topic) + 1))
        assert repeats <= kills
    assert not any(title.startswith("[Late]") for title in desk.titles("sound"))
    assert not save(desk.outbox)["queue"]
