"""What the report concludes from a run."""

import numpy as np
import pytest

from consumers.wording.figures import length, number, percent
from spikewatch.report import checks, write_report
from spikewatch.results.findings import find_episodes, find_gaps, judge_feeds
from spikewatch.results.reading import read_results
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, HOUR, MINUTE
from tests.spikewatch.report.runs import alarm, end, record, save_run, venue
from tests.support.cli import refusal, spikewatch


def moves(name, returns, **loadings):
    return {"venue": name, "rounds": [[end(n), move, loadings] for n, move in returns.items()]}


def test_an_episode_has_its_span_peak_and_move(tmp_path):
    records = [
        record(0),
        alarm(1, 70.0),
        alarm(2, 90.0),
        record(3),
        alarm(4, 65.0),
        alarm(28, 61.0),
    ]
    returns = {0: 0.5, 1: -0.1, 2: -0.2, 3: 0.25, 4: 0.01, 28: 0.02}
    context = [
        moves("a", returns, BTC=0.4, ETH=-0.5),
        moves("b", returns, BTC=0.2, SOL=0.1),
    ]
    first, second = find_episodes(read_results(save_run(tmp_path, records, context)))
    assert (first.start, first.peak, first.end) == (end(0), end(2), end(4))
    assert (first.alarms, first.stress) == (3, 90.0)
    assert first.move == pytest.approx(np.expm1(-0.3))
    assert (second.start, second.move) == (end(27), pytest.approx(np.expm1(0.02)))


@pytest.mark.parametrize(
    ("hours", "alarmed", "sizes"), [(1, [0, 5, 11, 12], [2, 2]), (24, [0, 1, 2, 4], [3, 1])]
)
def test_an_episode_ends_after_six_hours_and_at_least_one_calm_round(
    tmp_path, hours, alarmed, sizes
):
    records = [record(4 * hours * n, alarm=n in alarmed) for n in range(20)]
    run = read_results(save_run(tmp_path, records, settings={"round": f"{hours}h"}))
    assert [episode.alarms for episode in find_episodes(run)] == sizes


@pytest.mark.parametrize(("split", "path"), [(None, [0.02, 0.05]), (2, [0.04, 0.07])])
def test_returns_are_averaged_over_venues_added_over_a_split_and_counted_once(
    tmp_path, split, path
):
    context = [moves("a", {0: 0.01}), moves("b", {0: 0.03}), moves("a", {0: 0.01, 1: 0.03, 2: 9.0})]
    run = read_results(save_run(tmp_path, [record(0), record(1)], context, split=split))
    assert run.market == pytest.approx(path)


def test_the_published_return_of_the_market_goes_before_the_context(tmp_path):
    records = [record(0), record(1, market_return=0.5), record(2), record(3, market_return=0.25)]
    run = read_results(save_run(tmp_path, records, [moves("a", {0: 0.01, 1: 9.0})]))
    assert run.market == pytest.approx([0.01, 0.51, np.nan, 0.76], nan_ok=True)


def test_the_heaviest_venue_that_names_any_says_which_assets_are_central(tmp_path):
    venues = {"private": venue(0.5), "heavy": venue(0.3), "light": venue(0.2)}
    tops = {0: {"OLD": 1.0}, 1: {"ETH": 0.1, "BTC": 0.2}, 2: {"AHEAD": 1.0}}
    context = [
        moves("heavy", {}) | {"centrality": [[end(n), top] for n, top in tops.items()]},
        moves("light", {}) | {"centrality": [[end(1), {"XBT": 0.9}]]},
    ]
    run = read_results(save_run(tmp_path, [record(1, venues=venues)], context))
    assert run.central == ["BTC", "ETH"]


def test_the_interval_is_the_answer_only_for_a_spike_that_stands_out(tmp_path):
    assert (
        checks.certainty(read_results(save_run(tmp_path, [record(0)]))).short
        == "λ₁ is 15.0 to 27.0"
    )
    run = read_results(save_run(tmp_path, [record(0, detected=[False, False])]))
    assert checks.certainty(run).short == "No clear factor"


def test_silent_and_diverging_venues_are_named_but_a_small_or_late_one_is_not(tmp_path):
    sound = {"big": venue(0.49, n=60), "gone": venue(0.5, n=60), "bad": venue(0.01, n=60)}
    later = {"big": venue(0.98, n=60), "small": venue(0.016, n=1), "bad": venue(0.004, n=60)}
    records = [record(0, venues=sound), record(1, venues=later), record(6, venues=later)]
    run = read_results(save_run(tmp_path, records))
    feeds, gaps = judge_feeds(run), find_gaps(run)
    assert gaps == [(end(1), end(5))]
    assert {f.name: (f.missed, f.doubted) for f in feeds} == {
        "bad": (0, 3),
        "big": (0, 0),
        "gone": (2, 0),
        "small": (0, 0),
    }
    verdict = checks.trust(run, feeds, gaps)
    assert verdict.short == "2 of 4 in doubt"
    assert verdict.reason.startswith("Silent: gone. Diverging: bad.")


@pytest.mark.parametrize(
    ("venues", "diverging"),
    [
        ([venue(1 / 3), venue(1 / 3, spike=25.0), venue(1 / 3, spike=2000.0)], ["2"]),
        ([venue(1 / 3, spike=0.0), venue(1 / 3), venue(1 / 3)], ["0"]),
        ([venue(0.5), venue(0.5, spike=2000.0)], ["0", "1"]),
        ([venue(0.999), venue(0.001, spike=2000.0)], ["1"]),
        ([venue(0.5), venue(0.5, spike=2000.0, n=1)], []),
        ([venue(0.5, spike=0.0), venue(0.5, spike=0.3)], []),
    ],
    ids=["too high", "frozen", "no majority", "already discounted", "one row", "no factor"],
)
def test_a_venue_far_from_the_others_diverges_whatever_its_weight(tmp_path, venues, diverging):
    run = read_results(save_run(tmp_path, [record(0, venues=dict(enumerate(venues)))]))
    assert [feed.name for feed in judge_feeds(run) if feed.state == "diverging"] == diverging


def test_a_split_venue_that_was_dealt_no_rows_is_not_silent(tmp_path):
    records = [record(0, venues={"a": venue(0.5), "b": venue(0.5)}), record(1)]
    run = read_results(save_run(tmp_path, records, split=2))
    assert checks.trust(run, judge_feeds(run), []).short == "Both venues agree"


def test_a_retired_venue_is_not_in_doubt_and_the_change_is_listed(tmp_path):
    records = [record(0, venues={"a": venue(0.5), "b": venue(0.5)}), record(1)]
    change = {"round": records[1]["time"], "venue": "b", "setting": "status"}
    save_run(tmp_path, records, changes=[change | {"old": "active", "new": "retired"}])
    run = read_results(tmp_path)
    assert [(f.missed, f.state) for f in judge_feeds(run)] == [(0, "trading"), (0, "retired")]
    assert checks.trust(run, judge_feeds(run), []).short == "One venue, trading"
    assert "<td>2024-03-01 00:30</td><td>b</td>" in write_report(tmp_path).read_text("utf-8")


def test_a_run_that_is_still_writing_is_reported_so_far(tmp_path):
    save_run(tmp_path, [record(0), record(1)])
    (tmp_path / "run.json").write_text('{"run": "going", "settings": {}, "stopped": false}')
    for name in ("estimates.jsonl", "context.jsonl"):
        with (tmp_path / name).open("a") as file:
            file.write('{"time": "20')
    assert spikewatch("report", tmp_path).stdout == f"{tmp_path / 'report.html'}\n"
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "2 rounds of 15 min" in page
    assert "Still running" in page


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("estimates.jsonl", "time,close\n"),
        ("estimates.jsonl", '{"time": "2024-03-01"}\n'),
        ("context.jsonl", '{"venue": "a", "rounds": [[1]]}\n'),
        ("events.jsonl", '{"type": "selloff", "episode": 1}\n'),
        ("events.jsonl", '{"type": "limit", "time": "2024-03-01", "level": "over"}\n'),
        ("assets.csv", "venue,symbol,beta\na,BTC,high\n"),
        ("truth.jsonl", '{"time": 3}\n'),
        ("run.json", '{"settings": {"round": "soon"}}'),
        ("run.json", '{"totals": [1]}'),
    ],
)
def test_a_damaged_file_is_named_and_the_old_report_kept(tmp_path, name, content):
    before = write_report(save_run(tmp_path, [record(0)])).read_bytes()
    (tmp_path / name).write_text(content)
    with pytest.raises(DataError, match=name):
        write_report(tmp_path)
    assert (tmp_path / "report.html").read_bytes() == before


def test_a_folder_without_a_run_is_refused(tmp_path):
    assert "name a run's --out folder" in refusal("report", tmp_path)


def test_figures_read_well():
    values = 0, 0.25, 99.96, 1234.5, 2e12, np.nan
    assert [*map(number, values)] == ["0", "0.250", "100", "1,234", "2.00e+12", "–"]
    assert [*map(percent, (0, 1e-9, 0.99999, 1))] == ["0%", "0.1%", "99.9%", "100%"]
    assert [*map(length, (75 * MINUTE, DAY + 2 * HOUR + MINUTE))] == ["1 h 15 min", "1 d 2 h"]
