import orjson
import pytest

from stream.spectral import METHODS, make_tracker
from tests.support.spiked import Spiked


def report(method="robust", p=10):
    market, node = Spiked(p), make_tracker(method, 3, p)
    return [node.update(market.rows(40)) for _ in range(4)][-1]


@pytest.mark.parametrize("method", METHODS)
def test_a_report_is_no_larger_at_a_thousand_assets_than_at_ten(method):
    small, large = (orjson.dumps(report(method, p).as_json()) for p in (10, 1000))
    assert large.count(b",") == small.count(b",")
    assert len(large) < 1.15 * len(small)
