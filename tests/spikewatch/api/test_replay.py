"""`replay` and `read_run`, as a notebook or a script calls them."""

import asyncio
import gc
import json
import logging
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import spikewatch
from spikewatch import DataError, SettingsError
from tests.support import cli

QUICK = {"warmup": "1h", "k": 2}


def test_the_function_and_the_command_write_the_same_bytes(closes, tmp_path):
    east, west, theirs, ours = (tmp_path / n for n in ("east.csv", "west.csv", "theirs", "ours"))
    closes.to_csv(east)
    closes[60:].to_csv(west)
    flags = "--warmup 1h --k 2 --round 10m --fall 3% --exclude A0001 --end 2024-01-01T09:00"
    cli.spikewatch("replay", f"east={east}", f"west={west}", *flags.split(), "--out", theirs)
    run = spikewatch.replay(
        {"east": east, "west": closes[60:]},
        **QUICK,
        round=timedelta(minutes=10),
        fall=0.03,
        exclude=closes.columns[1:2],
        end=datetime(2024, 1, 1, 9),
        top=None,
        out=ours,
    )
    for name in ("estimates.jsonl", "events.jsonl"):
        assert (ours / name).read_bytes() == (theirs / name).read_bytes() != b""
    assert (ours / "report.html").exists()
    saved = spikewatch.read_run(theirs)
    for table in ("estimates", "events", "venues"):
        assert_frame_equal(getattr(run, table), getattr(saved, table), check_exact=True)

    last, row = cli.estimates(theirs)[-1], run.estimates.iloc[-1]
    assert row.name == row["time"] == pd.Timestamp(last.pop("time"))
    for key, value in last.items():
        if not isinstance(value, list | dict):
            assert pd.isna(row[key]) if value is None else row[key] == value
    assert [row["spike_1"], row["spike_2"]] == last["spikes"]
    assert run.venues.iloc[-1]["weight_1"] == last["venues"]["west"]["weights"][0]
    assert run.events.query("type == 'selloff'")["time"].iloc[0] == pd.Timestamp(
        "2024-01-01T07:31Z"
    )


def test_a_calm_run_has_no_events_but_has_their_columns(closes):
    calm, rough = (spikewatch.replay(c, **QUICK).events for c in (closes[:400], closes))
    assert calm.query("type == 'selloff' and fall > 0").empty
    assert calm.dtypes.to_dict().items() <= rough.dtypes.to_dict().items()


def test_a_released_folder_opens():
    folder = Path(__file__).parents[2] / "release/fixtures/0.1.0/venues-whole"
    run = spikewatch.read_run(str(folder))
    assert run.estimates["noise"].tolist() == [one["noise"] for one in cli.estimates(folder)]
    assert run.events.empty


def test_nothing_is_left_behind_or_printed_or_changed(closes, tmp_path, monkeypatch, capfd):
    def state():
        loggers = logging.getLogger(), logging.getLogger("consumers")
        handlers = [list(logger.handlers) for logger in loggers]
        return handlers, signal.getsignal(signal.SIGINT), gc.get_threshold(), threading.enumerate()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("SPIKEWATCH_OUT", "elsewhere")
    before = state()
    run = spikewatch.replay(closes, **QUICK)
    with pytest.raises(DataError):
        spikewatch.replay(closes[:20])
    assert state() == before
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")
    assert_frame_equal(pickle.loads(pickle.dumps(run)).estimates, run.estimates)


async def test_it_runs_inside_an_event_loop_and_on_a_thread(closes):
    here = spikewatch.replay(closes, **QUICK)
    there = await asyncio.to_thread(spikewatch.replay, closes, **QUICK)
    assert_frame_equal(here.estimates, there.estimates)


def test_progress_is_drawn_and_wiped(closes, capsys):
    spikewatch.replay(closes, **QUICK, progress=True)
    *lines, wiped, end = capsys.readouterr().err.split("\r")
    assert "%  2024-01-01T" in lines[-1]
    assert (wiped.strip(), end) == ("", "")


def test_what_was_skipped_is_said(closes):
    run = spikewatch.replay(pd.concat([closes, closes[:1]]), **QUICK)
    assert run.notes["market"]["repeated rows left out"] == 6
    assert "Skipped  6 repeated rows left out" in repr(run)


def test_a_settings_file_counts_and_keywords_beat_it(closes, tmp_path):
    (file := tmp_path / "settings.toml").write_text('round = "30m"\nk = 1\nmetrics = "0"\n')
    settings = spikewatch.replay(closes, config=file, **QUICK).settings
    assert (settings["round"], settings["k"]) == ("30m", "2")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"halflife": "1d"}, "no keyword 'halflife'; did you mean half_life"),
        ({"round": 15}, "expected a duration"),
        ({"round": "90s"}, "whole number"),
        ({"fall": 4}, "such as 4% or 0.04"),
        ({"log_level": "info"}, "logging"),
    ],
)
def test_a_wrong_keyword_is_refused(closes, flags, message):
    with pytest.raises(SettingsError, match=message):
        spikewatch.replay(closes, **flags)


def test_a_folder_is_not_replaced_or_misread(closes, tmp_path):
    with pytest.raises(SettingsError, match=r"no estimates\.jsonl"):
        spikewatch.read_run(tmp_path)
    first = spikewatch.replay(closes, **QUICK, out=tmp_path)
    with pytest.raises(SettingsError, match="already holds a run"):
        spikewatch.replay(closes, **QUICK, out=tmp_path)
    second = spikewatch.replay(closes[:300], **QUICK, out=tmp_path, overwrite=True)
    assert len(first.estimates) == len(second.estimates) + 20
    (tmp_path / "estimates.jsonl").write_text("[]\n")
    with pytest.raises(DataError, match="line 1"):
        spikewatch.read_run(tmp_path)


INTERRUPTED = """
import asyncio, sys, threading, spikewatch

async def cell():
    try:
        spikewatch.replay(sys.argv[1], warmup="1h", k=2, speed=1, out=sys.argv[2], run="one")
    except KeyboardInterrupt:
        print("stopped with", threading.active_count(), "thread")

asyncio.run(cell())
"""


def test_one_ctrl_c_stops_it_inside_an_event_loop_and_it_resumes(closes, tmp_path):
    closes.to_csv(file := tmp_path / "closes.csv")
    words = [sys.executable, "-c", INTERRUPTED, file, out := tmp_path / "out"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            cli.wait_for(lambda: (out / "run.json").exists() or process.poll() is not None)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "stopped with 1 thread\n"
        finally:
            process.kill()
    assert json.loads((out / "run.json").read_text())["stopped"]
    resumed = spikewatch.replay(file, **QUICK, out=out, run="one")
    assert_frame_equal(resumed.estimates, spikewatch.replay(file, **QUICK).estimates)


WITHOUT_PANDAS = """
import sys, spikewatch
assert not {"numpy", "pandas", "polars", "pyarrow", "asyncio"} & set(sys.modules)

class Absent:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Absent())
import polars
run = spikewatch.replay(polars.read_csv(sys.argv[1], try_parse_dates=True), warmup="1h", k=2)
assert "<html" in run.report
run.estimates
"""


def test_the_import_is_light_and_only_the_tables_need_pandas(closes, tmp_path):
    closes.to_csv(file := tmp_path / "closes.csv", index_label="time")
    words = [sys.executable, "-c", WITHOUT_PANDAS, file]
    last = subprocess.run(words, capture_output=True, text=True).stderr.splitlines()[-1]
    assert last.startswith("ImportError")
    assert "pip install pandas" in last
