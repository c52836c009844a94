"""The venues' readings, on the wire and fused."""

from types import SimpleNamespace

import numpy as np
import pytest

from stream.runtime.errors import MessageError
from stream.runtime.settings import Model
from stream.runtime.times import HOUR
from stream.signals.declaration import ClosedRound
from stream.signals.fusion import FusedSignals
from stream.spectral import LocalEstimate
from stream.wire.codec import decode_for_aggregator, encode
from stream.wire.messages import Report

ESTIMATE = LocalEstimate(4, 10, (5.0,), 1.0)
SPIKES = SimpleNamespace(instant=[5.0], absorption_ratio=0.5, noise=1.0)


def fuse(signals, readings, disjoint=False):
    estimates = dict.fromkeys(readings, ESTIMATE)
    return signals.update(ClosedRound(HOUR, SPIKES, estimates, readings, disjoint))


def test_one_wild_venue_of_three_sways_nothing_and_split_venues_add_up():
    readings = {
        name: {"turbulence": x, "market_return": -x / 100, "realised_variance": 1e-4}
        for name, x in zip("abc", (1.0, 2.0, 900.0), strict=True)
    }
    alike = fuse(FusedSignals(Model(round=HOUR)), readings)
    assert (alike["turbulence"], alike["market_return"]) == (2, -0.02)
    split = fuse(FusedSignals(Model(round=HOUR)), readings, disjoint=True)
    assert (split["turbulence"], split["market_return"]) == pytest.approx((301, -9.03))


def test_a_venue_that_joins_and_leaves_makes_no_step_in_fragility():
    signals, one = FusedSignals(Model(round=HOUR)), {"a": {"fragility": 0.8}}
    rounds = [one] * 300 + [one | {"b": {"fragility": 0.4}}] * 300 + [one] * 400
    fused = [fuse(signals, readings)["fragility"] for readings in rounds]
    assert (fused[299], fused[599], fused[-1]) == pytest.approx((0.8, 0.6, 0.8), abs=1e-3)
    assert abs(np.diff(fused)).max() < 0.015


def test_levels_have_only_what_needs_no_market():
    readings = {"turbulence": 1.5, "correlation_surprise": 1.1}
    fused = fuse(FusedSignals(Model(values="levels")), {"a": readings})
    assert fused == readings | {"shift": None, "stress": None, "alarm": None}


def test_readings_cross_the_wire_and_a_report_may_lack_them():
    for readings in (None, {}, {"fragility_shift": -2.0, "realised_variance": 1e-4}):
        report = Report("a", 0, HOUR, ESTIMATE, readings)
        assert decode_for_aggregator(encode(report), 1) == report


@pytest.mark.parametrize("bad", [b"1.5", b"-1", b'"0.7"', b"true", b"[0.7]"])
def test_a_reading_that_cannot_be_is_refused_by_name(bad):
    raw = encode(Report("a", 0, HOUR, ESTIMATE, {"fragility": 0.75})).replace(b"0.75", bad)
    with pytest.raises(MessageError, match=r"`readings.fragility`: expected `float"):
        decode_for_aggregator(raw, 1)
