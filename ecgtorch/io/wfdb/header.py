"""Parsing and checking WFDB headers.

The wfdb package assumes 250 Hz where a header gives no rate, and skips what it cannot match in a damaged line.
Headers are therefore read here first, strictly.
"""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, NoReturn

from ecgtorch.errors import EcgError
from ecgtorch.io.text import decode

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD_LINE = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d+))?\s+(?P<signals>\d+)(?:\s+(?P<fs>{_NUMBER})(?:/{_NUMBER}(?:\({_NUMBER}\))?)?"
    r"(?:\s+(?P<frames>\d+)(?:\s+(?:[\d:./-]+|\d+-[A-Za-z]{3}-\d+)){0,2})?)?"
)
_SIGNAL_LINE = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d+)(?:x(?P<per_frame>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>[-+]?\d+)\))?(?:/(?P<unit>\S*))?"
    r"(?:\s+\d+(?:\s+(?P<zero>[-+]?\d+)(?:\s+[-+]?\d+(?:\s+[-+]?\d+(?:\s+\d+(?:\s+(?P<name>.*))?)?)?)?)?)?)?"
)
_SEGMENT_LINE = re.compile(r"(?P<name>\S+)\s+(?P<frames>\d+)")

BYTES_PER_SAMPLE = {8: 1, 16: 2, 24: 3, 32: 4, 61: 2, 80: 1, 160: 2, 212: 1.5, 310: 4 / 3, 311: 4 / 3}
FLAC_FORMATS = (508, 516, 524)
_FORMATS = {0, *BYTES_PER_SAMPLE, *FLAC_FORMATS}
_UNCALIBRATED_GAIN = 200.0


class SignalSpec(NamedTuple):
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str | None
    name: str


class Header(NamedTuple):
    """``fs`` is the frame rate; it and ``frames`` are None where the header leaves them out.

    ``files`` names the file of each of the ``signals``.
    """

    path: Path
    fs: float | None
    frames: int | None
    signals: tuple[SignalSpec, ...]
    files: tuple[str, ...]
    segments: tuple[tuple[str, int], ...]

    def signal_files(self) -> list[Path]:
        return [self.path.with_name(name) for name in dict.fromkeys(self.files) if name != "~"]


def _refuse(number: int, line: str, kind: str) -> NoReturn:
    hint = "; two lines seem to have run together" if kind == "record" and len(line.split()) > 6 else ""
    raise EcgError(f"header line {number} is no valid WFDB {kind} line{hint}: {line[:80]!r}")


def _beside_header(name: str) -> str:
    if "/" in name or "\\" in name or "\0" in name or name in (".", ".."):
        raise EcgError(f"the header names {name!r}, which is not a file beside it")
    return name


def _signal(
    kind: str, per_frame: str, skew: str, offset: str, gain: str, baseline: str, unit: str, zero: str, name: str
) -> SignalSpec:
    spec = SignalSpec(
        format=int(kind),
        per_frame=int(per_frame or 1) or 1,
        skew=int(skew or 0),
        offset=int(offset or 0),
        gain=float(gain or 0) or _UNCALIBRATED_GAIN,
        baseline=int(baseline or zero or 0),
        unit=unit or None,
        name=name.strip(),
    )
    if spec.format not in _FORMATS:
        raise EcgError(f"the header names signal format {spec.format}, which WFDB does not define")
    if not 1e-20 < abs(spec.gain) < 1e20 or abs(spec.baseline) > 2**31:
        raise EcgError(f"the header gives an impossible gain or baseline for {spec.name or 'a signal'}")
    return spec


@lru_cache(maxsize=64)
def _signals(*columns: tuple[str, ...]) -> tuple[SignalSpec, ...]:
    """Kept, since the records of a database mostly describe their signals alike."""
    return tuple(map(_signal, *columns))


def parse_header(path: Path) -> Header:
    text = decode(path.read_bytes(), fallback="latin-1")
    lines = [
        (number, line) for number, line in enumerate(map(str.strip, text.splitlines()), 1) if line and line[0] != "#"
    ]
    if not lines:
        raise EcgError("the header is empty")
    record = _RECORD_LINE.fullmatch(lines[0][1]) or _refuse(*lines[0], "record")
    kind, expected = ("segment", record["segments"]) if record["segments"] else ("signal", record["signals"])
    if len(lines) - 1 != int(expected):
        raise EcgError(f"the header announces {expected} {kind}s but describes {len(lines) - 1}")
    fs = float(record["fs"]) if record["fs"] else None
    if fs is not None and not 0 < fs < math.inf:
        raise EcgError(f"the header gives a sampling rate (fs) of {fs:g} Hz")
    frames = int(record["frames"] or 0) or None
    if len(lines) == 1:
        return Header(path, fs, frames, (), (), ())
    if kind == "signal":
        matches = [_SIGNAL_LINE.fullmatch(line) or _refuse(number, line, kind) for number, line in lines[1:]]
        files, *columns = zip(*[match.groups("") for match in matches], strict=True)
        for name in set(files):
            _beside_header(name)
        return Header(path, fs, frames, _signals(*columns), files, ())
    segments = [_SEGMENT_LINE.fullmatch(line) or _refuse(number, line, kind) for number, line in lines[1:]]
    return Header(path, fs, frames, (), (), tuple((_beside_header(s["name"]), int(s["frames"])) for s in segments))
