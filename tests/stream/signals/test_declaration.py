"""A signal needs one new file, and no edit anywhere else."""

import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stream.runtime.errors import MessageError
from stream.signals.declaration import declared, numeric_keys
from stream.wire.estimates import decode_estimate
from tests.spikewatch.report.runs import record
from tests.support.market import walk

SCRIPT = """
import sys
import stream.signals
stream.signals.__path__.append(sys.argv[1])
from spikewatch.cli import main
assert main(["replay", "closes.csv", "--round", "1d", "--out", "run"]) == 0
assert main(["history", "run", "--openmetrics", "metrics.txt"]) == 0
assert main(["backtest", "closes.csv", "--round", "1d"]) == 0
"""


def test_a_toy_signal_reaches_estimates_metrics_page_and_scorecard(tmp_path):
    (tmp_path / "signals").mkdir()
    shutil.copy(Path(__file__).with_name("toy.py"), tmp_path / "signals")
    bars = walk(8, 250)
    closes = pd.DataFrame(bars.close, pd.date_range("2020", periods=250, name="date"), bars.symbols)
    closes.to_csv(tmp_path / "closes.csv")

    words = [sys.executable, "-c", SCRIPT, tmp_path / "signals"]
    printed = subprocess.check_output(words, cwd=tmp_path, text=True)

    lines = (tmp_path / "run/estimates.jsonl").read_text().splitlines()
    breadth = [json.loads(line)["breadth"] for line in lines]
    assert breadth[-100:] == list((np.diff(bars.close, axis=0) < 0).mean(axis=1)[-100:])
    metrics = (tmp_path / "metrics.txt").read_text()
    assert "# HELP spikewatch_breadth Share of assets that fell" in metrics
    last = [line for line in metrics.splitlines() if line.startswith("spikewatch_breadth{")][-1]
    assert float(last.split()[1]) == breadth[-1]
    assert "Breadth of the fall" in (tmp_path / "run/report.html").read_text("utf-8")
    assert "breadth > 0.8" in printed


def test_no_two_signals_share_a_name():
    for names in (
        [signal.name for signal in declared()],
        [name for signal in declared() for name in signal.readings],
        [key.name for signal in declared() for key in signal.keys],
        [total.name for signal in declared() for total in signal.totals],
        [chart.name for signal in declared() for chart in signal.charts],
    ):
        assert max(Counter(names).values()) == 1


def test_charts_totals_and_scores_use_declared_keys():
    columns = dict.fromkeys(numeric_keys(), np.ones(3))
    for signal in declared():
        assert {*signal.scored, *(total.key for total in signal.totals)} <= columns.keys()
        for line in (line for chart in signal.charts for line in chart.lines):
            assert line.values(columns).shape == (3,)


def test_an_estimate_is_checked_against_the_declared_keys():
    good = record(0, turbulence=1.5, breach=None)
    assert decode_estimate(json.dumps(good).encode()) == good
    with pytest.raises(MessageError, match=r"`turbulence`: expected `float \| null`"):
        decode_estimate(json.dumps(good | {"turbulence": "high"}).encode())
