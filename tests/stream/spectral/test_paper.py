import numpy as np
import pytest

from stream.spectral import LocalEstimate, make_fusion, make_tracker
from stream.spectral.maps import attenuate
from stream.spectral.paper.algorithm import ALPHA, BETA, PaperTracker
from tests.support.spiked import Spiked, column


def local(spike, n=100):
    return LocalEstimate(n, 50, (spike,), 1.0, 0.0)


@pytest.mark.parametrize("p", [20, 260])
def test_a_node_is_algorithm_one_written_out(p):
    market, node = Spiked(p), make_tracker("paper", 3, p)
    u, s, weight_squares = node.directions.T, None, 0.0
    for t in range(1, 25):
        rows = market.rows(10 + t)
        batch, c, alpha = rows.T @ rows / len(rows), p * weight_squares, 0.2 / (1 + 0.003 * t)
        r = np.diag(u.T @ batch @ u)
        noise = (batch.trace() - r.sum()) / (p - 3)
        x = np.maximum(r, noise)
        expected = (x - noise + np.sqrt((x - noise) ** 2 + 4 * c * noise * x)) / 2
        s = (1 - alpha) * (np.eye(p) * batch.trace() / p if s is None else s) + alpha * batch
        u = np.linalg.qr(s @ u)[0]
        weight_squares = (1 - alpha) ** 2 * weight_squares + alpha**2 / len(rows)

        report = node.update(rows)
        assert report.spikes == pytest.approx(expected, rel=1e-6)
        assert (report.noise, report.aspect_ratio) == pytest.approx((noise, c))


def test_a_covariance_gives_what_its_rows_give():
    market, (first, second) = Spiked(15), (PaperTracker(3, 15, ALPHA, 0) for _ in range(2))
    for _ in range(10):
        rows = market.rows(30)
        report = second.update_covariance(rows.T @ rows / 30, 30)
        assert report.spikes == pytest.approx(first.update(rows).spikes)


@pytest.mark.parametrize("method", ["paper", "robust"])
@pytest.mark.parametrize("alpha", [0.05, 0.2, 1.0])
def test_the_aspect_ratio_reaches_its_fixed_point(method, alpha):
    market, node = Spiked(30), make_tracker(method, 3, 30, alpha=alpha)
    reports = [node.update(market.rows(12)) for _ in range(200)]
    assert reports[-1].aspect_ratio == pytest.approx(30 / 12 * alpha / (2 - alpha))


@pytest.mark.parametrize(("c", "n", "rounds"), [(0.1, 200, 250), (0.5, 40, 900), (2.0, 10, 2500)])
def test_the_raw_statistic_is_biased_low_and_the_corrected_one_is_centred(c, n, rounds):
    market, node = Spiked(180, (5,)), make_tracker("paper", 1, 180, alpha=0.2)
    reports = [node.update(market.rows(n)) for _ in range(rounds + 50)][50:]
    assert reports[-1].aspect_ratio == pytest.approx(c)
    raw = np.mean([attenuate(r.spikes[0], c, r.noise) - r.noise for r in reports])
    corrected = np.mean([r.spikes[0] for r in reports])
    assert raw < 5 - (6 - attenuate(5, c, 1)) / 2
    assert corrected == pytest.approx(5, rel=0.02 + 0.02 * c)


def test_step_sizes_decay_as_in_the_paper_but_never_freeze():
    assert (ALPHA.at(100), BETA.at(100)) == pytest.approx((0.2 / 1.3, 0.5 / 1.3))
    assert (ALPHA.at(10**9), BETA.at(10**9)) == (0.05, 0.125)


def test_adaptive_weights_are_a_soft_max_of_last_rounds_metric():
    fusion, rng = make_fusion("paper", 1), np.random.default_rng(0)
    metric, last, fused = np.zeros(3), None, 0.0
    for t in range(1, 30):
        spikes = 8 + rng.standard_normal(3) * [0.1, 0.5, 2]
        scores = np.exp(-np.clip(metric / metric.mean(), 0.1, 10)) if t > 1 else np.ones(3)
        weights = scores / scores.sum()
        change = 0 if last is None else spikes - last
        metric += 0.08 * (0.7 * change**2 + 0.3 * (spikes - fused) ** 2 - metric)
        fused, last = fused + 0.5 / (1 + 0.003 * t) * (weights @ spikes - fused), spikes

        estimate = fusion.update(
            dict(zip("abc", map(local, spikes), strict=True)), independent=True
        )
        assert [v.weights[0] for v in estimate.venues.values()] == pytest.approx(weights)
        assert estimate.spikes[0] == pytest.approx(fused)


@pytest.mark.parametrize(("weights", "small"), [("uniform", 0.5), ("inverse-variance", 0.25)])
def test_the_other_weightings(weights, small):
    fusion = make_fusion("paper", 1, weights=weights)
    estimate = fusion.update({"a": local(7.0, 100), "b": local(9.0, 300)}, independent=True)
    assert estimate.venues["a"].weights == pytest.approx([small])
    assert estimate.instant[0] == pytest.approx(7 * small + 9 * (1 - small))


def test_the_interval_covers_where_the_papers_assumptions_hold():
    market, fusion = Spiked(20, (8,)), make_fusion("paper", 1)
    nodes, estimates = {v: make_tracker("paper", 1, 20) for v in ("v0", "v1")}, []
    for _ in range(1000):
        reports = {v: nodes[v].update(rows) for v, rows in market.round((60, 150)).items()}
        estimates.append(fusion.update(reports, independent=True))
    covered = (column(estimates, "lower") <= 8) & (column(estimates, "upper") >= 8)
    assert 0.91 < covered[50:].mean() < 0.98
