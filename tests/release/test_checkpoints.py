"""The release's checkpoints load, and go on to the release's results."""

import numpy as np
import pytest

from consumers.aggregator.machine import Aggregator, Closing
from consumers.aggregator.resuming import resume
from consumers.aggregator.watch import Watch
from consumers.checkpoints import Checkpoint
from consumers.migration import upgraded
from consumers.node.machine import Node
from stream.broker import Record
from stream.market.bars import Bars
from stream.market.rows import Rows
from stream.runtime.releases import LAYOUT
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.signals.bar_signals import BarSignals
from stream.spectral import make_fusion, make_tracker
from stream.state import load, save
from stream.wire.codec import decode_for_aggregator, encode_batch, pack, unpack
from stream.wire.messages import Report
from tests.release.recorded import assert_agrees, fixture, released_estimates, value

each_run = pytest.mark.parametrize(("run", "method"), [("venues", "robust"), ("split", "paper")])


NOW = 20_000 * DAY


def released(run):
    """The last state on each checkpoint topic."""
    return {
        topic: unpack(unpack(value(records[-1]))["data"].tobytes())
        for topic, records in fixture(run)["half"].items()
        if topic.startswith("checkpoints")
    }


def checkpoints(run):
    return {topic: upgraded(state)["machine"] for topic, state in released(run).items()}


def node_from(state, method="robust"):
    load(node := Node("east", Model(k=2, round=HOUR, method=method)), upgraded(state)["machine"])
    return node


@each_run
def test_the_aggregator_resumes_where_the_release_stopped(run, method):
    old, model = released(run)["checkpoints"], Model(k=2, round=HOUR, method=method)
    aggregator = Aggregator(model, Closing(), NOW)
    service = resume(Checkpoint(**upgraded(old)), aggregator, Watch(HOUR, HOUR, NOW))
    assert (service.leader, service.context_offset) == (old["leader"], old["context"])
    assert (service.first_offset(range(99)), aggregator.next_offset) == (20, 20)
    assert aggregator.totals == dict.fromkeys(aggregator.totals, 0) | old["totals"]
    assert pack(save(aggregator)["signals"]["stress"]) == pack(old["signals"])
    assert aggregator.rounds.closed == old["rounds"]["closed"]
    assert old["rounds"]["venues"] == {
        name: [v.reached, v.first, v.epoch, v.ended_epoch, v.ended_at, v.replay, v.source]
        for name, v in aggregator.rounds.venues.items()
    }


@each_run
def test_every_node_resumes_where_the_release_stopped(run, method):
    states = [state for state in released(run).values() if "maker" in state]
    assert len(states) == 2
    for old in states:
        node = node_from(old, method)
        assert (node.next_offset, node.notes) == (old["seen"], old["maker"]["notes"])
        assert (node.intake.sequencer.cursor, node.intake.opened) == (old["cursor"], old["opened"])


def test_a_node_keeps_the_rows_of_a_round_under_way():
    old = released("split")["checkpoints.east-1"]
    end, values = old["reported"] + HOUR, np.random.default_rng(0).normal(size=(6, 5))
    old["batch"] = [end, old["symbols"], values.mean(axis=1), values]
    node = node_from(old, "paper")
    (idle,) = encode_batch(Rows.idle(old["cursor"], end))
    (report,) = node.handle([Record("bars", old["seen"], None, idle, 0)], NOW).fusion
    load(tracker := make_tracker("paper", 2, 5), upgraded(old)["machine"]["tracker"])
    assert report.end == end
    np.testing.assert_array_equal(report.estimate.spikes, tracker.update(values).spikes)


@pytest.mark.parametrize(("gap", "length"), [(0, 1), (2 * HOUR, 25)])
def test_a_node_tells_a_halt_from_the_next_bar(gap, length):
    old = released("venues")["checkpoints.east"]
    market = BarSignals("east", Model(round=HOUR, warmup=2 * HOUR))
    load(market, upgraded(old)["machine"]["market"])
    start, close = old["cursor"] + gap, old["maker"]["open"][-1][-1]
    bars = Bars(tuple("ABCDE"), start, 5 * MINUTE, close * np.linspace(1.001, 1.01, 12)[:, None])
    rows = market.push(bars)[0][-1].between(start, bars.end)
    assert (rows.times[0], rows.lengths[0]) == (start, length)
    assert rows.returns[0] == pytest.approx(np.log(1.001))


@each_run
def test_the_fusion_goes_on_to_the_releases_estimates(run, method):
    state, fusion, rounds = checkpoints(run)["checkpoints"], make_fusion(method, 2), {}
    load(fusion, state["fusion"])
    for record in fixture(run)["fusion"]:
        report = decode_for_aggregator(value(record), 2)
        if isinstance(report, Report) and report.estimate:
            rounds.setdefault(report.end, {})[report.venue] = report.estimate
    done = state["totals"]["rounds"]
    left = list(zip(sorted(rounds), released_estimates(run), strict=True))[done:]
    assert left
    for end, released in left:
        ours = fusion.update(rounds[end], independent=run == "split").as_json()
        assert_agrees(ours, {key: released[key] for key in ours})


@each_run
def test_a_tracker_gets_all_that_the_release_had_learnt(run, method):
    states = [state["tracker"] for state in checkpoints(run).values() if "tracker" in state]
    assert states
    for state in states:
        load(tracker := make_tracker(method, 2, 5), state)
        assert save(tracker).keys() - state.keys() <= {"staleness"}
        assert (tracker.directions == state["subspace"]["directions"]).all()
        assert tracker.update(tracker.directions).aspect_ratio > 0


def test_a_checkpoint_of_this_layout_is_left_as_it_is():
    state = Checkpoint(3, save(make_fusion("robust", 2)), {})._asdict()
    assert pack(upgraded(state | {"layout": LAYOUT})) == pack(state)
