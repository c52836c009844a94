import json

import pytest

from tests.support.cli import refusal, spikewatch
from tests.support.market import save_wide, walk

TABLES = {
    "simulation": ["accuracy", "cost", "ordering"],
    "sensitivity": ["sweeps", "dispersion"],
    "robustness": ["tails", "absent", "faults", "jump", "copies", "prices"],
}


def tables(folder, study):
    return json.loads((folder / f"{study}.json").read_text())["tables"]


@pytest.mark.parametrize("study", TABLES)
def test_a_quick_study_prints_its_tables_and_writes_them_with_figures(study, tmp_path):
    done = spikewatch("study", study, "--quick", "--replications", 1, "--out", tmp_path)
    found = tables(tmp_path, study)
    assert list(found) == TABLES[study]
    assert done.stdout.count("## ") == len(found)
    assert "nan" not in done.stdout
    assert "Warning" not in done.stderr
    figures = list(tmp_path.glob("*.png"))
    assert figures
    assert all(figure.name in (tmp_path / f"{study}.md").read_text() for figure in figures)
    assert "--overwrite" in refusal("study", study, "--quick", "--out", tmp_path)


def test_the_market_study_takes_any_bars_and_more_processes_change_no_number(tmp_path):
    bars = save_wide(walk(5, 10 * 1440), tmp_path / "closes.csv")
    for jobs in (1, 2):
        spikewatch(
            "study", "market", bars, "--quick", "--jobs", jobs, "--out", tmp_path / str(jobs)
        )
    assert tables(tmp_path / "1", "market") == tables(tmp_path / "2", "market")
    assert [row["p"] for row in tables(tmp_path / "1", "market")["dimensions"]] == [5]


@pytest.mark.parametrize(
    ("assets", "days", "words"), [(5, 3, "longer history"), (3, 10, "needs 4 assets")]
)
def test_bars_that_are_too_few_are_explained(assets, days, words, tmp_path):
    bars = save_wide(walk(assets, days * 1440), tmp_path / "closes.csv")
    assert words in refusal("study", "market", bars, "--out", tmp_path, status=1)


def test_a_path_goes_with_the_market_study_only(tmp_path):
    assert "needs bars" in refusal("study", "market", "--out", tmp_path)
    assert "draws its own data" in refusal("study", "simulation", tmp_path, "--out", tmp_path)
