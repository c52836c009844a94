"""The clocks behind the staleness alerts."""

import pytest

from consumers.aggregator.rounds import Venue
from consumers.aggregator.silence import Silences
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND, format_time, parse_time
from stream.state import load, save

ROUND = 15 * MINUTE
MONDAY = parse_time("2024-03-04")


class Watched:
    def __init__(self, **kind):
        self.silences, self.venue = Silences(ROUND, MONDAY), Venue(MONDAY, **kind)

    def trade(self, day, opens, closes):
        start = MONDAY + day * DAY
        for end in range(start + opens * HOUR + ROUND, start + closes * HOUR + 1, ROUND):
            self.venue.sequencer.cursor = end
            self.silences.note({"time": format_time(end), "venues": ["a"]}, end)
            self.report(end)

    def report(self, now):
        telemetry = Telemetry("aggregator", moments={("activity", "a"): now / SECOND})
        self.silences.report({"a": self.venue}, telemetry, now)
        return telemetry

    def closed(self, day, hour):
        return self.report(MONDAY + day * DAY + hour * HOUR).levels["venue_closed", "a"]


def test_a_restart_resets_no_clock():
    watched = Watched()
    watched.trade(0, 14, 21)
    state, later = save(watched.silences), MONDAY + 2 * DAY
    watched.silences, watched.venue.heard = Silences(ROUND, later), later
    load(watched.silences, state)
    assert set(watched.report(later).moments.values()) == {(MONDAY + 21 * HOUR) / SECOND}


@pytest.mark.parametrize("close", [20, 21, 22], ids=["summer time", "as usual", "winter time"])
def test_a_venue_that_closes_at_night_may_stay_closed_over_a_long_weekend(close):
    watched = Watched()
    watched.trade(0, 14, 21)
    watched.trade(1, 14, close)
    assert [watched.closed(day, 12) for day in (2, 5, 7)] == [True, True, False]


def test_silence_in_the_middle_of_a_session_is_no_closure():
    watched = Watched()
    watched.trade(0, 14, 21)
    watched.trade(1, 14, 17)
    assert not watched.closed(1, 18)
    assert not watched.closed(1, 23)


def test_a_lunch_break_lasts_no_longer_than_usual():
    watched = Watched()
    for session in [(0, 1, 3), (0, 5, 8), (1, 1, 3)]:
        watched.trade(*session)
    assert [watched.closed(1, hour) for hour in (4, 5, 6)] == [True, True, False]


def test_an_exchanges_outage_teaches_no_closing_time():
    watched = Watched(epoch=1)
    watched.trade(0, 0, 21)
    watched.trade(1, 14, 21)
    assert not watched.closed(1, 23)


def test_a_venue_that_has_gone_leaves_no_series():
    watched = Watched()
    watched.trade(0, 14, 21)
    telemetry = watched.report(MONDAY + DAY)
    assert not telemetry.levels["finished", ""]
    del telemetry.moments["activity", "a"]
    watched.silences.report({"a": watched.venue}, telemetry, MONDAY + DAY)
    assert telemetry.levels == {("finished", ""): True}
