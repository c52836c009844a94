import pytest

from consumers.metrics import HELP, process_samples
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import MINUTE
from tests.spikewatch.report.runs import record


def served(model, events=(), **latest):
    telemetry = Telemetry(
        "aggregator", leading=True, events=dict(events), latest=record(0, **latest)
    )
    telemetry.counts.update({("forecasts", ""): 7, ("breaches", ""): 0, ("selloffs", ""): 0})
    samples = process_samples(model, [telemetry])
    assert {sample.name for sample in samples} <= HELP.keys()
    return {name: value for name, labels, value in samples if not labels}


def test_a_market_has_its_forecast_and_null_is_no_sample():
    values = served(Model(horizon=50 * MINUTE), value_at_risk=0.02, breach=False, fragility=None)
    assert (values["value_at_risk"], values["breach"], values["forecasts_total"]) == (0.02, 0, 7)
    assert values["horizon_seconds"] == 3600
    assert "fragility" not in values


def test_a_slide_is_served_apart_from_the_sell_off():
    times = {"time": "1970-01-01T02:00:00Z", "since": "1970-01-01T01:00:00Z"}
    slide = {"level": "warning", "fall": 0.09, "breadth": 1.0, "venues": ["a"], "of": 2, **times}
    values = served(Model(), {"slide": slide | {"worst": {"X": -0.2}}})
    assert (values["slide_level"], values["slide_fall"], values["selloff_level"]) == (1, 0.09, 0)
    assert values["slide_peak_timestamp_seconds"] == 3600
    assert "selloff_fall" not in values


def test_levels_leave_out_what_only_a_market_has():
    values = served(Model(values="levels"), turbulence=1.5)
    assert values["turbulence"] == 1.5
    assert not [
        name for name in values if name.startswith(("sell", "slide", "fore", "breach", "horizon"))
    ]


@pytest.mark.parametrize(("idle", "healthy"), [(5, 1), (70, 0)])
def test_a_notifier_has_a_health_of_its_own(idle, healthy):
    telemetry = Telemetry("aggregator")
    telemetry.mark("notifier")
    telemetry.moments["notifier", ""] -= idle
    health = {
        s.labels["role"]: s.value
        for s in process_samples(Model(), [telemetry])
        if s.name == "healthy"
    }
    assert health == {"aggregator": 1, "notifier": healthy}
