"""Small run folders, written by hand so that a test knows every number in them."""

import json

from consumers.metrics_server import serve_metrics
from spikewatch.report import live
from stream.roles.service import RunContext
from stream.runtime.settings import Model
from stream.runtime.times import DAY, MINUTE, format_time, parse_time
from stream.wire.topics import Topics

FIRST = parse_time("2024-03-01T00:15")
ROUND = 15 * MINUTE
SETTINGS = {"round": "15m", "method": "robust", "threshold": "60", "slide": "0.08"}


def end(number):
    return FIRST + number * ROUND


def venue(weight, n=15, spike=20.0):
    return {"n": n, "spikes": [spike, 2.0], "weights": [weight, weight]}


def record(number, **changes):
    """A calm round of one venue, but for `changes`."""
    return {
        "time": format_time(end(number)),
        "spikes": [20.0, 2.0],
        "lower": [15.0, 0.0],
        "upper": [27.0, 4.0],
        "detected": [True, False],
        "instant": [21.0, 2.5],
        "noise": 0.5,
        "absorption_ratio": 0.6,
        "shift": None,
        "stress": 1.25,
        "alarm": False,
        "assets": 30,
        "venues": {"a": venue(1.0)},
        "version": 1,
    } | changes


def modern(number, **changes):
    """A round with the figures that a released run lacks."""
    figures = {
        "fragility": 0.78,
        "fragility_shift": -0.4,
        "turbulence": 1.1,
        "correlation_surprise": 0.9,
        "market_return": 0.001,
        "value_at_risk": 0.021,
        "expected_shortfall": 0.034,
        "horizon_return": 0.004,
        "breach": None,
    }
    return record(number, **figures | changes)


def booked(number, **changes):
    """A round with a book."""
    figures = {
        "book_value_at_risk": 1234.5,
        "book_expected_shortfall": 1800.0,
        "book_return": -20.0,
        "book_horizon_return": -50.0,
        "book_breach": None,
        "book_contributions": {"BTC": 0.9, "XRP": 0.3, "ETH": -0.2},
        "book_factor_share": 0.7,
        "book_gross": 80_000.0,
        "book_unpriced_share": 0.0,
        "book_unpriced": {},
        "book_since": None,
    }
    return modern(number, **figures | changes)


def on(date):
    """The keys that put a record at the close of a daily bar."""
    return {"time": format_time(parse_time(date) + DAY), "date": date}


def append(path, *lines):
    with path.open("a") as file:
        file.writelines(json.dumps(line) + "\n" for line in lines)


def alarm(number, stress, **changes):
    return record(number, stress=stress, alarm=True, **changes)


def event(number, level, fall, opened=None, **changes):
    """A sell-off event at the end of a round. Its episode `opened` then, or in an earlier one."""
    return {
        "version": 1,
        "type": "selloff",
        "time": format_time(end(number)),
        "episode": end(number if opened is None else opened) // 1000,
        "level": level,
        "fall": fall,
        "since": format_time(end(number - 1)),
        "venues": ["a"],
        "of": 1,
        "breadth": 0.9,
        "worst": {"XRP": -2 * fall, "BTC": -fall},
    } | changes


def served(folder, port=0):
    page = live.LivePage("test", folder, [], follows_clock=False)
    return serve_metrics(
        ("127.0.0.1", port), RunContext(None, Topics("test"), Model(), None), [], page
    )


def save_run(folder, records, context=(), events=None, **description):
    folder.mkdir(exist_ok=True)
    if events is not None:
        (folder / "events.jsonl").write_text("".join(json.dumps(one) + "\n" for one in events))
    for name, lines in (("estimates.jsonl", records), ("context.jsonl", context)):
        (folder / name).write_text("".join(json.dumps(line) + "\n" for line in lines))
    usual = {"run": "test", "settings": SETTINGS, "stopped": True}
    (folder / "run.json").write_text(json.dumps(usual | description))
    return folder
