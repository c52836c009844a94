"""The release's checkpoints load, and go on to the release's results."""

import pytest

from consumers.migration import LAYOUT, upgraded
from stream.spectral import make_fusion, make_tracker
from stream.state import load, save
from stream.wire.codec import decode_for_aggregator, pack, unpack
from stream.wire.messages import Report
from tests.release.recorded import assert_agrees, fixture, released_estimates, value

each_run = pytest.mark.parametrize(("run", "method"), [("venues", "robust"), ("split", "paper")])


def checkpoints(run):
    """The last state on each checkpoint topic."""
    return {
        topic: upgraded(unpack(unpack(value(records[-1]))["data"].tobytes()))
        for topic, records in fixture(run)["half"].items()
        if topic.startswith("checkpoints")
    }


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
    state = {"seen": 3, "fusion": save(make_fusion("robust", 2))}
    assert pack(upgraded(state | {"layout": LAYOUT})) == pack(state)
