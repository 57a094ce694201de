"""No module may import itself by way of others. Imports in functions and for type checking count too."""

import graphlib

import grimp
import pytest


def test_there_is_no_import_cycle():
    graph = grimp.build_graph("uqdist", exclude_type_checking_imports=False, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "uqdist.study.study" in imports["uqdist"], "imports for type checking must be in the graph"
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))
