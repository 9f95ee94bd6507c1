"""Runs and bundles that name a class as it was called when they were written."""

from pathlib import Path

import pytest
import torch

from ecgtorch.models import Bundle
from ecgtorch.models.building import build_network, recipe_of
from ecgtorch.models.transfer import start_from
from ecgtorch.runs.run_settings import first_difference

OLD_RUN = Path(__file__).parents[1] / "stored/format_3_run"


def config(network, task):
    return {"model": {"network": {"_target_": f"ecgtorch.models.{network}"}, "task": {"_target_": task}}}


@pytest.mark.parametrize("network", ["Diagnostic", "TrackedDiagnostic"])
def test_a_run_under_the_old_names_can_be_continued(network):
    earlier = config(network, "ecgtorch.tasks.Diagnosis")
    assert first_difference(earlier, config(f"{network}Network", "ecgtorch.tasks.DiagnosticTask")) == ""
    assert "model.task._target_" in first_difference(earlier, config(network, "mine.DiagnosticTask"))


def test_training_starts_from_a_bundle_under_the_old_name():
    old = Bundle.load(OLD_RUN)
    assert old.architecture == "ecgtorch.models.TrackedDiagnostic"
    network = build_network("ecgtorch.models.TrackedDiagnosticNetwork", old.settings)
    start_from(Bundle(network, *recipe_of(network), old.preprocessing, old.labels), OLD_RUN)
    for name, weight in old.network.named_parameters():
        assert torch.equal(network.get_parameter(name), weight), name
