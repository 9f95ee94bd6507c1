"""Parsing and checking WFDB headers.

The wfdb package assumes 250 Hz where a header gives no rate, and skips what it cannot match in a damaged line.
Headers are therefore read here first, strictly.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path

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
_UNCALIBRATED_GAIN = 200.0


@dataclass(frozen=True)
class SignalSpec:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str | None
    name: str


@dataclass(frozen=True)
class Header:
    """``fs`` is the frame rate; it and ``frames`` are None where the header leaves them out."""

    path: Path
    fs: float | None
    frames: int | None
    signals: tuple[SignalSpec, ...]
    segments: tuple[tuple[str, int], ...]

    def signal_files(self) -> list[Path]:
        return [self.path.with_name(name) for name in dict.fromkeys(s.file for s in self.signals) if name != "~"]


def _match(pattern: re.Pattern[str], number: int, line: str, kind: str) -> re.Match[str]:
    match = pattern.fullmatch(line)
    if match is None:
        hint = "; two lines seem to have run together" if kind == "record" and len(line.split()) > 6 else ""
        raise EcgError(f"header line {number} is no valid WFDB {kind} line{hint}: {line[:80]!r}")
    return match


def _beside_header(name: str) -> str:
    if "/" in name or "\\" in name or "\0" in name or name in (".", ".."):
        raise EcgError(f"the header names {name!r}, which is not a file beside it")
    return name


def _signal(match: re.Match[str]) -> SignalSpec:
    spec = SignalSpec(
        file=_beside_header(match["file"]),
        format=int(match["format"]),
        per_frame=int(match["per_frame"] or 1) or 1,
        skew=int(match["skew"] or 0),
        offset=int(match["offset"] or 0),
        gain=float(match["gain"] or 0) or _UNCALIBRATED_GAIN,
        baseline=int(match["baseline"] or match["zero"] or 0),
        unit=match["unit"] or None,
        name=(match["name"] or "").strip(),
    )
    if spec.format not in (0, *BYTES_PER_SAMPLE, *FLAC_FORMATS):
        raise EcgError(f"the header names signal format {spec.format}, which WFDB does not define")
    if not 1e-20 < abs(spec.gain) < 1e20 or abs(spec.baseline) > 2**31:
        raise EcgError(f"the header gives an impossible gain or baseline for {spec.name or spec.file}")
    return spec


def parse_header(path: Path) -> Header:
    text = decode(path.read_bytes(), fallback="latin-1")
    numbered = enumerate((line.strip() for line in text.splitlines()), 1)
    lines = [(number, line) for number, line in numbered if line and not line.startswith("#")]
    if not lines:
        raise EcgError("the header is empty")
    record = _match(_RECORD_LINE, *lines[0], "record")
    kind, expected = ("segment", record["segments"]) if record["segments"] else ("signal", record["signals"])
    if len(lines) - 1 != int(expected):
        raise EcgError(f"the header announces {expected} {kind}s but describes {len(lines) - 1}")
    fs = float(record["fs"]) if record["fs"] else None
    if fs is not None and not 0 < fs < math.inf:
        raise EcgError(f"the header gives a sampling rate (fs) of {fs:g} Hz")
    frames = int(record["frames"] or 0) or None
    if kind == "signal":
        return Header(path, fs, frames, tuple(_signal(_match(_SIGNAL_LINE, *line, kind)) for line in lines[1:]), ())
    segments = [_match(_SEGMENT_LINE, *line, kind) for line in lines[1:]]
    return Header(path, fs, frames, (), tuple((_beside_header(s["name"]), int(s["frames"])) for s in segments))
