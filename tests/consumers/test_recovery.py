"""The node and the aggregator as state machines, where a crash is one more item of input."""

import gc
import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.aggregator.machine import Aggregator, Closing
from consumers.node.machine import Node
from stream.runtime.settings import Model
from stream.runtime.times import DAY, MINUTE
from stream.state import load, save
from stream.wire.codec import encode, encode_batch, pack, unpack
from stream.wire.messages import End, Open
from tests.support.market import START, pieces, records, walk

NOW, VENUES = START + DAY, ("a", "b", "c")
METHODS = pytest.mark.parametrize("method", ["paper", "robust"])


def model(method):
    return Model(round=5 * MINUTE, k=2, method=method, warmup=30 * MINUTE)


def bar_records(venue, cuts=()):
    bars = walk(6, 150, seed=ord(venue))
    bars.close[70:85] = bars.close[:40, 0] = np.nan
    frames = [frame for piece in pieces(bars, cuts) for frame in encode_batch(piece)]
    marks = Open(venue, START, 1, True, VENUES), End(venue, bars.end, 1)
    return records([encode(marks[0]), *frames, encode(marks[1])])


@cache
def reports(venue, method):
    return list(map(encode, Node(venue, model(method)).handle(bar_records(venue), NOW).fusion))


def fuse(method, values):
    aggregator = Aggregator(model(method), Closing(), NOW)
    assert aggregator.handle(records(values), NOW) == []
    return list(aggregator.close(NOW))


@cache
def expected(method):
    found = fuse(method, [value for venue in VENUES for value in reports(venue, method)])
    assert len(found) > 15
    return found


@METHODS
@settings(max_examples=25)
@given(st.lists(st.integers(1, 149), max_size=10), st.randoms())
def test_a_nodes_batches_crashes_and_repeats_change_no_estimate(method, cuts, rng):
    inbox, node, sent = bar_records("a", cuts), Node("a", model(method)), []
    checkpoint = pack(save(node))
    for step in range(1000):
        output = node.handle(inbox[node.next_offset : node.next_offset + rng.randint(1, 3)], NOW)
        sent += map(encode, output.fusion)
        if rng.random() < 0.5:
            checkpoint = pack(save(node))
        if step < 20 and rng.random() < 0.4:
            node = Node("a", model(method))
            load(node, unpack(checkpoint))
        if node.next_offset == len(inbox):
            break
    assert fuse(method, [*sent, *reports("b", method), *reports("c", method)]) == expected(method)


@METHODS
@settings(max_examples=25)
@given(st.randoms(use_true_random=True))
def test_the_order_of_venues_and_the_aggregators_crashes_change_no_estimate(method, rng):
    queues = {venue: iter(reports(venue, method)) for venue in VENUES}
    turns = [venue for venue in VENUES for _ in reports(venue, method)]
    topic = records([next(queues[venue]) for venue in rng.sample(turns, len(turns))])
    aggregator, found = Aggregator(model(method), Closing(), NOW), []
    while aggregator.next_offset < len(topic):
        aggregator.handle(
            topic[aggregator.next_offset : aggregator.next_offset + rng.randint(1, 9)], NOW
        )
        found += aggregator.close(NOW)
        earliest = aggregator.rounds.earliest_offset(aggregator.next_offset)
        state = unpack(pack(save(aggregator)))
        aggregator = Aggregator(model(method), Closing(), NOW)
        load(aggregator, state)
        aggregator.handle(topic[earliest : aggregator.next_offset], NOW)
    assert found == expected(method)
    assert aggregator.totals["duplicates"] == aggregator.totals["late"] == 0
    assert aggregator.rounds.done(1)


def test_a_private_node_keeps_back_its_context_and_its_markets_return():
    output = Node("a", model("robust"), private=True).handle(bar_records("a"), NOW)
    public = [json.loads(report) for report in reports("a", "robust")]
    for readings in (report["readings"] for report in public if "readings" in report):
        del readings["market_return"], readings["realised_variance"]
        readings.pop("halted", None)
    assert ([json.loads(encode(one)) for one in output.fusion], output.context) == (public, [])


@METHODS
def test_the_pipeline_leaves_no_cycles_for_the_collector_which_commands_seldom_run(method):
    expected(method)
    gc.collect()
    gc.disable()
    try:
        node = Node("a", model(method))
        node.handle(bar_records("a", range(10, 150, 10)), NOW)
        pack(save(node))
        fuse(method, [value for venue in VENUES for value in reports(venue, method)])
        assert gc.collect() == 0
    finally:
        gc.enable()
