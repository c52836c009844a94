"""The value at risk of a market that closes holds overnight and within the session alike."""

import numpy as np
import pytest

from stream.runtime.times import DAY, HOUR
from stream.signals.nights import Nights
from stream.signals.outlook import Outlook, realised_variance
from stream.state import load, save
from stream.wire.codec import pack, unpack

HOURS = (9, 10, 11, 13, 14, 15)


def sessions(days, seed):
    """Hourly rounds on weekdays, with a lunch break, summer time and a large move overnight."""
    rng = np.random.default_rng(seed)
    for day in (day for day in range(days) if day % 7 < 5):
        for hour in HOURS:
            bars = 1e-3 * rng.standard_normal(4)
            bars[0] *= 10 if hour == HOURS[0] else 1
            number = 24 * day + hour + (day % 365 > 180)
            yield number, float(bars.sum()), realised_variance(bars), len(bars)


@pytest.mark.parametrize("seed", range(2))
def test_the_breaches_do_not_gather_at_the_opening(seed):
    outlook = Outlook(1, HOUR)
    breaches = [outlook.update(*one).breach for one in sessions(2800, seed)]
    by_hour = np.array(breaches, float).reshape(-1, len(HOURS))
    assert 0.004 < np.nanmean(by_hour[:, 0]) < 0.02
    assert 0.006 < np.nanmean(by_hour[:, 1:]) < 0.014


def test_a_restart_within_a_session_changes_no_forecast():
    rounds, whole, resumed = list(sessions(60, 0)), Outlook(2, HOUR), Outlook(2, HOUR)
    for one in rounds[:123]:
        whole.update(*one)
    load(resumed, unpack(pack(save(whole))))
    assert all(resumed.update(*one) == whole.update(*one) for one in rounds[123:])


def follow(nights, lengths, every):
    """Sessions of these lengths, whose first rounds have 5 times the ordinary variance."""
    for session, length in enumerate(lengths):
        for elapsed in range(length):
            nights.update(every * session + elapsed, 1.0 if elapsed else 5.0, 1.0)
    return nights


def test_the_night_is_counted_once_it_is_within_the_horizon_even_after_a_half_day():
    nights = follow(Nights(HOUR), [*[6] * 200, 3, 4], every=24)
    assert [nights.ahead(rounds) for rounds in (2, 3, 9)] == pytest.approx([2, 7, 17], rel=0.01)


@pytest.mark.parametrize(
    "nights",
    [
        follow(Nights(DAY), [5] * 20, every=7),
        follow(Nights(HOUR), [20] * 20, every=24),
        follow(Nights(HOUR), [*[6] * 20, 13], every=24),
    ],
    ids=["daily rounds", "short halts", "a market that no longer closes"],
)
def test_no_night_is_foreseen_for(nights):
    assert nights.ahead(30) == 30
