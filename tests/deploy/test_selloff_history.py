"""A past run's sell-offs, as the series that the risk dashboard reads."""

import json

from tests.support.cli import spikewatch


def test_history_has_the_selloffs_of_april_2021(data, tmp_path):
    run, out = tmp_path / "run", tmp_path / "metrics.txt"
    spikewatch("replay", data / "binance-2021-04", "--out", run, "--no-report")
    spikewatch("history", run, "--openmetrics", out)
    events = [json.loads(line) for line in (run / "events.jsonl").read_text().splitlines()]
    events = [event for event in events if event["type"] == "selloff"]
    lines = out.read_text().splitlines()

    def values(name):
        return [float(line.split()[1]) for line in lines if line.startswith(f"spikewatch_{name}{{")]

    assert set(values("selloff_level")) == {0, 1, 2}
    assert values("selloffs_total")[-1] == len({event["episode"] for event in events})
    assert max(values("selloff_fall")) == max(event["fall"] for event in events)
