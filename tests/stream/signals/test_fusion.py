"""The venues' readings, on the wire and fused."""

import numpy as np
import pytest

from stream.runtime.errors import MessageError
from stream.runtime.times import HOUR
from stream.signals.fusion import MarketSignals
from stream.signals.readings import Readings
from stream.spectral import LocalEstimate
from stream.wire.codec import decode_for_aggregator, encode
from stream.wire.messages import Report

ESTIMATE = LocalEstimate(4, 10, (5.0,), 1.0)


def fuse(signals, readings, disjoint=False):
    return signals.update(HOUR, readings, dict.fromkeys(readings, ESTIMATE), disjoint=disjoint)


def test_one_wild_venue_of_three_sways_nothing_and_split_venues_add_up():
    readings = {
        name: Readings(turbulence=x, market_return=-x / 100, realised_variance=1e-4)
        for name, x in zip("abc", (1.0, 2.0, 900.0), strict=True)
    }
    alike = fuse(MarketSignals(HOUR, 1, market=True), readings)
    assert (alike["turbulence"], alike["market_return"]) == (2, -0.02)
    split = fuse(MarketSignals(HOUR, 1, market=True), readings, disjoint=True)
    assert (split["turbulence"], split["market_return"]) == pytest.approx((301, -9.03))


def test_a_venue_that_joins_and_leaves_makes_no_step_in_fragility():
    signals, one = MarketSignals(HOUR, 1, market=True), {"a": Readings(fragility=0.8)}
    rounds = [one] * 300 + [one | {"b": Readings(fragility=0.4)}] * 300 + [one] * 400
    fused = [fuse(signals, readings)["fragility"] for readings in rounds]
    assert (fused[299], fused[599], fused[-1]) == pytest.approx((0.8, 0.6, 0.8), abs=1e-3)
    assert abs(np.diff(fused)).max() < 0.015


def test_levels_have_only_what_needs_no_market():
    fused = fuse(MarketSignals(HOUR, 1, market=False), {"a": Readings(1.5, 1.1)})
    assert fused == {"turbulence": 1.5, "correlation_surprise": 1.1}


def test_readings_cross_the_wire_and_a_report_may_lack_them():
    for readings in (None, Readings(), Readings(1.5, 1.1, 0.7, -2.0, -0.01, 1e-4)):
        report = Report("a", 0, HOUR, ESTIMATE, readings)
        assert decode_for_aggregator(encode(report), 1) == report


@pytest.mark.parametrize("bad", [b"1.5", b"-1", b'"0.7"', b"true", b"[0.7]"])
def test_a_reading_that_cannot_be_is_refused_by_name(bad):
    raw = encode(Report("a", 0, HOUR, ESTIMATE, Readings(fragility=0.75))).replace(b"0.75", bad)
    with pytest.raises(MessageError, match="fragility must be a number from 0 to 1"):
        decode_for_aggregator(raw, 1)
