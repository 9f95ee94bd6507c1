"""The rules of the source's layout that import-linter does not check."""

import graphlib
import re
from pathlib import Path

import grimp

import ecgtorch

PACKAGE = Path(ecgtorch.__file__).parent
MODULES = sorted(PACKAGE.rglob("*.py"))


def test_imports_make_no_circle():
    graph = grimp.build_graph("ecgtorch", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(MODULES)


def test_no_folder_has_over_twenty_modules():
    assert [path.parent for path in MODULES if len(list(path.parent.glob("*.py"))) > 20] == []


def test_no_module_is_private():
    assert [path for path in MODULES if re.match("_[^_]", path.name)] == []
