"""The studies of the risk model and of split halves."""

import json

import numpy as np
import pytest

from spikewatch.study.halves import split_halves
from spikewatch.study.least_variance import ledoit_wolf
from stream.runtime.times import DAY
from tests.support.cli import spikewatch
from tests.support.factors import factor_market
from tests.support.market import save_wide


def study(path, out, *words):
    spikewatch("study", "book", path, "--out", out, *words)
    tables = json.loads((out / "book.json").read_text())["tables"]
    scores = {(row["books"], row["forecast"]): row for row in tables["books"]}
    return scores, {
        row["covariance"]: row["over Ledoit-Wolf's"] for row in tables["least_variance"]
    }


def test_the_baseline_is_scikit_learns():
    from sklearn.covariance import ledoit_wolf as theirs

    returns = np.diff(np.log(factor_market(30, 50)[0].close), axis=0)
    assert ledoit_wolf(returns) == pytest.approx(theirs(returns)[0])


def test_the_study_on_a_wide_simulated_market(tmp_path):
    bars = factor_market(90, 330, sectors=8, interval=DAY)[0]
    bars = type(bars)(bars.symbols, bars.start - 400 * DAY, DAY, bars.close)
    scores, least = study(save_wide(bars, tmp_path / "bars.csv"), tmp_path, "--quick")
    assert scores["long", "risk model"]["breaches"] < 0.03
    assert scores["hedged", "RiskMetrics"]["quantile loss"] == 1
    assert least["risk model"] < 1


def test_two_halves_of_a_steady_market_agree():
    bars, truth = factor_market(30, 9000)
    rows = np.diff(np.log(bars.close), axis=0) / np.sqrt(truth.diagonal())
    robust = [row for row in split_halves(rows, 2, seed=0).records() if row["method"] == "robust"]
    assert [row["rows"] for row in robust] == [15, 60]
    assert all(row["agree 1"] > 0.85 for row in robust)
    # For normal rows and a perfect forecast, it would be one over the rows.
    assert all(0.8 < row["QLIKE"] * row["rows"] < 2 for row in robust)


@pytest.mark.slow
@pytest.mark.parametrize(("folder", "calmest"), [("shares-daily", 1), ("binance-2022-23", 0.92)])
def test_on_real_markets_it_beats_the_baselines(folder, calmest, data, tmp_path):
    scores, least = study(data / folder, tmp_path)
    for books in ("long", "hedged"):
        ours = scores[books, "risk model"]
        assert 0.008 <= ours["breaches"] <= 0.013
        assert ours["quantile loss"] < min(
            1, scores[books, "historical simulation"]["quantile loss"]
        )
    assert least["risk model"] <= calmest
