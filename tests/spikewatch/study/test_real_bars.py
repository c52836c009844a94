"""What the default settings make of two real crashes."""

import json

import pytest

from spikewatch.results.findings import find_episodes
from spikewatch.results.reading import read_results
from stream.runtime.times import DAY, parse_time
from tests.support.cli import estimates, spikewatch


def test_robust_stays_far_closer_to_the_pooled_node_than_uniform_weights(data, tmp_path):
    april = data / "binance-2021-04"
    spikewatch("study", "market", april, "--quick", "--replications", 5, "--out", tmp_path)
    widest = json.loads((tmp_path / "market.json").read_text())["tables"]["dimensions"][-1]
    assert widest["p"] == 60
    assert widest["robust"] >= 0.8


@pytest.mark.parametrize(
    ("folder", "day"), [("binance-2021-04", "2021-04-18"), ("crash-2021-05", "2021-05-19")]
)
def test_the_alarm_fires_in_the_crash_and_seldom_else(folder, day, data, tmp_path):
    spikewatch("replay", data / folder, "--no-report", "--out", tmp_path)
    records = estimates(tmp_path)
    found = find_episodes(read_results(tmp_path))
    crash = max((one for one in records if one["alarm"]), key=lambda one: one["stress"])
    assert crash["time"].startswith(day)
    assert crash["spikes"][0] >= crash["instant"][0] / 2
    weeks = (parse_time(records[-1]["time"]) - parse_time(records[0]["time"])) / (7 * DAY)
    assert len(found) <= 1.5 * weeks
