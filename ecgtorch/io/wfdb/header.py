"""Parsing and checking WFDB headers, as header(5) of its guide defines them.

One departure: the guide assumes 250 Hz where a header gives no rate, and here such a header has none.
"""

import io
import math
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, NoReturn

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_channels
from ecgtorch.io.text import decode
from ecgtorch.io.wfdb.formats import FLAC_BITS, NULL, PACKINGS

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_COUNT, _WHOLE = r"\+?\d{1,18}", r"[-+]?\d{1,18}"
_RECORD_LINE = re.compile(
    rf"[^\s/]+(?:/(?P<segments>{_COUNT}))?\s+(?P<signals>{_COUNT})"
    rf"(?:\s+(?P<fs>{_NUMBER})(?:/{_NUMBER}(?:\({_NUMBER}\))?)?"
    rf"(?:\s+(?P<frames>{_COUNT})(?:\s+(?:[\d:./-]+|\d+-[A-Za-z]{{3}}-\d+)){{0,2}})?)?"
)
_SIGNAL_LINE = re.compile(
    rf"(\S+)\s+({_COUNT})(?:x({_COUNT}))?(?::({_COUNT}))?(?:\+({_COUNT}))?"  # File, format, per frame, skew, offset
    rf"(?:\s+({_NUMBER})(?:\(({_WHOLE})(?:\.0*)?\))?(?:/(\S*))?"  # Gain, baseline, unit
    rf"(?:\s+{_COUNT}(?:\s+({_WHOLE})(?:\s+({_WHOLE})"  # Resolution, ADC zero, first value
    rf"(?:\s+{_WHOLE}(?:\s+{_WHOLE}(?:\s+(.*))?)?)?)?)?)?)?"  # Checksum, block size, name
)
_SEGMENT_LINE = re.compile(rf"(?P<name>\S+)\s+(?P<frames>{_COUNT})")
# Comments may be in any code page, so they are not decoded.
_COMMENT = re.compile(rb"(?m)^#[^\r\n]*")
_FORMATS = {NULL, *PACKINGS, *FLAC_BITS}
# The counts per mV that the guide assumes where a header gives no gain.
_UNCALIBRATED_GAIN = 200.0
#: In place of a file or a segment that holds nothing.
ABSENT = "~"


class SignalSpec(NamedTuple):
    """What the records of a database mostly have in common, so that what follows from it can be kept."""

    format: int
    per_frame: int
    skew: int
    offset: int
    is_calibrated: bool
    unit: str | None
    name: str


class Header(NamedTuple):
    """``fs`` is the frame rate; it and ``frames`` are None where the header leaves them out.

    Each of the ``signals`` has one of the ``files``, ``gains`` and ``baselines``. ``starts`` spells its first value.
    """

    path: Path
    fs: float | None
    frames: int | None
    signals: tuple[SignalSpec, ...] = ()
    files: tuple[str, ...] = ()
    gains: tuple[float, ...] = ()
    baselines: tuple[int, ...] = ()
    starts: tuple[str, ...] = ()
    segments: tuple[tuple[str, int], ...] = ()

    def signal_files(self) -> list[Path]:
        return [self.path.with_name(name) for name in dict.fromkeys(self.files) if name != ABSENT]

    def segment_header(self, name: str) -> Path:
        return self.path.with_name(f"{name}.hea")


def _refuse(number: int, line: str, kind: str) -> NoReturn:
    hint = "; two lines seem to have run together" if kind == "record" and len(line.split()) > 6 else ""
    raise EcgError(f"header line {number} is no valid WFDB {kind} line{hint}: {line[:80]!r}")


def _beside_header(name: str) -> str:
    if "/" in name or "\\" in name or "\0" in name or name in (".", ".."):
        raise EcgError(f"the header names {name!r}, which is not a file beside it")
    return name


def _signal(kind: str, per_frame: str, skew: str, offset: str, is_calibrated: bool, unit: str, name: str) -> SignalSpec:
    if int(kind) not in _FORMATS:
        raise EcgError(f"the header names signal format {int(kind)}, which WFDB does not define")
    return SignalSpec(
        format=int(kind),
        per_frame=int(per_frame or 1) or 1,
        skew=int(skew or 0),
        offset=int(offset or 0),
        is_calibrated=is_calibrated,
        unit=unit or None,
        name=name.strip(),
    )


@lru_cache(maxsize=64)
def _signals(*columns: tuple[str | bool, ...]) -> tuple[SignalSpec, ...]:
    return tuple(map(_signal, *columns))


def _with_signals(header: Header, lines: list[tuple[int, str]]) -> Header:
    check_channels(len(lines))
    matches = [_SIGNAL_LINE.fullmatch(line) or _refuse(number, line, "signal") for number, line in lines]
    files, *layout, gain_texts, baseline_texts, units, zeros, firsts, names = zip(
        *[match.groups("") for match in matches], strict=True
    )
    for name in set(files):
        _beside_header(name)
    stated_gains = [float(text or 0) for text in gain_texts]
    signals = _signals(*layout, tuple(map(bool, stated_gains)), units, names)
    gains = tuple([gain or _UNCALIBRATED_GAIN for gain in stated_gains])
    baselines = tuple([int(text or zero or 0) for text, zero in zip(baseline_texts, zeros, strict=True)])
    for spec, gain, baseline in zip(signals, gains, baselines, strict=True):
        if not 1e-20 < abs(gain) < 1e20 or abs(baseline) > 2**31:
            raise EcgError(f"the header gives an impossible gain or baseline for {spec.name or 'a signal'}")
    starts = firsts if all(firsts) else tuple(first or zero or "0" for first, zero in zip(firsts, zeros, strict=True))
    return Header(header.path, header.fs, header.frames, signals, files, gains, baselines, starts)


def _with_segments(header: Header, lines: list[tuple[int, str]]) -> Header:
    matches = [_SEGMENT_LINE.fullmatch(line) or _refuse(number, line, "segment") for number, line in lines]
    return header._replace(segments=tuple((_beside_header(match["name"]), int(match["frames"])) for match in matches))


def parse_header(path: Path) -> Header:
    with io.FileIO(path) as file:
        return _header_in(file.readall(), path)


@lru_cache(maxsize=1)
def _header_in(content: bytes, path: Path) -> Header:
    """Kept, since a record is often stamped and then read."""
    text = decode(_COMMENT.sub(b"", content))
    lines = [(number, x) for number, x in enumerate(map(str.strip, text.split("\n")), 1) if x and x[0] != "#"]
    if not lines:
        raise EcgError("the header is empty")
    record = _RECORD_LINE.fullmatch(lines[0][1]) or _refuse(*lines[0], "record")
    kind, count = ("segment", int(record["segments"])) if record["segments"] else ("signal", int(record["signals"]))
    if len(lines) - 1 < count:
        raise EcgError(f"the header announces {count} {kind}s but describes {len(lines) - 1}")
    fs = float(record["fs"]) if record["fs"] else None
    if fs is not None and not 0 < fs < math.inf:
        raise EcgError(f"the header gives a sampling rate (fs) of {fs:g} Hz")
    header = Header(path, fs, int(record["frames"] or 0) or None)
    if count == 0:
        return header
    # The guide has any further lines ignored.
    described = lines[1 : 1 + count]
    return _with_signals(header, described) if kind == "signal" else _with_segments(header, described)
