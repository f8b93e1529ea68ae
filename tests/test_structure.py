"""Rules of the package's layout that import-linter does not hold."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import grimp

import weber_dask


def test_no_class_name_is_used_twice():
    trees = (ast.parse(path.read_bytes()) for path in Path(weber_dask.__file__).parent.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_imports_go_round_in_a_circle():
    graph = grimp.build_graph("weber_dask", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) - {module} for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)
