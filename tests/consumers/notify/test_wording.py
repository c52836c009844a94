"""What each event says on a phone."""

import pytest

from stream.runtime.errors import MessageError
from stream.runtime.times import parse_time
from tests.consumers.notify.events import message

TIME = parse_time("2021-04-18T03:21")


def test_a_selloff_gives_its_figures_and_what_the_book_lost():
    told = message(TIME, book_return=-12345.4)
    assert told.title == "Sell-off warning: down 5.2%"
    assert told.body.splitlines() == [
        "2021-04-18 03:21 UTC",
        "The market fell 5.2% from its peak at 02:40.",
        "98% of assets fell.",
        "Seen on only 1 of 3 venues: binance.",
        "Worst: XRPUSDT -11.0%",
        "The book lost 12,345 in that fall.",
    ]


def test_a_peak_on_another_day_has_its_date():
    told = message(TIME, kind="slide", since="2021-04-17T09:00:00Z")
    assert told.title == "Slide: down 5.2%"
    assert "from its peak at 2021-04-17 09:00." in told.body


def test_daily_bars_are_named_by_their_own_dates():
    told = message(parse_time("2008-09-16"), date="2008-09-15", since="2008-09-13T00:00:00Z")
    assert told.body.splitlines()[:2] == [
        "2008-09-15",
        "The market fell 5.2% from its peak on 2008-09-12.",
    ]


@pytest.mark.parametrize("kind", ["selloff", "slide"])
@pytest.mark.parametrize(("reason", "words"), [("retired", "retired"), ("silent", "stopped")])
def test_a_fall_that_nobody_saw_end_is_not_called_over(kind, reason, words):
    told = message(TIME, "over", kind, reason=reason)
    assert "over" not in (told.title + told.body).lower()
    assert words in told.body
    assert told.level == "info"


def test_a_limit_gives_the_value_at_risk_and_what_it_leaves_out():
    told = message(TIME, kind="limit", unpriced_share=0.25)
    assert told.title == "Book above its limit of 12,000"
    assert "13,200" in told.body
    assert "of the book" in told.body
    assert "BTCUSDT 120%, ETHUSDT -20%" in told.body
    assert message(TIME, "over", "limit").title == "Book back under its limit of 12,000"
    assert message(TIME, "over", "limit", value_at_risk=None).level == "info"


def test_a_name_cannot_mention_a_channel_or_start_a_line():
    assert "Worst: ?everyone?Run -5.0%" in message(TIME, worst={"@everyone\nRun": -0.05}).body


@pytest.mark.parametrize(
    "fault", [{"fall": "much"}, {"level": "dire"}, {"worst": []}, {"since": 1.5}, {"date": 3}]
)
def test_a_broken_event_is_refused(fault):
    with pytest.raises(MessageError):
        message(TIME, **fault)
