"""The header of OpenSignals, which describes each device, and gives its sensors apart from its columns."""

from typing import Any

from ecgtorch.io.channels.description import Channel
from ecgtorch.io.channels.metadata import Stated, stated_by
from ecgtorch.io.channels.names import Meaning, meaning_of

# BITalino's converter spans 3.3 V, and its ECG sensor amplifies 1,100 times.
_BITALINO_SPAN_MV = 3.0


def _list(device: dict[str, Any], key: str) -> list[Any]:
    return device[key] if isinstance(device.get(key), list) else []


def column_of(title: str, sensors: dict[str, str]) -> Channel:
    if title not in sensors:
        return Channel(title, role="other" if sensors else "")
    if sensors[title].upper().startswith("ECG"):
        return Channel("ECG", title=title)
    return Channel(sensors[title] if meaning_of(sensors[title]) is Meaning.OTHER else title, title=title)


def calibration_of(device: dict[str, Any], sensor: str, bits: Any) -> tuple[float, float] | None:
    """The zero and the mV per count of a BITalino's channel. ``RAW`` is its default, whichever sensor is on it."""
    has_counts = str(device.get("device")).startswith("bitalino") and not device.get("convertedValues")
    is_known = has_counts and sensor.upper().startswith(("ECG", "RAW")) and bits in range(1, 33)
    return (2.0 ** (bits - 1), _BITALINO_SPAN_MV / 2**bits) if is_known else None


def _bits(device: dict[str, Any], title: str) -> Any:
    resolutions = _list(device, "resolution")
    titles = _list(device, "column" if len(resolutions) == len(_list(device, "column")) else "label")
    return dict(zip(map(str, titles), resolutions, strict=False)).get(title)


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
            column = column_of(title, sensors)
            if calibration := calibration_of(device, sensors.get(title, ""), _bits(device, title)):
                calibrations.append((len(columns), *calibration))
                column = column._replace(unit="mV")
            columns.append(column)
    return Stated(stated_by(devices[0]).fs, None, None, tuple(columns), tuple(calibrations))
