"""The short cut for reports takes nothing that reading field by field would refuse."""

from dataclasses import replace

import orjson
import pytest

from stream.runtime.limits import MAX_ASSETS, MAX_MESSAGE_BYTES
from stream.runtime.times import FIRST_TIME
from stream.wire.codec import documents, encode
from stream.wire.codec.fields import LAST_TIME
from stream.wire.codec.reports import usual_report
from tests.stream.wire.test_codec import report

ROBUST = replace(report(), readings={"turbulence": 1.5, "fragility": 0.7})
THIN = replace(ROBUST, estimate=ROBUST.estimate._replace(synchrony=0.5))
EDGES = [
    *(None, True, "", " ", "1", "\n", "x" * 300, "2024-01", [], {}, [1.0], 2**63),
    *(-1, -0.0, 0, 1, 1.0, 2, 3, 4, 1.01, 0.04, 5e-324, 1e-101, 1e-100, 1e100, 1e101, -1e101),
    *(10**9, 10**9 + 1, MAX_ASSETS, MAX_ASSETS + 1, FIRST_TIME - 1, LAST_TIME + 1),
    *(THIN.start, THIN.end),
]


def changed(tree):
    """Every tree that differs from this one in one place."""
    yield from EDGES
    if isinstance(tree, dict):
        for key, value in tree.items():
            yield {name: tree[name] for name in tree if name != key}
            yield from (tree | {key: other} for other in changed(value))
    elif isinstance(tree, list):
        yield from (tree[1:], [*tree, tree[0]])
        for i, value in enumerate(tree):
            yield from ([*tree[:i], other, *tree[i + 1 :]] for other in changed(value))


@pytest.mark.parametrize(
    "message", [ROBUST, THIN, report(method="paper"), replace(report(), estimate=None)]
)
def test_what_a_node_writes_takes_the_short_cut(message):
    assert usual_report(encode(message), 3) == message


def test_whatever_takes_the_short_cut_is_read_the_same_field_by_field():
    raws = [*map(orjson.dumps, changed(orjson.loads(encode(THIN))))]
    taken = {raw: quick for raw in raws if (quick := usual_report(raw, 3))}
    assert 100 < len(taken) < len(raws) / 2
    for raw, quick in taken.items():
        assert documents.decode_for_aggregator(raw, 3) == quick


def test_a_report_past_the_size_limit_does_not_take_it():
    assert usual_report(encode(ROBUST) + b" " * MAX_MESSAGE_BYTES, 3) is None
