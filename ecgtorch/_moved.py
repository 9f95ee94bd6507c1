"""Released names and modules that have moved. Each is imported from its new place when its old one is first used."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_NAMES = {
    "beats.Examples": "preprocessing",
    "beats.Preprocessing": "preprocessing",
    "inference.Evaluation": "evaluation",
    "inference.evaluate": "evaluation",
}
_MODULES = {
    "beats.preprocessing": "preprocessing.settings",
    "data.heart": "simulation.heart",
    "data.simulator": "simulation.simulator",
    "inference.evaluation": "evaluation.examples",
    "inference.marker_evaluation": "evaluation.marks",
    "io.annotations": "io.wfdb.annotations",
    "io.array_reader": "io.arrays.reader",
    "io.ecgz_blocks": "io.ecgz.blocks",
    "io.sheet": "io.tables.sheet",
    "io.table_header": "io.tables.header",
    "io.table_numbers": "io.tables.numbers",
    "io.table_reader": "io.tables.reader",
    "io.time_axis": "io.tables.time_axis",
    "io.visits": "io.tables.visits",
    "io.wfdb_header": "io.wfdb.header",
    "io.wfdb_reader": "io.wfdb.reader",
    "io.wfdb_writer": "io.wfdb.writer",
    "tasks.calibration": "metrics.calibration",
    "tasks.event_metrics": "metrics.events",
    "tasks.metrics": "metrics.scores",
}
_PREFIX = "ecgtorch."


def moved_from(package: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a package that names have left."""

    def find(name: str) -> Any:
        old = f"{package.removeprefix(_PREFIX)}.{name}"
        if old not in _NAMES:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(_PREFIX + _NAMES[old]), name)

    return find


class _MovedModules:
    """Answers the import of an old path with the module at the new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MODULES
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_PREFIX + _MODULES[module.__name__.removeprefix(_PREFIX)])


def keep_old_module_paths() -> None:
    sys.meta_path.append(_MovedModules())
