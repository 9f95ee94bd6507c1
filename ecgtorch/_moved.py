"""Released names and modules that have moved or been renamed. An old one is looked up when it is first used."""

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
_RENAMED = {
    "Diagnoser": "DiagnosticModel",
    "Diagnosis": "DiagnosticTask",
    "Diagnostic": "DiagnosticNetwork",
    "Marker": "BeatMarkingModel",
    "Metric": "ShapeDistanceModel",
    "TrackedDiagnostic": "TrackedDiagnosticNetwork",
}
_MODULES = {
    "beats.preprocessing": "preprocessing.settings",
    "data.heart": "simulation.heart",
    "data.simulator": "simulation.simulator",
    "inference.diagnoser": "inference.diagnostic_model",
    "inference.evaluation": "evaluation.examples",
    "inference.marker": "inference.marking_model",
    "inference.marker_evaluation": "evaluation.marks",
    "inference.metric": "inference.shape_distance_model",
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


def moved_from(module: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a module whose names have left it or been changed."""

    def find(name: str) -> Any:
        contents = vars(sys.modules[module])
        if name in _RENAMED and _RENAMED[name] in contents:
            return contents[_RENAMED[name]]
        old = f"{module.removeprefix(_PREFIX)}.{name}"
        if old not in _NAMES:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(_PREFIX + _NAMES[old]), name)

    return find


def current_name(dotted_name: str) -> str:
    """The present spelling of a class that a stored config or bundle names, such as ``ecgtorch.tasks.Diagnosis``."""
    module, _, name = dotted_name.rpartition(".")
    if dotted_name.startswith(_PREFIX) and name in _RENAMED:
        return f"{module}.{_RENAMED[name]}"
    return dotted_name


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
