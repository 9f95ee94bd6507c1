"""What earlier releases stored, brought to today's form. No other module knows an earlier format."""

import re

_CLASSES = {
    "ecgtorch.models.Diagnostic": "ecgtorch.models.DiagnosticNetwork",
    "ecgtorch.models.TrackedDiagnostic": "ecgtorch.models.TrackedDiagnosticNetwork",
    "ecgtorch.tasks.Diagnosis": "ecgtorch.tasks.DiagnosticTask",
}


def current_name(name: str) -> str:
    name = re.sub(r"^(ecgtorch\.(?:models|tasks))\.\w+(?=\.[A-Z]\w*$)", r"\1", name)
    return _CLASSES.get(name, name)
