"""Imports go in no circle, even lazily or for types alone, and a clash of names is told."""

import subprocess
import sys
from graphlib import TopologicalSorter

import grimp
import pytest


def test_no_import_goes_in_a_circle():
    graph = grimp.build_graph("stream", "producers", "consumers", "spikewatch", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules


@pytest.mark.parametrize("own", ["stream.py", "producers.py", "consumers/__init__.py"])
def test_a_users_module_that_hides_one_of_ours_is_named_and_not_run(own, tmp_path):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("print('run')")
    (tmp_path / "script.py").write_text("import spikewatch")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout == ""
    assert f"ImportError: {tmp_path / own} hides Spikewatch's own package" in done.stderr
