"""No module imports itself through others, even lazily or for its types alone."""

from graphlib import TopologicalSorter

import grimp


def test_no_import_goes_in_a_circle():
    graph = grimp.build_graph("stream", "producers", "consumers", "spikewatch", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules
