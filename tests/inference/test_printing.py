import pytest

import ecgtorch
from ecgtorch.data import Augment, HandHeld
from ecgtorch.io import STANDARD_LEADS
from ecgtorch.models import shipped_models
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.recipes.detector.disturbances import Disturbances
from ecgtorch.tasks.objective import Objective

OWN_PACKAGES = ("ecgtorch.preprocessing", "ecgtorch.inference")


def settings_of(module):
    return [name for name in vars(module) if not name.startswith("_") and name != "training"]


@pytest.mark.parametrize("name", shipped_models())
def test_every_part_of_a_pipeline_that_has_settings_prints_them(name):
    pipeline = ecgtorch.load_model(name).pipeline(360, STANDARD_LEADS)
    own = [module for module in pipeline.modules() if type(module).__module__.startswith(OWN_PACKAGES)]
    assert [type(module).__name__ for module in own if settings_of(module) and not module.extra_repr()] == []
    assert "fs=360" in pipeline.extra_repr()


def test_a_stage_prints_both_rates_and_the_settings_of_its_own_kind():
    settings = {"fs": 100, "leads": ["II"], "before": 0.2, "window": 4, "guard": ["scale"]}
    beats = Preprocessing(**settings).module(500, ["I", "II"])
    strips = Preprocessing(**settings, kind="strips").module(500, ["I", "II"])
    assert beats.extra_repr().startswith("input_fs=500.0, fs=100, leads=['II'], before=0.2")
    assert "window=4" in strips.extra_repr()
    assert "before" not in strips.extra_repr()
    assert "checks=['scale']" in repr(strips.guard)


def test_a_model_prints_what_it_takes_and_gives():
    text = repr(ecgtorch.load_model("ischemia-mlp"))
    assert text.startswith("Model(network=IschemiaMlp, labels=['ischemia'], kind='beats', fs=100, leads=[")
    assert text.endswith("device='cpu')")


def test_augmentations_and_losses_print_their_settings():
    assert "flip=0.25" in repr(Augment(100, flip=0.25))
    assert "bursts=0.5" in repr(Disturbances(100, bursts=0.5))
    assert "fs=100, share=0.3" in repr(HandHeld(100, share=0.3))
    assert "target='binary', loss='bce', class_weights='balanced'" in repr(Objective("binary", "auto", "balanced"))
