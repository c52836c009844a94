"""A book from the nodes to the estimates: its profit, its forecast, its parts and its limit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.node.machine import Node
from stream.runtime.times import FIRST_TIME, MINUTE, format_time, parse_time
from stream.signals.book import UNHEARD, BookFusion
from stream.signals.book_parts import Part
from stream.signals.declaration import ClosedRound
from stream.state import load, save
from stream.wire.codec import encode, pack, unpack
from tests.support.factors import NOW, QUICK, books, factor_market, inbox, node_after, play
from tests.support.market import START, columns, shocked

BARS, TRUTH = factor_market(8, 3000)
SHORT = BARS.between(START, START + 800 * MINUTE)
A, B, C = BARS.symbols[:3]


def profits(bars, estimates, weights):
    """What fixed values make in each round, straight from the closes."""
    ends = np.array([(parse_time(one["time"]) - START) // MINUTE - 1 for one in estimates])
    return (bars.close[ends] / bars.close[ends - 5] - 1)[:, : len(weights)] @ weights


def series(estimates, key):
    return np.array([one[key] for one in estimates], float)


def at_risk(weights):
    """The true value at risk over a round."""
    weights = np.pad(weights, (0, 8 - len(weights)))
    return 2.326 * np.sqrt(5 * weights @ TRUTH @ weights)


def test_the_return_is_the_positions_and_the_forecast_is_near_the_truth():
    weights = np.array([5000.0, -2000.0, 1000.0])
    estimates, _ = play({"a": BARS}, zip((A, B, C), weights.tolist(), strict=True))
    assert series(estimates, "book_return") == pytest.approx(profits(BARS, estimates, weights))
    forecast = series(estimates, "book_value_at_risk")
    assert np.nanmean(forecast[-200:]) == pytest.approx(at_risk(weights), rel=0.2)
    breached = series(estimates, "book_horizon_return")[-300:] < -forecast[-301:-1]
    assert series(estimates, "book_breach")[-300:].tolist() == breached.tolist()
    last = estimates[-1]
    assert last["book_expected_shortfall"] > last["book_value_at_risk"]
    assert sum(last["book_contributions"].values()) == pytest.approx(1)
    assert 0 < last["book_factor_share"] < 1
    assert (last["book_gross"], last["book_unpriced"], last["book_since"]) == (8000, {}, None)


def test_a_collapse_costs_the_book_and_a_split_does_not():
    for factor, lost in ((0.4, 600), (0.5, 0), (10, 0)):
        bars = shocked(SHORT, 402, factor, 0)
        estimates, _ = play({"a": bars}, [(A, 1000.0)])
        worst = max(series(estimates, "book_return"), key=abs)
        assert worst == pytest.approx(-lost, abs=20)
        noted = node_after(bars, books([(A, 1000.0)])["a"]).asset_notes
        assert any("splits" in phrase and A in noted[phrase] for phrase in noted) == (not lost)


def test_positions_with_no_prices_are_all_named_and_never_riskless():
    ghosts = [(f"GHOST{n}", 100.0 * n) for n in range(1, 8)]
    estimates, _ = play({"a": SHORT}, [(A, 1200.0), *ghosts])
    assert estimates[-1]["book_unpriced_share"] == pytest.approx(0.7)
    assert list(estimates[-1]["book_unpriced"]) == [f"GHOST{n}" for n in (7, 6, 5, 4, 3)]
    (named,) = node_after(SHORT, books([(A, 1.0), *ghosts])["a"]).book.noted.values()
    assert set(named) == {name for name, _ in ghosts}

    delisted = replace(SHORT, close=SHORT.close.copy())
    delisted.close[650:, 0] = np.nan
    last = play({"a": delisted}, [(A, 1000.0)])[0][-1]
    assert (last["book_value_at_risk"], last["book_unpriced"]) == (None, {A: 1.0})


def test_two_spellings_of_one_asset_are_netted():
    def last(rows):
        return play({"a": SHORT}, rows)[0][-1]["book_value_at_risk"]

    assert last([(A, 1000.0), (A.lower(), -900.0)]) == last([(A, 100.0)])
    assert not last([(A, 1000.0), (A.lower(), -1000.0)])


def test_the_part_of_a_venue_that_is_never_heard_from_is_missed():
    last = play({"a": SHORT}, [(A, 300.0), (B, 100.0, FIRST_TIME, "b")])[0][-1]
    assert last["book_unpriced"] == {UNHEARD: 0.25}


def test_positions_hold_from_their_time_and_the_forecast_knows_them_a_round_before():
    change = START + 2000 * MINUTE
    estimates, _ = play({"a": BARS}, [(A, 1000.0), (B, 50_000.0, change)])
    at = [one["time"] for one in estimates].index(format_time(change))
    before, after = estimates[: at + 1], estimates[at + 1 :]
    assert series(before, "book_return") == pytest.approx(profits(BARS, before, [1000]))
    assert series(after, "book_return") == pytest.approx(profits(BARS, after, [0, 50_000]))
    assert [one["book_since"] for one in estimates[at - 1 : at + 1]] == [None, format_time(change)]
    assert estimates[at]["book_value_at_risk"] > 10 * estimates[at - 1]["book_value_at_risk"]


def test_a_book_that_changes_at_every_round_is_breached_no_more_often():
    sizes = np.random.default_rng(0).choice([1.0, 100.0], 600).tolist()
    rows = [(A, size, START + n * 5 * MINUTE) for n, size in enumerate(sizes)]
    estimates, _ = play({"a": BARS}, rows, replace(QUICK, horizon=10 * MINUTE))
    assert np.nanmean(series(estimates, "book_breach")) < 0.03
    assert estimates[-1]["book_value_at_risk"] == pytest.approx(
        at_risk([sizes[-1]]) * 2**0.5, rel=0.5
    )


def test_parts_at_two_venues_are_joined_by_their_correlation():
    markets = {"a": columns(BARS, range(6)), "b": BARS}
    for sign in (1, -1):
        rows = [(A, 1000.0, FIRST_TIME, "a"), (C, sign * 1000.0, FIRST_TIME, "b")]
        estimates, _ = play(markets, rows)
        weights = np.array([1000, 0, sign * 1000])
        assert series(estimates, "book_return") == pytest.approx(profits(BARS, estimates, weights))
        forecast = series(estimates, "book_value_at_risk")[-200:].mean()
        assert forecast == pytest.approx(at_risk(weights), rel=0.2)


def test_a_hedge_across_venues_that_is_turned_round_is_no_longer_trusted():
    change = START + 2500 * MINUTE
    rows = [(A, 1000.0, FIRST_TIME, "a"), (A, -800.0, FIRST_TIME, "b")]
    rows += [(A, 1000.0, change, "a"), (A, 800.0, change, "b")]
    estimates, _ = play({"a": BARS, "b": BARS}, rows)
    forecast = series(estimates, "book_value_at_risk")
    at = [one["time"] for one in estimates].index(format_time(change))
    assert forecast[at] / forecast[at - 1] == pytest.approx(9, rel=0.35)


def test_a_private_venue_sends_no_names_and_no_part_grows_with_the_assets():
    rows = [(A, 1000.0, FIRST_TIME, "a"), (B, 900.0, FIRST_TIME, "b"), ("X", 1.0, FIRST_TIME, "b")]
    last = play({"a": SHORT, "b": SHORT}, rows, private=["b"])[0][-1]
    assert (set(last["book_contributions"]), last["book_unpriced"]) == ({A, "(b)"}, {})
    assert last["book_unpriced_share"] > 0

    sizes = []
    for assets in (10, 200):
        bars, node = factor_market(assets, 100)[0], Node("a", QUICK)
        node.book.adopt(books((s + end, 1.0) for s in bars.symbols for end in ("", "?"))["a"])
        sizes.append(max(len(encode(m)) for m in node.handle(inbox(bars), NOW).fusion))
    assert sizes[1] < 1.1 * sizes[0]


def test_a_silent_venue_keeps_its_part_and_a_retired_or_emptied_one_does_not():
    fusion, rng = BookFusion(replace(QUICK, limit=1.0)), np.random.default_rng(0)
    ends = iter(range(START, START + 10**9, QUICK.round))

    def update(parts, retired=()):
        readings = {venue: {"book": part} for venue, part in parts.items()}
        closed = ClosedRound(next(ends), None, dict.fromkeys(parts), readings, retired=retired)
        return fusion.update(closed), [event["level"] for event in closed.events]

    def part(deviation, horizon=1):
        return Part(deviation, horizon, deviation * rng.standard_normal(), 0.5, 100.0, 200.0)

    for _ in range(300):
        both, _ = update({"a": part(3.0), "b": part(4.0)})
    usual = both["book_value_at_risk"]
    # A node with four times the horizon tells of twice the deviation.
    assert update({"a": part(6.0, horizon=4)})[0]["book_value_at_risk"] == pytest.approx(usual, 0.1)
    alone, _ = update({"a": part(3.0)}, retired=["b"])
    assert alone["book_value_at_risk"] == pytest.approx(0.6 * usual, 0.15)
    assert alone["book_unpriced"] == {UNHEARD: 0.5}
    assert update({"a": None}) == ({}, ["over"])


def test_a_limit_rings_once_and_is_over_only_well_under_it():
    sizes = {0: 1000.0, 2000: 10_000.0, 2200: 5000.0, 2400: 1000.0}
    rows = [(A, size, START + minute * MINUTE) for minute, size in sizes.items()]
    estimates, events = play({"a": BARS}, rows, limit=at_risk([4000]))
    opened, over = (event for event in events if event["type"] == "limit")
    assert (opened["level"], opened["time"]) == ("warning", format_time(START + 2000 * MINUTE))
    assert (over["level"], over["time"]) == ("over", format_time(START + 2400 * MINUTE))
    assert opened["episode"] == over["episode"]
    assert opened["value_at_risk"] > opened["limit"] > over["value_at_risk"] / 0.8
    assert sum(one["book_over_limit"] for one in estimates) == 80


def test_a_selloff_says_what_the_book_lost():
    _, events = play({"a": shocked(SHORT, 600, 0.9)}, [(A, 3000.0), (B, -1000.0)])
    first = next(event for event in events if event["type"] == "selloff")
    assert first["book_return"] == pytest.approx(-200, abs=40)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 299), max_size=8))
def test_batches_crashes_and_asking_for_the_table_change_no_byte(cuts):
    bars = shocked(factor_market(8, 300)[0], 200, 0.9)
    bars.close[:90, 1] = bars.close[150:, 2] = np.nan
    book = books([(A, 1.0), (B, 2.0), (C, 3.0), (B, 5.0, START + 198 * MINUTE)])["a"]

    def sent(cuts):
        node, messages = Node("a", QUICK), []
        node.book.adopt(book)
        for record in inbox(bars, cuts=cuts):
            messages += node.handle([record], NOW).fusion
            node.assets()
            state, node = pack(save(node)), Node("a", QUICK)
            load(node, unpack(state))
        readings = [encode(replace(m, start=0)) for m in messages if getattr(m, "estimate", None)]
        return readings, [m.book_return for m in messages if hasattr(m, "book_return")]

    assert sent(cuts) == sent(())
