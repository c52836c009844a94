"""`backtest`, and the example that ends in it."""

import re
import threading

import pandas as pd
import pytest

import spikewatch
from stream.market.reader import MarketReader
from tests.support import cli
from tests.support.market import walk

QUICK = {"warmup": "1h", "k": 2}


def test_it_prints_what_the_command_prints_and_its_tables_agree(closes, tmp_path):
    closes.to_csv(file := tmp_path / "closes.csv", index_label="timestamp")
    flags = ["--warmup", "1h", "--k", "2", "--fall", "4%,20%", "--fall-deviations", "99"]
    printed = cli.spikewatch("backtest", f"east={file}", f"<west>={file}", *flags).stdout
    venues = {"east": closes, "<west>": file}
    card = spikewatch.backtest(venues, **QUICK, fall=["4%", 0.2], fall_deviations=99)
    assert f"{card}\n" == printed
    assert "&lt;west&gt;" in card._repr_html_()

    lines = [line.split() for line in printed.splitlines()]
    assert set(card.alarms["venue"]) == set(venues)
    for _, rule, *counts, share in pd.concat([card.alarms, card.slide_alarms]).values:
        assert [*rule.split(), *map(str, counts), f"{share:.1%}"] in lines
    fall = card.falls.set_index("venue").loc["east"]
    assert fall["breach"] == pd.Timestamp("2024-01-01T07:31Z")
    assert fall["deepest"] == pytest.approx(0.08, abs=0.03)
    assert fall["sell-off 4%"] == pd.Timedelta(0)
    assert fall["sell-off 20%"] is pd.NaT


def test_the_forecasts_that_are_scored_are_those_of_the_replay():
    bars = walk(6, 1500)
    closes = pd.DataFrame(bars.close, pd.date_range("2020", periods=1500, freq="D"), bars.symbols)
    card, breaches = spikewatch.backtest(closes), spikewatch.replay(closes).estimates["breach"]
    ours = card.forecasts.set_index("forecast").loc["value at risk"]
    assert (ours["forecasts"], ours["breaches"]) == (breaches.count(), breaches.sum())
    assert len(card.build_up) > 1
    for signal, auc in zip(card.build_up["signal"], card.build_up["auc"], strict=True):
        assert re.search(rf"^{signal} .* {auc:.2f}$", str(card), re.M)


def test_it_says_which_column_it_took_and_names_what_it_left_out(closes):
    notes = spikewatch.backtest(closes.assign(PEG=1.0), **QUICK).notes
    assert notes[0].startswith("market: columns taken were time: 'timestamp', close: ")
    assert notes[1] == "market: left out PEG (never changes)"


def test_a_calm_market_has_no_falls_but_has_their_columns(closes):
    calm, rough = (spikewatch.backtest(c, **QUICK).falls for c in (closes[:400], closes))
    assert (len(calm), len(rough)) == (0, 1)
    assert calm.dtypes.to_dict() == rough.dtypes.to_dict()


async def test_ctrl_c_leaves_no_thread_while_its_traceback_is_kept(closes, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(MarketReader, "read", interrupt)
    days = pd.concat([closes.shift(day, "D") for day in range(40)])
    before = threading.enumerate()
    with pytest.raises(KeyboardInterrupt) as kept:
        spikewatch.backtest(days, **QUICK, progress=True)
    assert kept.tb
    assert threading.enumerate() == before


def test_a_flag_of_replay_alone_is_refused(closes):
    with pytest.raises(spikewatch.SettingsError, match="no keyword 'out'"):
        spikewatch.backtest(closes, out="scores")
