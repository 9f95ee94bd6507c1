"""``ecgtorch.monitor``."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch

from ecgtorch.beats.rhythm.finder import DEFAULT_RHYTHM_MODEL, RhythmNetwork
from ecgtorch.devices import choose_device
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.inference.loading import load_model
from ecgtorch.inference.model import Model
from ecgtorch.inference.monitors.episode_finder import EpisodeFinder
from ecgtorch.inference.monitors.model import Monitor
from ecgtorch.inference.monitors.references import ReferenceLike
from ecgtorch.inference.sources import Source
from ecgtorch.models import shipped_models
from ecgtorch.monitoring import Monitored

DEFAULT_MONITOR = "ischemia-monitor"
#: The name by which the plain rule is chosen in place of a model.
ST_RULE = "st-rule"
_CHOICES = f"give {DEFAULT_MONITOR}, {ST_RULE} or one that you trained"


@lru_cache(maxsize=4)
def _shipped(device: torch.device) -> Model:
    return load_model(DEFAULT_MONITOR, device)


def monitor_by(model: PathLike | Model, device: str | torch.device, trust_code: bool = False) -> EpisodeFinder:
    """What follows records with this model, or by the rule."""
    if model == ST_RULE:
        return EpisodeFinder(None, choose_device(device))
    if isinstance(model, Model):
        loaded = model
    elif model == DEFAULT_MONITOR:
        loaded = _shipped(choose_device(device))
    elif model not in shipped_models() and not Path(model).expanduser().exists():
        raise EcgError(f"{model}: no such model; {_CHOICES}")
    else:
        loaded = load_model(model, device, trust_code=trust_code)
    try:
        checked = Monitor._checked(loaded, "this model" if loaded is model else str(model))
    except EcgError as error:
        raise EcgError(f"{error}; {_CHOICES}") from None
    return EpisodeFinder(checked._judge, checked.device)


def with_rhythm_model(finder: EpisodeFinder, model: PathLike | Model, trust_code: bool = False) -> EpisodeFinder:
    if model == DEFAULT_RHYTHM_MODEL:
        return finder
    loaded = model if isinstance(model, Model) else load_model(model, finder.device, trust_code=trust_code)
    try:
        return replace(finder, rhythms=RhythmNetwork(loaded.bundle).to(finder.device))
    except EcgError as error:
        raise EcgError(f"{'this model' if loaded is model else model}: {error}") from None


def monitor(
    record: Source,
    reference: ReferenceLike = None,
    *,
    model: PathLike | Model = DEFAULT_MONITOR,
    rhythm_model: PathLike | Model = DEFAULT_RHYTHM_MODEL,
    species: str | None = None,
    device: str | torch.device = "cpu",
    **reading: Any,
) -> Monitored:
    """Follow one heart through time: find its rhythms, and the episodes in which it looks ischemic.

    The record may have any leads and last seconds or days. For ischemia, each beat is compared with a reference.
    Ectopic beats, noise and rhythms that hide the ST segment are left out, and the reference moves with each sudden
    axis shift, such as a change of posture causes.

    Args:
        record: A path or a Record.
        reference: The same heart without ischemia: another path or Record with the same lead names, or a range of this
            one, as ``(0, 60)`` in seconds or as text such as ``"1:30-2:30"``. By default it is the minute of the first
            hour that looks most like rest, or of an animal's first two, and follows slow drift from there.
        model: A shipped or trained monitor, by its name or folder or as loaded. ``"st-rule"`` is the plain rule of an
            ST deviation of 0.1 mV for 30 s.
        rhythm_model: A model of intervals whose labels are some of those of ``arrhythmia``, to find the rhythms with.
        species: The species, as for :func:`ecgtorch.detect_beats`. By default it is told from the signal.
        device: Where the signal is worked on, a piece at a time. A loaded model keeps its own.
        **reading: Keywords of :func:`ecgtorch.read`, for both files.

    Returns:
        A :class:`Monitored`, which holds the ``rhythms``, their ``summary``, the ``trend`` over time, the ischemic
        ``episodes``, their ``burden``, the other ST ``shifts``, a ``verdict``, the ``reference`` that was used, and
        ``notes`` on any doubts.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(400, leads=["II", "V5"], ischemia=0.8, episodes=[(200, 300)]).record
    >>> result = monitor(record)
    >>> result.episodes["lead"].tolist(), 200 < result.episodes["peak_s"][0] < 300
    (['V5'], np.True_)
    """
    return with_rhythm_model(monitor_by(model, device), rhythm_model)(record, reference, species=species, **reading)
