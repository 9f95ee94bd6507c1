"""DICOM, GE MUSE, HL7 aECG, Philips XML, SCP-ECG, ISHNE and Kardia, through ecgdatakit."""

import logging
import re
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import Channel, Hints, Recording, loader
from ecgtorch.io.devices.scp_numbering import numbered_from_one
from ecgtorch.tensors.padded import runs_of

#: The fixed part of an ISHNE header, which is also enough to recognise DICOM.
HEADER_BYTES = 522
# In seconds. A shorter run of the padding value is taken to be signal.
_SHORTEST_DICOM_GAP = 0.25
# Where an ISHNE header holds the number of samples, their offset in the file, and the number of leads.
_ISHNE_FIELDS = (slice(14, 18), slice(22, 26), slice(156, 158))
_ISHNE_MARK, _ISHNE_LEAD_FAULT = b"ISHNE1.0", -32768
# ecgdatakit's own warnings begin with the format. Those about the patient's data may quote them.
_ABOUT_A_FORMAT = re.compile(r"ISHNE|SCP|DICOM|Sierra|Mortara|MFER|Kardia|MUSE|GE |HL7|aECG|XLE|EDAN", re.IGNORECASE)
_NOT_ABOUT_THE_SIGNAL = re.compile(r"date|birth|name|patient|(median|representative|reference) beat", re.IGNORECASE)
# Catching warnings changes state that all threads share.
_ONE_AT_A_TIME = threading.Lock()


def is_dicom(header: bytes) -> bool:
    """Whether a file's first :data:`HEADER_BYTES` have DICOM's mark, which follows a preamble of 128 bytes."""
    return header[128:132] == b"DICM"


def _dicom_padding(path: Path) -> int | None:
    import pydicom

    for waveform in pydicom.dcmread(path, force=True).get("WaveformSequence", []):
        if value := waveform.get("WaveformPaddingValue"):
            return int.from_bytes(value, "little", signed=waveform.WaveformSampleInterpretation.startswith("S"))
    return None


def _restore_padding(lead: Any, padding: int) -> None:
    """Some DICOM files name 0 as their padding value, so every true zero comes back as NaN. Only long runs are gaps."""
    edges = runs_of(np.isnan(lead.samples))
    if (
        len(edges) == 0
        or np.isnan(lead.samples).all()
        or not np.nanmin(lead.samples) <= padding <= np.nanmax(lead.samples)
    ):
        return
    lead.samples = lead.samples.copy()
    for start, stop in edges[np.diff(edges)[:, 0] < _SHORTEST_DICOM_GAP * lead.sampling_rate]:
        lead.samples[start:stop] = padding


def _check_ishne(path: Path, header: bytes) -> None:
    declared, start, leads = (int.from_bytes(header[field], "little") for field in _ISHNE_FIELDS)
    # Writers declare the samples of one lead or of all.
    held = (path.stat().st_size - start) // 2
    if held < declared * leads and held != declared:
        raise EcgError(f"is truncated: it holds {max(held, 0) // max(leads, 1)} of {declared} samples")


def _channel(lead: Any) -> Channel:
    unit = (lead.resolution_unit or "counts") if lead.is_raw else lead.units or None
    return Channel(lead.label, unit, lead.sampling_rate or None)


def _samples(lead: Any, is_ishne: bool) -> np.ndarray:
    samples = np.where(lead.samples == _ISHNE_LEAD_FAULT, np.nan, lead.samples) if is_ishne else lead.samples
    return samples * lead.resolution + lead.offset if lead.is_raw else samples


def _notes(caught: list[warnings.WarningMessage]) -> tuple[str, ...]:
    texts = dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught)
    return tuple(text for text in texts if _ABOUT_A_FORMAT.match(text) and not _NOT_ABOUT_THE_SIGNAL.search(text))


def read_device_file(path: Path, hints: Hints) -> Recording:
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    if is_ishne := header.startswith(_ISHNE_MARK):
        _check_ishne(path, header)
    # Its warnings quote the values that it dislikes, which may be the patient's.
    logging.getLogger("pydicom").setLevel(logging.CRITICAL)
    try:
        import ecgdatakit

        with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught, numbered_from_one(path) as source:
            warnings.simplefilter("always")
            leads = ecgdatakit.FileParser().parse(source, auto_scale=False).leads
            padding = _dicom_padding(path) if is_dicom(header) else None
            if padding is not None:
                for lead in leads:
                    _restore_padding(lead, padding)
    except ImportError as error:
        raise EcgError('this format needs an extra: pip install "ecgtorch[formats]"') from error
    except Exception as error:  # Its text could quote the patient's data.
        raise EcgError(f"is damaged, or no ECG in a format that ecgtorch reads ({type(error).__name__})") from None
    # ISHNE's checksum covers only the header, and anonymising tools leave it stale.
    if not is_ishne and any(issubclass(warning.category, ecgdatakit.ChecksumWarning) for warning in caught):
        raise EcgError("is damaged: its checksum is wrong")
    load = loader([_samples(lead, is_ishne) for lead in leads])
    return Recording(tuple(map(_channel, leads)), load, path.stat().st_size, has_header=True, notes=_notes(caught))
