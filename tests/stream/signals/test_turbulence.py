"""Turbulence is a Mahalanobis length, and correlation surprise is its ratio to a plain one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.signals.turbulence import Turbulence

ASSETS = 12
MARKET = np.full((1, ASSETS), ASSETS**-0.5)
CORRELATION = 0.5 * np.eye(ASSETS) + 0.5


def taught():
    turbulence, rng = Turbulence(1, half_life_rounds=1e9), np.random.default_rng(0)
    rows = rng.multivariate_normal(np.zeros(ASSETS), CORRELATION, 20_000)
    assert turbulence.update(rows, MARKET) is None
    return turbulence


@given(st.integers(0, 1000), st.integers(1, 20), st.floats(0.01, 100))
def test_it_is_the_mahalanobis_length_under_the_model_before_the_rows(seed, n, size):
    rows = size * np.random.default_rng(seed).standard_normal((n, ASSETS))
    length = np.trace(rows @ np.linalg.inv(CORRELATION) @ rows.T) / rows.size
    unusual = taught().update(rows, MARKET)
    assert unusual.turbulence == pytest.approx(length, rel=0.03)
    assert unusual.correlation_surprise == pytest.approx(length / np.mean(rows**2), rel=0.03)


def test_rows_that_stand_still_are_calm_and_no_surprise():
    unusual = taught().update(np.zeros((3, ASSETS)), MARKET)
    assert (unusual.turbulence, unusual.correlation_surprise) == (0, None)


def test_a_market_of_copies_is_not_singular():
    turbulence = Turbulence(1, half_life_rounds=100)
    turbulence.update(np.ones((30, ASSETS)), MARKET)
    assert 100 < turbulence.update(np.eye(ASSETS), MARKET).turbulence < np.inf
