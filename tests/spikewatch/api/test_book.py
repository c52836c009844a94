"""The book, the table of assets and the covariance, from Python and from the commands."""

import inspect
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import spikewatch
from spikewatch.cli import backtest as backtest_command
from spikewatch.cli import replay as replay_command
from spikewatch.wiring.book import WatchedBook
from tests.support.cli import refusal
from tests.support.factors import factor_market

NAMES = ["zeta", "BTC-USD", "=1+1", "0005", "日経", "ETH/USDT", "alpha", "M"]
BOOK = {"BTC/USD": 5000, "=1+1": -2000, "alpha": 1000}
DAILY = {"round": "1d", "progress": False}


@pytest.fixture(scope="module")
def closes():
    close = factor_market(8, 400)[0].close
    return pd.DataFrame(close, pd.bdate_range("2020-01-01", periods=400), NAMES)


@pytest.fixture(scope="module")
def run(closes, tmp_path_factory):
    out = tmp_path_factory.mktemp("book")
    return spikewatch.replay(closes, book=BOOK, out=out, no_report=True, **DAILY), out


def test_the_covariance_is_in_the_inputs_order_and_is_the_one_behind_the_book(run):
    covariance, last = run[0].covariance, run[0].estimates.iloc[-1]
    assert list(covariance.index) == list(covariance.columns) == list(run[0].assets.index) == NAMES
    weights = run[0].assets["position"]
    assert weights.tolist() == [0, 5000, -2000, 0, 0, 0, 1000, 0]
    shares = weights * (covariance @ weights) / (weights @ covariance @ weights)
    assert shares["BTC-USD"] == pytest.approx(last["book_contributions"]["BTC/USD"])
    assert np.sqrt(np.diag(covariance)) == pytest.approx(run[0].assets["volatility"].to_numpy())


def test_names_stay_text_in_a_spreadsheet(run):
    text = (run[1] / "assets.csv").read_text("utf-8")
    assert text.startswith("\ufeffvenue,symbol,volatility,beta,")
    assert ",'=1+1," in text
    assert ",'0005," in text


def test_skfolio_takes_the_covariance(run, closes):
    from skfolio.moments import BaseCovariance
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    class Given(BaseCovariance):
        def fit(self, X, y=None):
            self._set_covariance(run[0].covariance.loc[X.columns, X.columns].to_numpy())
            return self

    prior = EmpiricalPrior(covariance_estimator=Given())
    model = MeanRisk(prior_estimator=prior, min_weights=-1, scale_objective=1e6)
    least = np.linalg.solve(run[0].covariance, np.ones(8))
    assert model.fit(closes.pct_change().dropna()).weights_ == pytest.approx(
        least / least.sum(), abs=1e-3
    )


def test_a_book_changes_nothing_else_and_a_private_venue_is_not_in_the_table(run, closes):
    plain = spikewatch.replay(closes, **DAILY)
    assert not plain.estimates.filter(like="book_").notna().any(axis=None)
    pd.testing.assert_series_equal(plain.estimates["stress"], run[0].estimates["stress"])
    assert plain.covariance.to_numpy() == pytest.approx(run[0].covariance.to_numpy(), rel=0.2)
    both = spikewatch.replay({"open": closes, "shy": closes}, private="shy", **DAILY)
    assert list(both.assets.index) == NAMES


def test_a_backtest_scores_the_forecasts_that_a_replay_publishes(run, closes):
    scorecard = spikewatch.backtest(closes, book={**BOOK, "GHOST": 2000}, **DAILY)
    ours, riskmetrics, _ = scorecard.book.to_dict("records")
    breaches = run[0].estimates["book_breach"].dropna()
    assert (ours["forecasts"], ours["breaches"]) == (len(breaches), breaches.sum())

    profits = run[0].estimates["book_return"].iloc[1:]
    at_risk = 2.326348 * np.sqrt((profits**2).ewm(alpha=0.06, adjust=False).mean().shift())
    loss = ((0.01 - (profits < -at_risk)) * (profits + at_risk))[breaches.index].mean()
    assert riskmetrics["quantile_loss"] == pytest.approx(loss, rel=1e-3)
    assert "The book's 99% value at risk" in repr(scorecard)
    assert any("20.0% of the book" in note and "GHOST" in note for note in scorecard.notes)


def test_what_a_book_cannot_go_with_is_refused(closes, tmp_path):
    for keywords, said in (({"split": 3}, "drop --split"), ({"values": "levels"}, "levels")):
        with pytest.raises(spikewatch.SettingsError, match=said):
            spikewatch.replay(closes, book=BOOK, **keywords)
    with pytest.raises(spikewatch.DataError, match="at okx, and the run's venues are market"):
        spikewatch.replay(closes, book={"okx": BOOK})
    assert "does not exist" in refusal("demo", "--book", tmp_path / "none.csv")


def test_an_edit_is_taken_once_it_stands_still_and_a_bad_one_never(tmp_path, caplog):
    path = tmp_path / "book.csv"
    path.write_text("A,1\n")
    book = WatchedBook(path, ["v"])

    def look(text=None):
        if text:
            path.write_text(text)
        return book.books(["v"])["v"].at(0).values, bool(book.fault)

    assert [look("A,2\n"), look("A,2\nB,3\n")] == [({"A": 1}, False)] * 2
    assert look() == look("A,oops\n") == ({"A": 2, "B": 3}, False)
    assert look() == look() == ({"A": 2, "B": 3}, True)
    assert caplog.text.count("the last good book still holds") == 1
    path.unlink()
    assert look() == look() == look("A,4\n") == ({"A": 2, "B": 3}, True)
    assert look() == ({"A": 4}, False)


@pytest.mark.parametrize(
    ("function", "command"),
    [(spikewatch.replay, replay_command), (spikewatch.backtest, backtest_command)],
)
def test_the_typed_keywords_are_the_commands_flags(function, command):
    flags = {field.name for group in command.GROUPS for field in fields(group) if field.metadata}
    keywords = set(inspect.signature(function).parameters) - {"source", "progress", "config"}
    assert keywords == flags - {"log_level", "log_format"}, "see spikewatch/api/keyword_types.py"
    assert all(f"\n{name}" in function.__doc__ for name in keywords)
