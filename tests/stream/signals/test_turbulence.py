"""Turbulence is a Mahalanobis length, and correlation surprise is its ratio to a plain one."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.runtime.settings import Model
from stream.runtime.times import DAY
from stream.signals.turbulence import Turbulence

ASSETS = 12
MARKET = np.full((1, ASSETS), ASSETS**-0.5)
CORRELATION = 0.5 * np.eye(ASSETS) + 0.5


def read(turbulence, values):
    return turbulence.update(SimpleNamespace(values=values), MARKET)


def taught():
    turbulence, rng = Turbulence(Model(k=1, half_life=10**7 * DAY)), np.random.default_rng(0)
    rows = rng.multivariate_normal(np.zeros(ASSETS), CORRELATION, 20_000)
    assert read(turbulence, rows) == {}
    return turbulence


@given(st.integers(0, 1000), st.integers(1, 20), st.floats(0.01, 100))
def test_it_is_the_mahalanobis_length_under_the_model_before_the_rows(seed, n, size):
    rows = size * np.random.default_rng(seed).standard_normal((n, ASSETS))
    length = np.trace(rows @ np.linalg.inv(CORRELATION) @ rows.T) / rows.size
    unusual = read(taught(), rows)
    assert unusual["turbulence"] == pytest.approx(length, rel=0.03)
    assert unusual["correlation_surprise"] == pytest.approx(length / np.mean(rows**2), rel=0.03)


def test_rows_that_stand_still_are_calm_and_no_surprise():
    unusual = read(taught(), np.zeros((3, ASSETS)))
    assert unusual == {"turbulence": 0}


def test_a_market_of_copies_is_not_singular():
    turbulence = Turbulence(Model(k=1, half_life=DAY))
    read(turbulence, np.ones((30, ASSETS)))
    assert 100 < read(turbulence, np.eye(ASSETS))["turbulence"] < np.inf
