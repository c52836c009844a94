"""However a frame holds a market, the numbers are those of the plain wide one."""

import copy
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import spikewatch
from spikewatch import DataError, SettingsError


def estimates(source, **flags):
    return spikewatch.replay(source, warmup="1h", k=2, **flags).estimates


def flat(closes):
    return closes.rename_axis("when").reset_index()


def long(closes, symbol="ticker", close="close"):
    return flat(closes).melt("when", var_name=symbol, value_name=close)


def labelled(*labels):
    return lambda closes: closes.set_axis(pd.Index(labels, tupleize_cols=False), axis=1)


def fields(closes):
    return pd.concat({"Open": closes[::-1].set_axis(closes.index), "Close": closes}, axis=1)


SHAPES = {
    "in Tokyo time": lambda c: c.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "in seconds": lambda c: c.set_axis(c.index.as_unit("s")),
    "periods": lambda c: c.to_period("min"),
    "times as text": lambda c: c.set_axis(c.index.astype(str)),
    "times from 1970": lambda c: c.set_axis(c.index.as_unit("ms").asi8),
    "times in a column": flat,
    "row numbers with a name": lambda c: flat(c).set_axis(pd.Index(range(1, 601), name="tick")),
    "shuffled": lambda c: c.sample(frac=1, random_state=0),
    "rows repeated": lambda c: pd.concat([c, c[100:130]]),
    "in two parts": lambda c: [c[:300], c[300:]],
    "numbered assets": labelled(*range(6)),
    "fields over assets": fields,
    "assets over fields": lambda c: fields(c).swaplevel(axis=1),
    "a column of text": lambda c: c.assign(remark="fine"),
    "nullable": lambda c: c.astype("Float64"),
    "decimals": lambda c: c.map(lambda price: Decimal(repr(price))),
    "mixed cells": lambda c: c.astype(object).mask(c > 100, c.map(repr)),
    "long": long,
    "long with any names": lambda c: long(c, "variable", "px"),
    "long and shuffled": lambda c: long(c).sample(frac=1, random_state=0),
    "long with categories": lambda c: long(c).astype({"ticker": "category"}),
    "long with an index": lambda c: long(c).set_index(["ticker", "when"]),
    "stacked, with numbered assets": lambda c: labelled(*range(10001, 10007))(c).stack(),
    "Polars": lambda c: pl.from_pandas(flat(c.tz_localize("UTC").tz_convert("America/Lima"))),
    "Polars, long": lambda c: pl.from_pandas(flat(c)).unpivot(index="when"),
    "Polars, categories": lambda c: pl.from_pandas(long(c)).cast({"ticker": pl.Categorical}),
    "Polars, lazy": lambda c: pl.from_pandas(flat(c)).lazy(),
    "Arrow": lambda c: pa.Table.from_pandas(c),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_numbers_and_is_left_as_it_was(closes, shape):
    frame = SHAPES[shape](closes)
    before = copy.deepcopy(frame)
    assert_frame_equal(estimates(frame), estimates(closes), check_exact=True)
    if isinstance(frame, pd.DataFrame):
        assert_frame_equal(frame, before, check_exact=True)


def test_awkward_labels_are_assets_all_the_same(closes):
    frame = labelled("A, B", "<Ü>", "%", "Date", "index", None)(closes)
    # Assets are sorted by name, and their order moves the trackers' random start.
    assert_frame_equal(estimates(frame), estimates(closes), rtol=0.02, atol=0.02)


RETURNS = {
    "wide": lambda r: r,
    "shuffled": lambda r: r.sample(frac=1, random_state=0),
    "long": lambda r: long(r, close="ret"),
    "Polars": lambda r: pl.from_pandas(flat(r)),
}


@pytest.mark.parametrize("shape", RETURNS)
@pytest.mark.parametrize(("values", "unit"), [("returns", 1), ("percent", 100)])
def test_returns_give_the_numbers_of_their_prices(closes, shape, values, unit):
    frame = RETURNS[shape](unit * closes.pct_change())
    assert_frame_equal(estimates(frame, values=values), estimates(closes), rtol=1e-6)


def test_returns_are_scored_as_their_prices_are(closes):
    returns = spikewatch.backtest(closes.pct_change(), values="returns")
    assert_frame_equal(returns.falls, spikewatch.backtest(closes).falls)


def test_returns_without_the_keyword_are_told_of_it(closes):
    with pytest.raises(DataError, match=r"the frame.*--values returns") as caught:
        estimates(closes.pct_change())
    assert "--values is values=" in caught.value.__notes__[0]


def test_levels_may_be_below_zero_and_raise_no_selloff(closes, tmp_path):
    readings = closes.diff() - 5
    readings.to_csv(file := tmp_path / "readings.csv")
    run = spikewatch.replay(readings, values="levels", warmup="1h", k=2)
    assert_frame_equal(run.estimates, estimates(file, values="levels"), check_exact=True)
    assert run.estimates["detected_1"].any()
    assert "selloff" not in set(run.events["type"])


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/London", "America/New_York"])
def test_a_daily_bar_at_local_midnight_keeps_its_date(closes, zone):
    closes.index = pd.bdate_range("2020-01-01", periods=len(closes))
    assert_frame_equal(estimates(closes.tz_localize(zone)), estimates(closes), check_exact=True)


def test_a_late_listing_joins(closes):
    closes.iloc[:200, 0] = np.nan
    assets = estimates(closes)["assets"]
    assert (assets.iloc[0], assets.iloc[-1]) == (5, 6)


def test_rows_that_contradict_are_named_until_one_is_chosen(closes):
    frame = pd.concat([closes, 2 * closes[9:10]])
    with pytest.raises(DataError, match=r"the frame, row 10 .* the frame, row 601") as caught:
        estimates(frame)
    assert "--duplicates is duplicates=" in caught.value.__notes__[0]
    assert_frame_equal(estimates(frame, duplicates="first"), estimates(closes))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: c.mask(c == c.iloc[40, 2], -1), "the frame of 'east', row 41: .*A0002"),
        (lambda c: c.astype(object).mask(c == c.iloc[40, 2], "oops"), "row 41: .*'oops'"),
        (lambda c: c.set_axis(c.index.where(c.index != c.index[40])), "row 41: the time"),
        (lambda c: c.reset_index(drop=True), "the frame of 'east' has no column of times"),
        (lambda c: c[:0], "the frame of 'east' is empty"),
        (lambda c: c[:20], "no estimates"),
        (labelled("value", *"BCDEF"), "one asset .*close: 'value'"),
        (labelled(*"AABCDE"), r"\bA\b"),
    ],
)
def test_a_bad_frame_is_refused_by_venue_and_row(closes, spoil, message):
    with pytest.raises(DataError, match=message) as caught:
        estimates({"east": spoil(closes)})
    assert "feather" not in str(caught.value)


@pytest.mark.parametrize("source", [np.ones((9, 9)), None, "", [], {}, {1: "a"}, {"a": {"b": "c"}}])
def test_what_is_neither_path_nor_frame_is_refused(source):
    with pytest.raises(SettingsError):
        estimates(source)
