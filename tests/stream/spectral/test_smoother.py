import numpy as np
import pytest

from stream.spectral.robust.smoother import Smoother

VARIANCE = 0.004


def smooth(spikes, variance, batch_variance):
    """The estimates of one spike over noise 1. Each variance is the spike's and the noise's."""
    first, *rest = ([spike, 1.0] for spike in spikes)
    smoother, estimates = Smoother.start(first, variance), [spikes[0]]
    for observed in rest:
        smoother.update(observed, variance, batch_variance)
        estimates.append(smoother.estimate[0])
    return np.array(estimates)


def follow(truth):
    """The estimates, and the rounds that they were made from."""
    errors = VARIANCE**0.5 * np.random.default_rng(0).standard_normal(len(truth))
    seen = (truth + 1) * (1 + errors) - 1
    return smooth(seen, [VARIANCE] * 2, [VARIANCE] * 2), seen


def test_a_still_level_is_averaged_far_back():
    estimates, seen = follow(np.full(600, 8.0))
    assert np.abs(estimates - 8)[100:].mean() < np.abs(seen - 8).mean() / 5


def test_a_ramp_is_followed_without_lag():
    truth = np.linspace(8, 40, 300)
    estimates, _ = follow(truth)
    assert abs((estimates - truth)[100:].mean()) < 3 * (truth[1] - truth[0])


@pytest.mark.parametrize("factor", [0.01, 0.3, 3, 1e6])
def test_a_jump_is_followed_in_its_own_round(factor):
    estimates, seen = follow(np.r_[np.full(200, 80.0), np.full(5, 80.0 * factor)])
    assert estimates[200] == pytest.approx(seen[200], rel=0.1)


def test_a_level_that_moves_more_than_it_is_mismeasured_is_hardly_smoothed():
    truth = 8 * np.exp(np.random.default_rng(1).standard_normal(300))
    estimates, _ = follow(truth)
    assert np.median(np.abs(estimates / truth - 1)[50:]) < 0.1


def test_a_crash_of_one_row_is_followed_and_then_let_go():
    seen = 9 * np.random.default_rng(0).chisquare(3, 700) / 3 - 1
    seen[600:602] = 1000
    estimates = smooth(seen, [1.5, 0.1], [0.7, 0.1])
    assert estimates[600] > 500
    assert np.mean(estimates[630:]) == pytest.approx(8, rel=0.3)
