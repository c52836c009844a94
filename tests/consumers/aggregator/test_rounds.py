import pytest

from consumers.aggregator.rounds import Rounds
from stream.runtime.errors import MessageError
from stream.spectral import LocalEstimate
from stream.wire.messages import End, Open, Report
from tests.support.market import records

LENGTH, GRACE = 100, 30
ESTIMATE = LocalEstimate(10, 5, (1.0,), 1.0)


def opened(replay, peers="ab"):
    rounds = Rounds(LENGTH, GRACE, 3, (), 0)
    for venue in peers:
        rounds.open(Open(venue, 0, 1, replay, tuple(peers)), 0)
    return rounds


def report(rounds, venue, end, now, estimate=ESTIMATE, start=None):
    """Whether the report was in time."""
    message = Report(venue, end - LENGTH if start is None else start, end, estimate)
    turn = rounds.report(message, records([b""])[0], now)
    return all(rounds.enter(ready, 0, now) for ready, _ in turn.ready)


def closed(rounds, now):
    return [(one.end, "".join(sorted(one.estimates))) for one in rounds.close(now)]


def test_a_round_closes_as_soon_as_every_venue_has_spoken_even_to_say_nothing():
    rounds = opened(replay=False)
    report(rounds, "a", 100, 101)
    assert closed(rounds, 101) == []
    report(rounds, "b", 100, 102, estimate=None)
    assert closed(rounds, 102) == [(100, "a")]


def test_a_live_round_closes_after_its_grace_and_leaves_a_later_report_out():
    rounds = opened(replay=False)
    report(rounds, "a", 100, 101)
    assert closed(rounds, 100 + GRACE) == []
    assert closed(rounds, 101 + GRACE) == [(100, "a")]
    assert not report(rounds, "b", 100, 140)
    assert closed(rounds, 1000) == []


def test_a_silent_venue_is_no_longer_waited_for_until_it_returns():
    rounds = opened(replay=False)
    for end in (100, 200, 300):
        report(rounds, "a", end, end)
    assert closed(rounds, 300) == [(100, "a"), (200, "a"), (300, "a")]
    report(rounds, "b", 300, 350, estimate=None, start=0)
    report(rounds, "a", 400, 400)
    assert closed(rounds, 400) == []


def test_a_replayed_venue_is_waited_for_until_it_ends():
    rounds = opened(replay=True)
    report(rounds, "a", 100, 0), report(rounds, "a", 200, 0), report(rounds, "b", 100, 0)
    rounds.end(End("a", 200, 1), 0)
    assert closed(rounds, 10**9) == [(100, "ab")]
    assert not rounds.done(1)
    rounds.end(End("b", 100, 1), 0)
    assert closed(rounds, 0) == [(200, "a")]
    assert rounds.done(1)
    assert not rounds.done(2)


def test_a_newcomer_far_ahead_does_not_make_the_others_late():
    rounds = opened(replay=False)
    now = 10**6
    report(rounds, "a", 100, now), report(rounds, "b", 100, now), report(rounds, "c", 50_000, now)
    assert closed(rounds, now + 2 * GRACE) == [(100, "ab")]
    assert report(rounds, "a", 200, now + 2 * GRACE)


def test_a_publisher_that_stays_behind_does_not_keep_a_current_venue_waiting():
    rounds, delays = opened(replay=False, peers=""), []
    for now in range(50_000, 51_000, LENGTH):
        report(rounds, "behind", now - 40_000, now), report(rounds, "current", now, now)
        delays += [now - end for end, who in closed(rounds, now + GRACE + 1) if who == "current"]
    assert delays == [200, 100, *[0] * 8]


def test_a_venue_past_the_limit_is_refused():
    with pytest.raises(MessageError, match="limit of 3 venues"):
        report(opened(replay=False, peers="abc"), "d", 100, 0)


def test_a_live_run_does_not_wait_for_a_venue_without_bars_until_it_joins():
    rounds = opened(replay=False, peers="a")
    rounds.admit("b", 0)
    rounds.expect_later("b")
    report(rounds, "a", 100, 101)
    assert closed(rounds, 101) == [(100, "a")]
    rounds.open(Open("b", 0, 1, False, ("b",)), 150)
    assert report(rounds, "b", 100, 150)
    report(rounds, "a", 200, 201)
    assert closed(rounds, 201) == []
    assert closed(rounds, 201 + GRACE) == [(200, "a")]
    assert not report(rounds, "b", 200, 250)


@pytest.mark.parametrize(("expected", "announced"), [("b", True), ("", False)])
def test_a_venue_without_bars_is_waited_for_if_expected_or_with_no_live_producer(
    expected, announced
):
    rounds = Rounds(LENGTH, GRACE, 3, expected, 0)
    rounds.admit("ab", 0)
    rounds.expect_later("ab")
    if announced:
        rounds.open(Open("a", 0, 1, False, ("a",)), 0)
    report(rounds, "a", 100, 101)
    assert closed(rounds, 101) == []
