import pytest

import ecgtorch
from ecgtorch.preprocessing import Preprocessing


@pytest.mark.parametrize(
    ("options", "unit"),
    [
        ({"kind": "beats"}, "beat"),
        ({"kind": "median_beat", "reference": True}, None),
        ({"kind": "strips", "window": 4}, "window"),
        ({"kind": "strips", "tracks": True}, "window"),
        ({"kind": "pairs", "window": 5}, "window"),
    ],
)
def test_each_kind_of_input_describes_the_examples_that_it_makes(options, unit):
    settings = Preprocessing(100, ["II"], **options)
    examples = settings(ecgtorch.simulate(20, leads=["II"]).record)
    assert examples.signals.shape[1:] == settings.shape
    assert settings.example_unit == unit
    assert (len(examples.signals) == 1) == (unit is None)
