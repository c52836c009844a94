import numpy as np
import pytest

from producers.split import owners, venue_names
from stream.runtime.times import MINUTE
from tests.support.market import START

TIMES = START + MINUTE * np.arange(100_000)


def test_venue_i_gets_a_share_in_proportion_to_i():
    shares = np.bincount(owners(TIMES, 10, seed=0)) / len(TIMES)
    assert shares == pytest.approx(np.arange(1, 11) / 55, abs=0.004)


def test_a_rows_owner_depends_on_its_time_and_the_seed_alone():
    assert (owners(TIMES[500:], 10, 0) == owners(TIMES, 10, 0)[500:]).all()
    assert (owners(TIMES, 10, 1) != owners(TIMES, 10, 0)).mean() > 0.8


def test_names_sort_by_size():
    names = venue_names("market", 100)
    assert names == sorted(set(names))
