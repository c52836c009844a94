from types import SimpleNamespace

import numpy as np
import pytest

import spikewatch
from stream.broker import Outgoing
from stream.broker.memory import MemoryBroker
from stream.roles.agreement import agree
from stream.runtime.settings import AGGREGATOR, Model, upgraded_settings
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND
from stream.signals.stress import Stress, log
from stream.state import save
from stream.wire.codec import document
from stream.wire.topics import Topics
from tests.support.signals import stress_of


def stress(length, method="paper", **settings):
    return Stress(Model(round=length, method=method, **settings))


def estimate(spike, ratio=0.5, noise=0.1):
    return SimpleNamespace(instant=np.array([spike]), absorption_ratio=ratio, noise=noise)


def test_stress_and_shift_are_what_pandas_makes_of_their_definitions():
    import pandas as pd

    rng, signals = np.random.default_rng(0), stress(HOUR, threshold=5)
    hours = np.flatnonzero(rng.random(600) < 0.9)
    index = pd.to_datetime(hours, unit="h")
    spikes = pd.Series(1 + rng.lognormal(size=len(hours)) ** 2, index)
    ratios = pd.Series(rng.random(len(hours)), index)
    rounds = zip(hours.tolist(), spikes, ratios, strict=True)
    found = [stress_of(signals, hour * HOUR, estimate(s, r)) for hour, s, r in rounds][30:]

    ratio = (spikes / spikes.rolling("168h").median().shift()).to_numpy()[30:]
    week = ratios.rolling("168h")
    shift = ((ratios.rolling("6h").mean() - week.mean()) / week.std()).to_numpy()[30:]
    assert [each.stress for each in found] == pytest.approx(ratio)
    assert [each.shift for each in found] == pytest.approx(shift)
    assert [each.alarm for each in found] == list(ratio > 5)


@pytest.mark.parametrize("length", [MINUTE, 15 * MINUTE, DAY, 30 * DAY])
def test_signals_start_unknown_and_become_known_at_any_length_of_round(length):
    signals = stress(length)
    found = [stress_of(signals, i * length, estimate(8.0)) for i in range(1500)]
    assert (found[0].shift, found[0].stress, found[0].alarm) == (None, None, None)
    assert (found[-1].shift, found[-1].stress, found[-1].alarm) == (0, 1, False)


def test_a_halt_longer_than_the_window_does_not_blind_the_alarm():
    signals = stress(15 * MINUTE)
    for i in range(100):
        stress_of(signals, i * 15 * MINUTE, estimate(8.0))
    found = [stress_of(signals, 60 * DAY + i * 15 * MINUTE, estimate(800.0)) for i in range(2)]
    assert found[0].alarm


def test_a_market_without_a_common_factor_raises_no_alarm():
    signals, rng = stress(HOUR), np.random.default_rng(0)
    spikes = np.maximum(rng.normal(0, 0.4, 400), 0)
    assert not any(
        stress_of(signals, i * HOUR, estimate(s, noise=1)).alarm for i, s in enumerate(spikes)
    )


def test_short_rounds_do_not_swell_the_checkpoint():
    signals = stress(SECOND, stress_window=HOUR)
    for i in range(8000):
        stress_of(signals, i * SECOND, estimate(8.0))
    assert len(save(signals)["spikes"]["values"]) <= 720


def test_in_trading_time_a_closure_takes_nothing_from_the_windows():
    rng = np.random.default_rng(0)
    rounds = [estimate(1 + rng.lognormal(), rng.random()) for _ in range(400)]
    closing, unbroken = (stress(HOUR, threshold=5, method=m) for m in ("robust", "paper"))
    for i, each in enumerate(rounds):
        assert stress_of(closing, i // 7 * DAY + i % 7 * HOUR, each) == stress_of(
            unbroken, i * HOUR, each
        )


def test_a_crisis_that_builds_over_weeks_is_judged_against_the_calm_before_it():
    signals = stress(7 * DAY, threshold=10, method="robust")
    for week, spike in enumerate([8.0] * 100 + [24, 40, 40, 70, 50, 200]):
        found = stress_of(signals, week * 7 * DAY, estimate(spike))
    assert found.stress == 25


@pytest.mark.parametrize("method", ["robust", "paper"])
@pytest.mark.parametrize(("length", "bar"), [(DAY, DAY), (7 * DAY, DAY), (DAY, 7 * DAY)])
@pytest.mark.parametrize("rounds", [2, 7, 8, 30])
def test_a_window_that_was_given_means_what_it_says(method, length, bar, rounds):
    step, rng = max(length, bar), np.random.default_rng(0)
    signals = stress(length, method, bar=bar, stress_window=rounds * step, shift_long=rounds * step)
    spikes, ratios = 1 + rng.lognormal(size=200), rng.random(200)
    for i in range(200):
        found = stress_of(signals, i * step, estimate(spikes[i], ratios[i]))
    assert found.stress == pytest.approx(spikes[-1] / np.median(spikes[-1 - rounds : -1]))
    long = ratios[-rounds:]
    assert found.shift == pytest.approx((ratios[-1] - long.mean()) / long.std(ddof=1))


@pytest.mark.parametrize(
    ("settings", "shown"),
    [
        ({}, "60 7d 6h 7d"),
        ({"round": DAY}, "50 168d 1d 20d"),
        ({"round": DAY, "stress_window": 7 * DAY, "shift_long": 7 * DAY}, "50 7d 1d 7d"),
        ({"round": DAY, "bar": HOUR}, "10 168d 1d 20d"),
        ({"round": DAY, "bar": 7 * DAY}, "50 1176d 7d 140d"),
    ],
)
def test_the_settings_are_shown_as_they_are_in_force(settings, shown):
    names = "threshold", "stress_window", "shift_short", "shift_long"
    assert list(Model(**settings).describe(names).values()) == shown.split()


def test_an_intraday_long_window_of_under_20_rounds_is_widened_with_a_warning(monkeypatch):
    warned = []
    monkeypatch.setattr(log, "warning", lambda text, *values: warned.append(text % values))
    signals = stress(HOUR, shift_short=HOUR, shift_long=3 * HOUR)
    for i in range(30):
        stress_of(signals, i * HOUR, estimate(8.0))
    assert len(save(signals)["long"]["values"]) == 20
    assert "--shift-long 3h is widened to 20 rounds" in warned[0]


def test_only_an_earlier_releases_default_windows_are_read_as_stretched():
    given = Model(round=DAY, stress_window=7 * DAY, shift_long=30 * DAY).describe()
    assert upgraded_settings(given) == given
    del given["limit"]
    assert upgraded_settings(given | {"shift-short": "6h"}) == given | {"stress-window": "168d"}


@pytest.mark.parametrize("name", ["shares-daily", "industries-daily"])
def test_on_daily_bars_the_alarm_is_rare_and_rings_on_the_largest_moves(name, data):
    values = "percent" if name == "industries-daily" else "prices"
    run = spikewatch.replay(data / name, round="1d", values=values, start="2000-01")
    estimates = run.estimates.dropna(subset="alarm")
    assert estimates["alarm"].mean() <= 0.015
    assert estimates["alarm"][estimates["market_return"].abs().nlargest(20).index].sum() >= 9


async def test_a_daily_run_of_the_last_release_resumes_with_no_change_of_window():
    broker, topics = MemoryBroker(), Topics("old")
    ours = Model(round=DAY).describe(AGGREGATOR)
    old = ours | {"threshold": "10", "stress-window": "7d", "shift-short": "6h", "shift-long": "7d"}
    del old["limit"]
    await broker.create([topics.settings, topics.fusion])
    claims = Outgoing(topics.settings.name, document("settings", settings=old))
    await broker.publish([claims, Outgoing(topics.fusion.name, b"a report")])

    agreed = await agree(broker, topics, ours)
    await agreed.record(ours, {None: None})
    assert [(c.setting, c.old, c.new) for c in agreed.changes] == [("threshold", "10", "50")]
