"""`spikewatch history` into a real Prometheus, read back with the risk dashboard's queries."""

import json

import numpy as np
import pytest

from deploy.kafka.local import free_ports
from spikewatch.history import History
from spikewatch.results.folder import Folder
from stream.runtime.times import DAY, MINUTE, format_time, now, parse_time
from tests.spikewatch.report.runs import record, save_run, venue
from tests.support.cli import estimates, refusal, spikewatch
from tests.support.prometheus import View, prometheus, promtool

ODD_NAME = '<script>"a\\b" {é}'


def seconds(text):
    return parse_time(text) // 1000


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A Prometheus that already has a sample of today, as one that is in use has."""
    folder = tmp_path_factory.mktemp("prometheus")
    with prometheus(folder) as server:
        today = save_run(folder / "today", [record(0) | {"time": format_time(now())}])
        spikewatch("history", today, "--prometheus", server.url)
        yield server


@pytest.fixture(scope="module")
def april(data, server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("april")
    spikewatch("replay", data / "binance-2021-04", "--out", folder, "--no-report")
    said = spikewatch("history", folder, "--run", "april", "--prometheus", server.url).stdout
    records = estimates(folder)
    first, last = (parse_time(records[i]["time"]) for i in (0, -1))
    assert f"/d/spikewatch-risk?var-run=april&from={first}&to={last}" in said
    return records


@pytest.mark.parametrize("step", [1800, 6 * 3600])
def test_every_panel_shows_april_2021_with_its_peak(server, april, step):
    view = View(server, "risk", "april", *(seconds(april[i]["time"]) for i in (0, -1)), step)
    assert view.blank() == []
    shown = view.everything()
    # The stat of the same title comes first, and the chart replaces it.
    (stress,) = shown["Stress", "stress"]
    peak = max(stress, key=stress.get)
    assert format_time(peak * 1000).startswith("2021-04-18")
    assert stress[peak] == max(one["stress"] or 0 for one in april)
    (alarms,) = shown["Stress alarm", ""]
    assert peak in alarms
    assert len(alarms) <= 2 * sum(bool(one["alarm"]) for one in april)
    assert len(shown["Spikes with 95% intervals", "λ{{rank}} lower"]) == 3


def test_panels_hold_between_rounds_and_go_blank_in_a_halt(server, april):
    start, end = seconds("2021-04-18T03:00"), seconds("2021-04-18T05:00")
    close = View(server, "risk", "april", start, end, step=5).everything()
    (stress,) = close["Stress", "stress"]
    assert list(stress) == list(range(start, end + 1, 5))
    by_end = {seconds(one["time"]): one["stress"] for one in april}
    assert all(stress[time + 895] == by_end[time] for time in range(start, end, 900))
    halt = seconds("2021-04-25T06:00"), seconds("2021-04-25T07:00")
    assert not View(server, "risk", "april", *halt, step=5).everything()["Stress", "stress"]


def test_the_stats_tell_each_state(server, tmp_path):
    pair = {"a": venue(0.5), ODD_NAME: venue(0.5)}
    records = [
        record(0, stress=None, alarm=None),
        record(1, venues=pair),
        record(2, venues=pair, stress=99.0, alarm=True),
        record(3, venues={"a": venue(0.999), ODD_NAME: venue(0.001)}),
        *(record(n) for n in (4, 5, 6)),
    ]
    spikewatch("history", save_run(tmp_path, records, run="states"), "--prometheus", server.url)
    times = [seconds(one["time"]) + 60 for one in records]
    views = [View(server, "risk", "states", times[0], time, step=60) for time in times]
    assert [(views[n].state("Market"), views[n].state("Feeds")) for n in (0, 1, 2, 3, 6)] == [
        ("Warming up", "One venue"),
        ("Calm", "Agree"),
        ("Stressed", "Agree"),
        ("Recent alarm", "Diverging"),
        ("Calm", "Venue silent"),
    ]
    assert "states" in views[-1].choices("run")
    assert views[-1].choices("venue") == [ODD_NAME, "a"]


def test_the_build_up_and_the_forecast_have_samples_once_they_are_known(server, tmp_path):
    known = {"fragility": 0.7, "fragility_shift": 0.4, "turbulence": 1.2, "market_return": -0.001}
    known |= {"correlation_surprise": 0.9, "value_at_risk": 0.02, "expected_shortfall": 0.03}
    known |= {"horizon_return": 0.0, "breach": False}
    changes = [
        dict.fromkeys(known),
        {},
        {"breach": None, "fragility_shift": 1.5},
        {"breach": True, "horizon_return": -0.05},
    ]
    records = [record(n, **known | change) for n, change in enumerate(changes)]
    spikewatch("history", save_run(tmp_path, records, run="new"), "--prometheus", server.url)
    times = [seconds(one["time"]) + 600 for one in records]

    def held(name):
        return [server.values(f'spikewatch_{name}{{run="new"}}', time=time) for time in times]

    for key in known:
        assert held(key) == [[] if one[key] is None else [one[key]] for one in records]
    assert held("forecasts_total") == [[0], [1], [1], [2]]
    assert held("breaches_total") == [[0], [0], [0], [1]]
    views = [View(server, "risk", "new", times[0], time, step=900) for time in times]
    assert [view.state("Build-up") for view in views[:3]] == ["Not known", "Not fragile", "Fragile"]
    shown = views[-1].everything()
    assert shown["Breached", "share"] == [{times[-1]: 0.5}]
    assert shown["Horizon", "horizon"] == [{times[-1]: 3600}]
    assert shown["Forecast and outcome", "breach"] == [{times[-1]: 0.05}]


def test_levels_leave_out_what_only_a_market_has(tmp_path):
    records = [record(0, turbulence=1.1, correlation_surprise=None)]
    run = save_run(tmp_path, records, events=[], settings={"values": "levels"})
    names = {series.name for series in History(Folder(run), "r")}
    assert {"spike", "turbulence"} <= names
    assert not [name for name in names if name.startswith(("selloff", "breach", "horizon", "corr"))]


def test_each_round_has_the_settings_that_held_in_it(tmp_path):
    records = [record(n, breach=None) for n in range(3)]
    changes = [
        {
            "round": records[1]["time"],
            "venue": None,
            "setting": "threshold",
            "old": "90",
            "new": "60",
        },
        {
            "round": records[2]["time"],
            "venue": None,
            "setting": "horizon",
            "old": "20m",
            "new": "1h",
        },
    ]
    history = History(Folder(save_run(tmp_path, records, changes=changes)), "r")
    by_round = {series.name: series.values[::3].tolist() for series in history}
    assert by_round["stress_threshold"] == [90, 60, 60]
    assert by_round["horizon_seconds"] == [1800, 1800, 3600]


def test_rounds_from_before_1970_are_left_out_and_still_counted(tmp_path):
    records = [record(0) | {"time": f"{year}-06-01T00:00:00Z"} for year in (1968, 1969, 1970)]
    path = tmp_path / "a.txt"
    said = spikewatch("history", save_run(tmp_path / "run", records), "--openmetrics", path).stdout
    assert "Left out 2 rounds from before 1970" in said
    assert f'rounds_total{{run="test"}} 3.0 {seconds("1970-06-01")}\n' in path.read_text()


def test_a_repeat_adds_the_new_rounds_but_another_run_needs_another_name(server, tmp_path):
    records = [record(n, spikes=[10.0 + n, 1.0]) for n in range(6)]
    to = "--prometheus", server.url
    for some in (records[:3], records, records):
        spikewatch("history", save_run(tmp_path, some, run="twice"), *to)
    save_run(tmp_path, [record(n) for n in range(6)], run="twice")
    assert "another name with --run" in refusal("history", tmp_path, *to, status=1)
    query = 'spikewatch_spike{run="twice",rank="1"}'
    held = [server.values(query, time=seconds(one["time"])) for one in records]
    assert held == [[10.0 + n] for n in range(6)]


def test_promtool_makes_blocks_of_the_openmetrics_file(tmp_path):
    records = [record(96 * n, venues={ODD_NAME: venue(1.0)}, stress=1.0 + n) for n in range(3)]
    run, path = save_run(tmp_path / "run", records, settings={"round": "1d"}), tmp_path / "a.txt"
    assert "promtool tsdb" in spikewatch("history", run, "--openmetrics", path).stdout
    assert "already exists" in refusal("history", run, "--openmetrics", path)
    making = "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=744h"
    promtool(*making, path, tmp_path / "data")
    with prometheus(tmp_path) as server:
        evening = seconds(records[1]["time"]) + 20 * 3600
        assert server.values("spikewatch_stress", time=evening) == [2.0]
        assert server.values("spikewatch_rounds_total", time=evening) == [2.0]
        query = f"spikewatch_venue_rows{{venue={json.dumps(ODD_NAME)}}}"
        assert server.values(query, time=evening) == [15.0]


@pytest.mark.parametrize(
    ("without", "advice"),
    [
        ("--storage.tsdb.retention.time", "keeps samples for 15d"),
        ("--web.enable-remote-write-receiver", "--web.enable-remote-write-receiver"),
        ("storage", "out_of_order_time_window"),
    ],
)
def test_a_prometheus_that_would_lose_the_samples_is_named(tmp_path, without, advice):
    run = save_run(tmp_path / "run", [record(0), record(96)])
    with prometheus(tmp_path, without=[without]) as server:
        assert advice in refusal("history", run, "--prometheus", server.url, status=1)


def test_mistakes_get_one_line(server, tmp_path):
    to = "--prometheus", server.url
    assert "has no estimates.jsonl" in refusal("history", tmp_path, *to)
    assert "no rounds yet" in refusal("history", save_run(tmp_path, []), *to, status=1)
    save_run(tmp_path, [record(1), record(0)])
    assert "out of order" in refusal("history", tmp_path, *to, status=1)
    save_run(tmp_path, [record(0)], run='a"}')
    assert "choose one with --run" in refusal("history", tmp_path, *to)
    save_run(tmp_path, [record(0)])
    for url in (f"{server.url}/elsewhere", f"http://127.0.0.1:{free_ports(1)[0]}"):
        assert "with --prometheus" in refusal("history", tmp_path, "--prometheus", url, status=1)


def test_a_long_run_is_sent_only_on_request(server, tmp_path):
    run = save_run(tmp_path, [record(0), record(101 * 96)], run="long")
    assert "--openmetrics" in refusal("history", run, "--prometheus", server.url)
    query, first = 'spikewatch_stress{run="long"}', seconds(record(0)["time"])
    assert server.values(query, time=first) == []
    spikewatch("history", run, "--prometheus", server.url, "--anyway")
    assert server.values(query, time=first) == [1.25]


def test_no_sample_is_from_the_future(tmp_path):
    latest = record(0) | {"time": format_time(now() - 7 * MINUTE)}
    folder = Folder(save_run(tmp_path, [latest], settings={"round": "1d"}))
    assert folder.round == DAY
    assert np.diff(History(folder, "r").first_spike().times).tolist() == [5 * MINUTE]
