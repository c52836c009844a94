"""Venues that are retired, set aside and brought back."""

from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.aggregator.machine import Aggregator, Closing
from consumers.aggregator.watch import Watch
from consumers.node.machine import Node
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import DAY, MINUTE, SECOND, format_time
from stream.signals.drawdown import Notice
from stream.state import load, save
from stream.wire.codec import encode, encode_batch, pack, unpack
from stream.wire.messages import ACTIVE, REINSTATED, RETIRED, SET_ASIDE, End, Open, Status
from tests.support.market import START, records, walk

NOW = START + DAY
MODEL = Model(round=5 * MINUTE, k=2, warmup=30 * MINUTE)


@cache
def sent(venue):
    """An `Open`, twelve or so reports, and an `End`."""
    bars = walk(6, 100, seed=ord(venue))
    marks = encode(Open(venue, START, 1, True, ("a", "b"))), encode(End(venue, bars.end, 1))
    return Node(venue, MODEL).handle(records([marks[0], *encode_batch(bars), marks[1]]), NOW).fusion


def fuse(messages):
    aggregator = Aggregator(MODEL, Closing(), NOW)
    assert aggregator.handle(records(map(encode, messages)), NOW) == []
    return aggregator, list(aggregator.close(NOW))


@pytest.mark.parametrize("status", [RETIRED, SET_ASIDE])
def test_a_replay_goes_on_without_the_venue_and_keeps_what_it_had_sent(status):
    stuck, before = fuse([*sent("a"), *sent("b")[:5]])
    assert list(stuck.rounds.waiting_for(NOW)[1]) == ["b"]
    freed, after = fuse([*sent("a"), *sent("b")[:5], Status("b", status)])
    assert after[: len(before)] == before != []
    assert {tuple(record["venues"]) for record in after[len(before) :]} == {("a",)}
    assert freed.rounds.done(1)
    (change,) = freed.status_changes
    assert (change.venue, change.new, change.round) == ("b", status, after[len(before)]["time"])


def test_a_venue_that_its_producer_gave_up_on_is_missed_and_not_waited_for():
    early = sent("b")[:5]
    aggregator, closed = fuse([*sent("a"), *early, End("b", early[-1].end, 1, failed=True)])
    assert closed[-1]["time"] == format_time(sent("a")[-1].time)
    assert aggregator.rounds.done(1)
    restarted = Aggregator(MODEL, Closing(), NOW)
    load(restarted, unpack(pack(save(aggregator))))
    venue = restarted.rounds.venues["b"]
    assert (venue.abandoned, venue.finished, venue.awaited) == (True, False, False)
    restarted.rounds.open(Open("b", START, 2, False, ("b",)), NOW)
    assert (venue.abandoned, venue.awaited) == (False, True)


def test_only_an_operator_brings_back_a_retired_venue():
    b = sent("b")
    _, found = fuse([*b[:5], Status("b", RETIRED), Status("b", ACTIVE), *b[5:], *sent("a")])
    assert list(found[-1]["venues"]) == ["a"]


@settings(max_examples=15)
@given(st.lists(st.integers(1, 6), min_size=40, max_size=40))
def test_crashes_change_nothing_about_a_retirement_and_a_return(steps):
    b = sent("b")
    messages = [*b[:5], Status("b", RETIRED), *b[5:9], Status("b", REINSTATED), *b[9:], *sent("a")]
    expected = fuse(messages)[1]
    assert [len(record["venues"]) for record in expected].count(1) == 4
    topic, aggregator, found = records(map(encode, messages)), Aggregator(MODEL, Closing(), NOW), []
    for step in steps:
        aggregator.handle(topic[aggregator.next_offset : aggregator.next_offset + step], NOW)
        found += aggregator.close(NOW)
        earliest = aggregator.rounds.earliest_offset(aggregator.next_offset)
        state, aggregator = unpack(pack(save(aggregator))), Aggregator(MODEL, Closing(), NOW)
        load(aggregator, state)
        aggregator.handle(topic[earliest : aggregator.next_offset], NOW)
    assert found == expected


def test_retiring_a_venue_ends_the_selloff_that_it_alone_saw():
    fall = Notice("b", sent("b")[4].end + MINUTE, "warning", 0.05, START, 1.0, {})
    aggregator, _ = fuse([*sent("a"), *sent("b")[:5], fall, Status("b", RETIRED)])
    assert [event["level"] for event in aggregator.take_events()] == ["warning", "over"]


def test_a_wait_is_remarked_on_and_after_the_grace_is_unhealthy():
    aggregator, _ = fuse([*sent("a"), *sent("b")[:5]])
    watch, telemetry = Watch(15 * MINUTE, 2 * MINUTE, NOW), Telemetry("aggregator")
    text = f"the round of {format_time(sent('b')[5].end)} is waiting for b"
    telemetry.judged = watch.judge(aggregator.rounds, NOW + 10 * SECOND)
    assert (telemetry.health.waiting, telemetry.trouble()) == (text, None)
    assert [name for name, venue in telemetry.health.venues.items() if venue.holds_up] == ["b"]
    telemetry.judged = watch.judge(aggregator.rounds, NOW + 3 * MINUTE)
    assert telemetry.trouble().startswith(text)
