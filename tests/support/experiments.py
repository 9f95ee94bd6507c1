"""Which experiments ``make test`` trains."""

import pytest

from ecgtorch.runs.configuration import config_folder

EXPERIMENTS = sorted(path.stem for path in (config_folder() / "experiment").glob("*.yaml"))
_ONE_PER_TASK = ("diagnostic", "css_screen", "shape_metric", "pretrain")


def one_per_task(names=EXPERIMENTS):
    """The experiments as parameters, of which all others are left to ``make test-all``."""
    return [pytest.param(name, marks=() if name in _ONE_PER_TASK else pytest.mark.exhaustive) for name in names]
