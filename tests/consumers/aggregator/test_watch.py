"""Each venue's health, by a given clock."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumers.aggregator.machine import Aggregator, Closing
from consumers.aggregator.resuming import resume
from consumers.aggregator.watch import Watch
from consumers.checkpoints import Checkpoint
from consumers.heartbeats import Heartbeat
from consumers.node.machine import Node
from stream.runtime.health import Condition
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.wire.codec import encode, encode_batch
from stream.wire.messages import REINSTATED, RETIRED, SET_ASIDE, End, Open, Status
from tests.consumers.aggregator.watched import AN_ESTIMATE, GRACE, NOON, ROUND, Watched
from tests.support.market import START, records, walk


def test_silence_is_dated_from_the_last_bar_and_a_restart_resets_no_clock():
    watched = Watched()
    assert watched.run(7) == {1: "trading"}
    watched.publishing.clear()
    watched.run(20)
    watched.restart()
    assert watched.run(60) == {1: "trading", 7: "silent"}
    watched.restart()
    venue = watched.judge().venues["a"]
    assert (venue.condition, venue.since, venue.heard) == ("silent", NOON + 7 * MINUTE, NOON)


def test_an_outage_teaches_no_closing_time():
    watched = Watched()
    for _ in range(3):
        watched.publishing.clear()
        assert watched.run(6 * 60) == {1: "trading", 34: "silent"}
        watched.publishing.add("a")
        assert watched.run(18 * 60) == {1: "trading"}


def close_for_the_night(watched):
    watched.due = NOON + 18 * HOUR + ROUND
    watched.run(15)
    watched.publishing.clear()


def test_a_venue_is_closed_until_it_is_due_and_then_unseen_from_its_last_bar():
    watched = Watched()
    close_for_the_night(watched)
    assert list(watched.run(19 * 60).values()) == ["trading", "closed", "silent"]
    assert watched.health.venues["a"].since == NOON + ROUND


@pytest.mark.parametrize(("gaps", "condition"), [([2], "silent"), (range(4), "closed")])
def test_a_nodes_own_calendar_tells_nights_from_an_outage(gaps, condition):
    model, stopped = Model(k=2, round=HOUR, warmup=2 * HOUR), START + 4 * DAY + 16 * HOUR
    bars = replace(walk(4, (stopped - START) // (5 * MINUTE)), interval=5 * MINUTE)
    edges = [
        START,
        *(START + day * DAY + hour * HOUR for day in gaps for hour in (16, 24)),
        stopped,
    ]
    sessions = [bars.between(*edges[n : n + 2]) for n in range(0, len(edges), 2)]
    output = Node("a", model).handle(records(b for s in sessions for b in encode_batch(s)), stopped)
    aggregator, watch = Aggregator(model, Closing(), stopped), Watch(HOUR, GRACE, START)
    aggregator.handle(records(map(encode, output.fusion)), stopped)
    assert watch.judge(aggregator.rounds, stopped).sees
    watch.hear(Heartbeat("node", ("a",)), stopped + 3 * HOUR)
    assert watch.judge(aggregator.rounds, stopped + 3 * HOUR).venues["a"].condition == condition


def test_a_worker_that_dies_at_night_is_missed_from_then():
    watched = Watched()
    close_for_the_night(watched)
    watched.run(45)
    watched.workers.clear()
    assert watched.run(9) == {1: "closed", 2: "no worker"}
    assert watched.health.venues["a"].since == NOON + HOUR


def test_empty_bars_are_a_halt_unless_the_venue_is_closed():
    watched = Watched()
    watched.estimate = None
    assert watched.run(60) == {1: "trading", 30: "no estimates"}
    assert watched.health.venues["a"].since == NOON
    watched.estimate, watched.due = AN_ESTIMATE, NOON + 9 * HOUR
    watched.run(15)
    watched.estimate = None
    assert watched.run(7 * 60) == {1: "trading", 15: "closed"}
    watched.due = None
    assert watched.run(60) == {1: "closed", 15: "trading", 45: "no estimates"}


@pytest.mark.parametrize("lag", [20 * MINUTE, DAY])
def test_a_publisher_that_runs_behind_is_unseen_for_as_long_as_it_does(lag):
    watched = Watched(lag=lag)
    assert watched.run(120) == {1: "starting", 2: "behind"}
    assert watched.health.venues["a"].since <= NOON - lag + 2 * MINUTE
    watched.lag = 0
    assert watched.run(30) == {1: "trading"}


def test_yesterdays_close_is_no_closure_but_one_that_a_worker_catches_up_on_is():
    behind = Watched(lag=DAY)
    behind.run(60)
    behind.due = NOON + 4 * DAY
    behind.run(15), behind.publishing.clear()
    assert list(behind.run(600).values()) == ["behind", "silent"]
    caught_up = Watched()
    caught_up.workers.clear(), caught_up.run(300)
    caught_up.workers, caught_up.lag, caught_up.due = {"a"}, HOUR, NOON + 4 * DAY
    caught_up.run(1), caught_up.publishing.clear()
    assert caught_up.run(600) == {1: "closed"}


def test_quotes_that_are_a_quarter_of_an_hour_late_are_seen():
    assert Watched(lag=15 * MINUTE).run(120) == {1: "trading"}


def test_messages_that_bring_no_bar_are_not_called_silence():
    watched = Watched()
    watched.usable = False
    assert watched.run(60) == {1: "trading", 34: "unusable"}
    watched.publishing.clear()
    assert watched.run(60) == {1: "unusable", 33: "silent"}


def test_a_venue_that_no_worker_ever_had_is_not_called_silent():
    watched = Watched(names="")
    watched.rounds.admit("a", NOON)
    assert watched.run(60) == {1: "starting", 35: "no reports"}
    assert not watched.health.sees


def test_a_producer_that_no_worker_reads_is_soon_told_of():
    watched = Watched(names="")
    watched.producers.add("a")
    assert watched.run(9) == {1: "starting", 3: "no reports"}


def test_a_worker_that_crashes_at_every_start_is_as_good_as_dead():
    watched = Watched()
    watched.workers.clear()
    for _ in range(2):
        watched.watch.hear(Heartbeat("node", ("a",), first=True), watched.step().time)
    assert watched.judge().venues["a"].condition is Condition.NO_WORKER


def test_after_an_outage_the_roles_get_time_to_be_heard_again():
    watched = Watched()
    watched.workers.clear()
    watched.now += 10 * MINUTE
    watched.restart()
    assert watched.judge().venues["a"].condition is Condition.STARTING
    assert watched.run(1) == {1: "no worker"}


def test_what_the_other_roles_say_of_a_venue_holds_at_once():
    watched = Watched()
    watched.workers.clear()
    for status, condition in [(SET_ASIDE, "set aside"), (RETIRED, "retired")]:
        watched.rounds.set_status(Status("a", status), 0, watched.now)
        assert watched.run(600) == {1: condition}
    assert watched.health.finished
    watched.rounds.set_status(Status("a", REINSTATED), 0, watched.now)
    watched.workers.add("a")
    watched.lag = HOUR
    assert watched.run(1) == {1: "starting"}
    watched.lag = 0
    assert watched.run(5) == {1: "trading"}
    watched.rounds.end(End("a", NOON, 1, failed=True), watched.now)
    assert watched.run(1) == {1: "given up"}


def test_a_slow_replay_whose_producer_has_finished_is_seen():
    watched = Watched()
    watched.rounds.open(Open("a", NOON, 1, True, ("a",)), NOON)
    watched.publishing.clear()
    for ended in (False, True):
        watched.watch.hear(Heartbeat("producer", ("a",), ended), NOON)
    assert watched.run(600) == {1: "trading"}


@given(st.lists(st.tuples(st.booleans(), st.booleans(), st.integers(1, 50)), max_size=8))
def test_no_bar_for_three_rounds_is_always_blindness_dated_no_later_than_the_last(spells):
    watched, last_bar = Watched(), NOON
    for publishing, working, minutes in spells:
        watched.publishing, watched.workers = set("a" * publishing), set("a" * working)
        watched.restart()
        for _ in range(minutes):
            venue = watched.step().venues["a"]
            last_bar = watched.now if publishing and working else last_bar
            assert venue.condition.unseen or watched.now - last_bar < 3 * ROUND
            assert venue.since is None or venue.since <= last_bar


@pytest.mark.parametrize(("nights", "condition"), [(1, "silent"), (2, "closed")])
def test_the_silences_of_layout_2_open_and_a_venue_may_be_upgraded_at_night(nights, condition):
    pauses = [[NOON - days * DAY, 17 * HOUR] for days in range(1, nights + 1)]
    old = {"heard": NOON, "estimated": NOON, "reached": NOON, "last_round": NOON, "pauses": pauses}
    service = {"silences": {"estimated": NOON, "venues": {"a": old}}}
    machine = {"rounds": {"venues": {"a": {"sequencer": {"cursor": NOON}}}}}
    aggregator, watch = Aggregator(Model(), Closing(), NOON), Watch(ROUND, GRACE, NOON)
    resume(Checkpoint(1, machine, service), aggregator, watch)
    watch.hear(Heartbeat("node", ("a",)), NOON + 5 * HOUR)
    health = watch.judge(aggregator.rounds, NOON + 5 * HOUR)
    venue = health.venues["a"]
    assert (venue.condition, venue.heard, health.estimated) == (condition, NOON, NOON)
