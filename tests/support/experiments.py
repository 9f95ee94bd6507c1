"""Which experiments ``make test`` trains."""

import pytest

_ONE_PER_TASK = ("diagnostic", "css_screen", "shape_metric")


def one_per_task(names):
    """The experiments as parameters, of which all others are left to ``make test-all``."""
    return [pytest.param(name, marks=() if name in _ONE_PER_TASK else pytest.mark.exhaustive) for name in names]
