import pandas as pd
import pytest

from tests.support.market import shocked, walk


@pytest.fixture
def closes():
    """Ten hours of minute closes, with a fall of 8% in the eighth."""
    bars = shocked(walk(6, 600), 450, 0.92)
    times = pd.date_range("2024-01-01", periods=600, freq="min")
    return pd.DataFrame(bars.close, times, list(bars.symbols))
