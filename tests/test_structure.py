"""Rules of the package's layout that import-linter does not hold."""

import graphlib

import grimp


def test_no_imports_go_round_in_a_circle():
    graph = grimp.build_graph("weber_dask", cache_dir=None, exclude_type_checking_imports=True)
    imports = {module: graph.find_modules_directly_imported_by(module) - {module} for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)
