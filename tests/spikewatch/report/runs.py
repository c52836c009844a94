"""Small run folders, written by hand so that a test knows every number in them."""

import json

from stream.runtime.times import MINUTE, format_time, parse_time

FIRST = parse_time("2024-03-01T00:15")
ROUND = 15 * MINUTE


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


def append(path, *lines):
    with path.open("a") as file:
        file.writelines(json.dumps(line) + "\n" for line in lines)


def alarm(number, stress, **changes):
    return record(number, stress=stress, alarm=True, **changes)


def event(number, level, fall, **changes):
    """A sell-off event at the end of a round."""
    return {
        "version": 1,
        "type": "selloff",
        "time": format_time(end(number)),
        "episode": 1,
        "level": level,
        "fall": fall,
        "since": format_time(end(number - 1)),
        "venues": ["a"],
        "of": 1,
        "breadth": 0.9,
        "worst": {"XRP": -2 * fall, "BTC": -fall},
    } | changes


def save_run(folder, records, context=(), events=None, **description):
    folder.mkdir(exist_ok=True)
    if events is not None:
        (folder / "events.jsonl").write_text("".join(json.dumps(one) + "\n" for one in events))
    for name, lines in (("estimates.jsonl", records), ("context.jsonl", context)):
        (folder / name).write_text("".join(json.dumps(line) + "\n" for line in lines))
    usual = {"run": "test", "settings": {"round": "15m", "threshold": "60"}, "stopped": True}
    (folder / "run.json").write_text(json.dumps(usual | description))
    return folder
