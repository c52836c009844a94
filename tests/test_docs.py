"""The examples in docstrings run, and the manual's links and flags are real."""

import doctest
import re
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from tests.support.market import walk

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for package in ("stream", "producers", "consumers", "spikewatch")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_a_modules_examples_run(module):
    results = doctest.testmod(import_module(module))
    assert results.attempted
    assert not results.failed


@pytest.mark.parametrize("page", [page for page in PAGES if "```pycon" in page.read_text()])
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testfile(
        str(page), module_relative=False, optionflags=doctest.NORMALIZE_WHITESPACE
    )
    assert results.attempted
    assert not results.failed


def test_the_readmes_notebook_lines_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    (lines,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.S)
    bars = walk(8, 600)
    times = pd.date_range("2024-01-01", periods=600, freq="D")
    names = {"closes": pd.DataFrame(bars.close, times, bars.symbols)}
    exec(lines, names)
    assert len(names["run"].estimates) > 50


def test_every_link_between_pages_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_command_shown_takes_the_flags_shown():
    shown = [
        found
        for page in PAGES
        for found in re.findall(r"^spikewatch (\w+)([^#|\n]*)", page.read_text(), re.M)
    ]
    assert len(shown) > 10
    for command, rest in shown:
        groups = import_module(f"spikewatch.cli.{command}").GROUPS
        known = {field.name.replace("_", "-") for group in groups for field in fields(group)}
        assert set(re.findall(r" --([\w-]+)", rest)) <= known | {"config", "help"}, command + rest
