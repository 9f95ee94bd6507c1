"""The header of OpenSignals, which describes each device, and gives its sensors apart from its columns."""

from typing import Any

from ecgtorch.io.channels import Channel
from ecgtorch.io.metadata import Stated, stated_by
from ecgtorch.io.names import Meaning, meaning_of

# BITalino's converter spans 3.3 V, and its ECG sensor amplifies 1,100 times.
_BITALINO_SPAN_MV = 3.0


def _list(device: dict[str, Any], key: str) -> list[Any]:
    return device[key] if isinstance(device.get(key), list) else []


def _column(title: str, sensors: dict[str, str]) -> Channel:
    if title not in sensors:
        return Channel(title, role="other" if sensors else "")
    if sensors[title].upper().startswith("ECG"):
        return Channel("ECG", title=title)
    return Channel(sensors[title] if meaning_of(sensors[title]) is Meaning.OTHER else title, title=title)


def _bits(device: dict[str, Any], title: str) -> int | None:
    """Of a BITalino's converter, if the file holds its counts."""
    if not str(device.get("device")).startswith("bitalino") or device.get("convertedValues"):
        return None
    resolutions = _list(device, "resolution")
    titles = _list(device, "column" if len(resolutions) == len(_list(device, "column")) else "label")
    bits = dict(zip(map(str, titles), resolutions, strict=False)).get(title)
    return bits if bits in range(1, 33) else None


def stated_by_devices(content: dict[str, Any]) -> Stated | None:
    """None for any other JSON object."""
    devices = list(content.values())
    if not devices or not all(isinstance(device, dict) and _list(device, "column") for device in devices):
        return None
    columns: list[Channel] = []
    calibrations = []
    for device in devices:
        sensors = dict(zip(map(str, _list(device, "label")), map(str, _list(device, "sensor")), strict=False))
        for title in map(str, device["column"]):
            column = _column(title, sensors)
            bits = _bits(device, title) if column.name == "ECG" else None
            if bits:
                calibrations.append((len(columns), 2.0 ** (bits - 1), _BITALINO_SPAN_MV / 2**bits))
                column = column._replace(unit="mV")
            columns.append(column)
    return Stated(stated_by(devices[0]).fs, None, None, tuple(columns), tuple(calibrations))
