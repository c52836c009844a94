from contextlib import suppress

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.aggregator.machine import Aggregator, Closing
from consumers.node.machine import Node
from stream.market.bars import Bars
from stream.market.closures import Closure
from stream.market.rows import Rows
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_MESSAGE_BYTES
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.spectral import make_tracker
from stream.state import save
from stream.wire.codec import (
    decode_context,
    decode_for_aggregator,
    decode_for_node,
    encode,
    encode_batch,
    pack,
    unpack,
)
from stream.wire.messages import Context, End, Open, Report
from tests.support.market import START, records, walk

NOW = START + DAY
JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from([0, 1, START, START + HOUR, MINUTE, "1m", "rows", "end", "9999-12-31", "v"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)


def report(assets=10, method="robust"):
    tracker, rng = make_tracker(method, 3, assets, alpha=None, seed=0), np.random.default_rng(0)
    for _ in range(5):
        factors = rng.standard_normal((60, 3)) @ rng.standard_normal((3, assets))
        estimate = tracker.update(factors + rng.standard_normal((60, assets)))
    return Report("v", START, START + 15 * MINUTE, estimate)


def some_rows(count, assets):
    times, values = START + MINUTE * np.arange(count), np.log(walk(assets, count).close)
    span = walk(assets, 1).symbols, START, int(times[-1]) + MINUTE
    facts = {"lengths": 1 + np.arange(count) % 3, "closures": (Closure(0, 8 * HOUR, DAY),)}
    return Rows(*span, times, values[:, 0], values, values, MINUTE, **facts)


PLAIN = {"version": 1, "type": "bars", "symbols": ["A", "B"], "start": START, "interval": "1m"}
PLAIN |= {"close": [[1, 2.5], [None, 3]], "volume": [[1, 0], [0, 7]]}
MARKS = [Open("v", START, 1, True, ("v", "w"), "s"), End("v", START, 1)]
CONTEXT = Context("v", [(START, 0.5, {"A": 0.25})])
DOCUMENTS = [orjson.dumps(PLAIN), *map(encode, [*MARKS, report(), CONTEXT])]
FRAMES = [*encode_batch(walk(3, 20)), *encode_batch(some_rows(20, 5))]


def survive(raw):
    """Every reader either takes `raw` or names what is wrong with it, and can still checkpoint."""
    with suppress(MessageError):
        decode_context(raw)
    node, aggregator = Node("v", Model()), Aggregator(Model(), Closing(), NOW)
    output = node.handle(records([raw, *FRAMES]), NOW)
    rejected = aggregator.handle(records([raw, *map(encode, output.fusion)]), NOW)
    assert all(reason for _, reason in [*output.rejected, *rejected])
    for record in aggregator.close(NOW + DAY):
        assert np.isfinite(record["spikes"]).all()
    assert unpack(pack(save(node)))
    assert unpack(pack(save(aggregator)))


def mutate(data, tree):
    """Replace or remove one part of a JSON tree, at any depth."""
    key = data.draw(st.sampled_from(list(tree) if isinstance(tree, dict) else range(len(tree))))
    if tree[key] and isinstance(tree[key], dict | list) and data.draw(st.integers(0, 3)):
        mutate(data, tree[key])
    elif data.draw(st.integers(0, 5)):
        tree[key] = data.draw(JSON)
    else:
        del tree[key]
    return orjson.dumps(tree)


@settings(max_examples=250)
@given(st.sampled_from(DOCUMENTS), st.data())
def test_no_changed_field_of_a_document_breaks_a_reader(raw, data):
    survive(mutate(data, orjson.loads(raw)))


@settings(max_examples=250)
@given(st.sampled_from(FRAMES), st.data())
def test_no_changed_field_of_a_frames_header_breaks_a_reader(raw, data):
    end = 8 + int.from_bytes(raw[4:8], "little")
    header = mutate(data, orjson.loads(raw[8:end]))
    survive(raw[:4] + len(header).to_bytes(4, "little") + header + raw[end:])


@settings(max_examples=300)
@given(st.sampled_from(DOCUMENTS + FRAMES), st.floats(0, 1), st.integers(0, 9), st.binary())
def test_no_spliced_bytes_break_a_reader(raw, where, removed, inserted):
    place = int(where * len(raw))
    survive(raw[:place] + inserted + raw[place + removed :])


@pytest.mark.parametrize("raw", [DOCUMENTS[0], *FRAMES])
def test_every_truncation_is_refused(raw):
    for length in range(len(raw)):
        with pytest.raises(MessageError):
            decode_for_node(raw[:length])


def test_a_plain_batch_reads_null_and_zero_volume_as_no_trade():
    bars = decode_for_node(orjson.dumps(PLAIN | {"start": "2024-01-01T01:00:00+01:00"}))
    assert (bars.symbols, bars.start, bars.interval) == (("A", "B"), START, MINUTE)
    np.testing.assert_array_equal(bars.close, [[1, np.nan], [np.nan, 3]])


@pytest.mark.parametrize("batch", [walk(4000, 100), some_rows(100, 4000)])
def test_a_large_batch_is_split_into_consecutive_frames_that_fit(batch):
    frames = list(encode_batch(batch))
    parts = list(map(decode_for_node, frames))
    assert len(frames) > 1
    assert max(map(len, frames)) <= MAX_MESSAGE_BYTES
    assert [batch.start, *(p.end for p in parts)] == [*(p.start for p in parts), batch.end]
    field = "close" if isinstance(batch, Bars) else "values"
    assert (np.vstack([getattr(p, field) for p in parts]) == getattr(batch, field)).all()


def test_rows_keep_what_the_calendar_knew_of_them():
    sent = some_rows(20, 5)
    rows = decode_for_node(FRAMES[1])
    assert (rows.interval, rows.closures) == (MINUTE, sent.closures)
    assert rows.lengths.tolist() == sent.lengths.tolist()


@pytest.mark.parametrize(
    "raw", [pack(orjson.loads(encode(CONTEXT))), b'{"more":"\xff",' + encode(CONTEXT)[1:]]
)
def test_context_that_could_not_be_read_back_from_its_file_is_refused(raw):
    with pytest.raises(MessageError, match="not JSON"):
        decode_context(raw)


def test_too_many_assets_are_refused():
    with pytest.raises(MessageError, match="limit of 4,000"):
        decode_for_node(next(encode_batch(walk(4001, 1))))


@pytest.mark.parametrize("message", [*MARKS, report(), report(method="paper")])
def test_fusion_messages_come_back_as_they_went(message):
    assert decode_for_aggregator(encode(message), 3) == message


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_a_report_is_no_larger_for_1000_assets_than_for_10(method):
    small, large = (encode(report(assets, method)) for assets in (10, 1000))
    assert small.count(b",") == large.count(b",")
    assert len(large) < 1.2 * len(small) < 1000
