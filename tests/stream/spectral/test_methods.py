"""What holds for every method's node and fusion."""

import re
import subprocess
import sys

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.runtime.errors import SettingsError
from stream.runtime.settings import Model
from stream.signals.stress import Stress
from stream.spectral import (
    METHODS,
    WEIGHTINGS,
    LocalEstimate,
    make_fusion,
    make_tracker,
)
from stream.spectral.local import LARGEST, MOST_DISPERSION, SMALLEST, Evidence
from stream.state import load, save
from stream.wire.codec.frames import pack, unpack
from tests.support.signals import over_the_wire, stress_of
from tests.support.spiked import Spiked

pytestmark = pytest.mark.filterwarnings("error")
each_method = pytest.mark.parametrize("method", METHODS)

SHAPES = {
    "plain": lambda rows: rows,
    "zero": lambda rows: 0 * rows,
    "constant asset": lambda rows: rows * (np.arange(rows.shape[1]) > 0),
    "one asset": lambda rows: rows * (np.arange(rows.shape[1]) == 0),
    "collinear": lambda rows: np.repeat(rows[:, :1], rows.shape[1], axis=1),
    "one row": lambda rows: rows * (np.arange(len(rows)) == 0)[:, None],
    "all ones": np.ones_like,
}
batches = st.tuples(
    st.sampled_from("abc"),
    st.sampled_from([0, 1, 2, 9, 70]),
    st.sampled_from(list(SHAPES)),
    st.sampled_from([1, 1, 1, 1e-300, 1e-52, 1e-45, 1e-6, 1e6, 1e39]),
    st.sampled_from([0, 0, 0, 0, 1, -1]),
)


def assert_sensible(estimate):
    plain = estimate.as_json()
    assert b"null" not in orjson.dumps(plain)
    assert (estimate.lower <= estimate.spikes).all()
    assert (estimate.spikes <= estimate.upper).all()
    assert (estimate.spikes >= 0).all()
    assert (estimate.lower[~estimate.detected] <= 0).all()
    assert 0 <= estimate.absorption_ratio <= 1 + 1e-12
    assert np.sum([v.weights for v in estimate.venues.values()], axis=0) == pytest.approx(1)


def play(method, weights, alpha, k, rounds, *, restart):
    """Every report and estimate. With `restart`, all state goes through a checkpoint each round."""
    rng, nodes, assets, outputs = np.random.default_rng(0), {}, {}, []
    fusion, signals = (
        make_fusion(method, k, weights=weights),
        Stress(Model(round=3_600_000, method=method)),
    )

    def through(old, new):
        if restart:
            load(new, unpack(pack(save(old))))
        return new if restart else old

    for time, venues in enumerate(rounds):
        reports = {}
        for venue, n, shape, scale, growth in venues:
            before = assets.get(venue, k + 1)
            p = assets[venue] = max(before + growth, k + 1)
            node = nodes.get(venue) or make_tracker(method, k, before, alpha=alpha)
            if growth:
                node.reindex(np.where(np.arange(p) < before - 1, np.arange(p), -1))
            nodes[venue] = node = through(node, make_tracker(method, k, p, alpha=alpha))
            if report := node.update(scale * SHAPES[shape](rng.standard_normal((n, p)))):
                assert over_the_wire(report) == report
                reports[venue] = report
            assert np.linalg.norm(node.directions, axis=1) == pytest.approx(1)
        fusion = through(fusion, make_fusion(method, k, weights=weights))
        if restart:
            state = unpack(pack(save(signals)))
            signals = Stress(Model(round=3_600_000, method=method))
            load(signals, state)
        if estimate := fusion.update(reports, independent=bool(time % 2)):
            assert_sensible(estimate)
            risk = stress_of(signals, time * 3_600_000, estimate)
            assert np.isfinite([risk.shift or 0, risk.stress or 0]).all()
            outputs.append((reports, estimate.as_json(), risk))
    return outputs


@each_method
@given(
    st.sampled_from(WEIGHTINGS),
    st.sampled_from([None, 0.01, 1.0]),
    st.integers(1, 3),
    st.lists(st.lists(batches, min_size=1, max_size=3), min_size=8, max_size=20),
)
def test_any_rows_give_sensible_numbers_and_restarts_change_no_bit(
    method, weights, alpha, k, rounds
):
    straight = play(method, weights, alpha, k, rounds, restart=False)
    assert play(method, weights, alpha, k, rounds, restart=True) == straight


@each_method
def test_restarts_change_no_bit_where_only_one_triangle_is_kept(method):
    rounds = [[("a", 20, "plain", 1, 300 if time == 0 else time % 7 == 0)] for time in range(16)]
    straight = play(method, None, None, 3, rounds, restart=False)
    assert len(straight) > 10
    assert play(method, None, None, 3, rounds, restart=True) == straight


@st.composite
def extreme_reports(draw):
    def numbers(count, *choices):
        return draw(st.tuples(*[st.sampled_from(choices)] * count))

    variances, dispersions = (0.0, SMALLEST, 1.0, LARGEST), (0.0, 5e-324, 2.0, MOST_DISPERSION)
    spreads = numbers(3, *dispersions), numbers(3, *dispersions)
    evidence = Evidence(
        numbers(2, *variances), *spreads, numbers(2, *dispersions), numbers(2, *dispersions)
    )
    return LocalEstimate(
        *numbers(1, 1, 10**9),
        *numbers(1, 3, 4000),
        numbers(2, *variances),
        *numbers(1, *variances),
        *numbers(1, 0.0, 5e-324, 4000.0),
        *numbers(1, evidence, None),
    )


@each_method
@given(
    st.sampled_from(WEIGHTINGS),
    st.booleans(),
    st.lists(st.dictionaries(st.sampled_from("abc"), extreme_reports()), max_size=6),
)
def test_no_report_that_is_accepted_can_poison_a_fusion(method, weights, independent, rounds):
    fusion = make_fusion(method, 2, weights=weights)
    for reports in rounds:
        for report in reports.values():
            assert over_the_wire(report) == report
        if estimate := fusion.update(reports, independent=independent):
            assert_sensible(estimate)
        state = {key: value for key, value in save(fusion).items() if value is not None}
        text = orjson.dumps(state, option=orjson.OPT_SERIALIZE_NUMPY)
        assert not re.search(rb'null|"nan"|inf"', text)


@each_method
def test_the_leading_direction_is_found_and_survives_a_change_of_assets(method):
    market, node = Spiked(30, (20, 3)), make_tracker(method, 2, 30)
    for _ in range(30):
        node.update(market.rows(100))
    assert abs(node.directions[0] @ market.directions[0]) > 0.99
    order = np.arange(29, 1, -1)
    node.reindex(order)
    kept = market.directions[0, order]
    assert abs(node.directions[0] @ kept) > 0.99 * np.linalg.norm(kept)
    assert node.update(market.rows(4000)[:, order]).spikes[0] == pytest.approx(
        20 * kept @ kept, rel=0.1
    )


@each_method
def test_a_nodes_state_does_not_grow(method):
    market, node, sizes = Spiked(8), make_tracker(method, 3, 8, alpha=0.5), []
    for _ in range(400):
        node.update(market.rows(3))
        sizes.append(len(pack(save(node))))
    assert max(sizes) < sizes[20] + 100


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: make_tracker("pca", 3, 10), "method must be one of robust, paper"),
        (lambda: make_tracker("robust", 3, 3), "lower k"),
        (lambda: make_tracker("paper", 3, 10, alpha=0), "alpha must be above 0"),
        (lambda: make_fusion("robust", 0), "k must be at least 1"),
        (lambda: make_fusion("paper", 3, weights="best"), "weights must be one of"),
    ],
)
def test_a_wrong_setting_is_named(make, words):
    with pytest.raises(SettingsError, match=words):
        make()


def test_small_markets_do_not_pay_for_importing_scipy():
    script = (
        "import sys, numpy, spikewatch; m = spikewatch.Monitor();"
        "[m.update({'a': numpy.eye(200)}) for _ in range(3)]; print('scipy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
