"""One wrong close of any size, in the real rounds that raise the alarm and in calm ones."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from producers.files import open_history
from stream.market.bars import Bars
from stream.market.row_maker import RowMaker
from stream.runtime.settings import Model
from stream.signals.stress import Stress
from stream.spectral import make_fusion, make_tracker
from tests.support.signals import stress_of

MODEL = Model()
FACTORS = 1e-6, 1e-3, 0.5, 0.8, 0.9, 0.95, 0.98, 1.02, 1.05, 1.1, 1.2, 2, 1e3, 1e6


class Pipeline:
    """From one venue's bars to each round's stress."""

    def __init__(self, assets):
        self.maker, self.tracker = RowMaker(MODEL.rules), make_tracker("robust", 3, assets)
        self.fusion = make_fusion("robust", 3)
        self.signals = Stress(MODEL)

    def stress(self, bars):
        found = {}
        for rows in self.maker.push(bars):
            for start in range(rows.start, rows.end, MODEL.round) if rows.symbols else ():
                if report := self.tracker.update(rows.between(start, start + MODEL.round).values):
                    estimate = self.fusion.update({"v": report}, independent=False)
                    found[start] = stress_of(self.signals, start, estimate).stress or 0
        return found


@pytest.fixture(scope="module")
def may(data):
    """The nine days that end after the crash of 19 May 2021."""
    blocks = list(open_history([data / "crash-2021-05"]).blocks())
    last, close = blocks[-1], np.vstack([block.close for block in blocks])[-9 * 1440 :]
    return Bars(last.symbols, last.end - len(close) * last.interval, last.interval, close)


def test_bad_ticks_neither_raise_nor_hide_alarms_and_the_crash_keeps_its_stress(may):
    rng, threshold = np.random.default_rng(0), MODEL.alarm_above
    clean = Pipeline(len(may.symbols)).stress(may)
    alarms = [start for start, stress in clean.items() if stress > threshold]
    calm = rng.choice(list(clean)[20:-3], 10, replace=False).tolist()
    assert len(alarms) >= 3

    pipeline, reached, changed = Pipeline(len(may.symbols)), may.start, []
    for start in sorted({*alarms, *calm}):
        pipeline.stress(may.between(reached, start))
        reached, bars = start, may.between(start, start + 3 * MODEL.round)
        for factor in FACTORS:
            close = bars.close.copy()
            close[rng.integers(15), rng.integers(len(may.symbols))] *= factor
            found = deepcopy(pipeline).stress(replace(bars, close=close))
            changed.append(any((found[t] > threshold) != (clean[t] > threshold) for t in found))
            if start in alarms:
                assert found[start] == pytest.approx(clean[start], rel=0.1), factor
    assert sum(changed) <= len(alarms) * len(FACTORS) / 50
