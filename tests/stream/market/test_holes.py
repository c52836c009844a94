"""The catch-up after a hole in most assets' data."""

import numpy as np
import pytest

from stream.market.bars import Bars
from stream.market.row_maker import RowMaker
from stream.runtime.row_rules import RowRules
from stream.runtime.times import MINUTE
from stream.state import load, save


def rows(missing, bounded, batch=1800):
    steps = np.random.default_rng(0).normal(0, 1e-3, (1800, 12))
    close = 100 * np.exp(steps.cumsum(axis=0))
    close[1700:1735, :missing] = np.nan
    bars, made, state = Bars(tuple("ABCDEFGHIJKL"), 0, MINUTE, close), [], None
    for start in range(0, bars.end, batch * MINUTE):
        maker = RowMaker(RowRules(bounded=bounded))
        if state:
            load(maker, state)
        made += maker.push(bars.between(start, min(start + batch * MINUTE, bars.end)))
        state = save(maker)
    return np.concatenate([part.values for part in made if part.symbols])


def test_only_the_robust_method_shrinks_a_catch_up():
    assert rows(7, True)[-65, :7] == pytest.approx(rows(7, False)[-65, :7] / 6)


def test_a_hole_in_a_few_assets_is_left_alone():
    assert np.array_equal(rows(5, True), rows(5, False))


def test_a_hole_in_nearly_all_assets_is_a_halt():
    assert rows(11, True) == pytest.approx(rows(12, True))


@pytest.mark.parametrize("missing", [7, 11])
def test_batches_and_restarts_change_nothing(missing):
    assert np.array_equal(rows(missing, True, batch=7), rows(missing, True))
