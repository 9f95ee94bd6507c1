"""JSON, and JSON with an object on each line. A stream of packets or of samples becomes an array for each key."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.tables.long_form import may_be_key, tells_signals_apart
from ecgtorch.io.tables.timing import skipped_by
from ecgtorch.io.tables.titles import is_time
from ecgtorch.io.text import decode

# More objects in a list than a recording has channels.
_FEWEST_PACKETS = 17
_SEQUENCE = re.compile(r"(?i)seq(uence)?_?(no|num|number)?|counter")
_SAMPLES = re.compile(rb'(?i)"(\w*e[ck]g\w*|samples|signals?|lead_?\w+|ii?)"\s*:\s*([\[\s]+|\{\s*"0":\s*)-?\d')
_ONE_SAMPLE = re.compile(rb'(?i)"(e[ck]g(_?[mu]v)?|voltage)"\s*:\s*-?\d')


def holds_samples(head: bytes) -> bool:
    """Whether a JSON file that begins so is a recording, and not a sidecar, settings or results."""
    return bool(_SAMPLES.search(head)) or len(_ONE_SAMPLE.findall(head)) >= _FEWEST_PACKETS


def _is_number(value: Any) -> bool:
    return value is None or type(value) in (int, float)


def _with_a_time_for_each_sample(packet: dict[str, Any]) -> dict[str, Any]:
    sizes = {len(value) for value in packet.values() if isinstance(value, list)}
    if len(sizes) != 1:
        return packet
    size = sizes.pop()
    return {key: [value] * size if is_time(key) and _is_number(value) else value for key, value in packet.items()}


def _by_signal(packets: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """The packets of each signal, if a field tells them apart."""
    for key in filter(may_be_key, packets[0]):
        groups: dict[str, list[dict[str, Any]]] = {}
        for packet in packets:
            value = packet.get(key, "")
            groups.setdefault(value if isinstance(value, str) else f"{key} {value}", []).append(packet)
        if tells_signals_apart(key, list(groups)) and 2 * len(groups) <= len(packets):
            return groups
    return {}


def _with_lost_packets(packets: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """With an empty one for each that their sequence numbers skip, where no times show it."""
    key = next((key for key in packets[0] if _SEQUENCE.fullmatch(key)), None)
    numbers = [packet.get(key) for packet in packets] if key and not any(map(is_time, packets[0])) else []
    is_counted = numbers and all(type(number) is int and 0 <= number < 2**32 for number in numbers)
    lost = skipped_by(np.array(numbers)) if is_counted else None
    for number, packet in enumerate(packets):
        if lost is not None and lost[number]:
            yield from [{key: [None] * len(x) for key, x in packet.items() if isinstance(x, list)}] * int(lost[number])
        yield packet


def _joined(packets: list[Any]) -> Any:
    if all(isinstance(packet, dict) for packet in packets):
        if groups := _by_signal(packets):
            return {name: _joined(group) for name, group in groups.items()}
        fields: dict[str, list[Any]] = {}
        for packet in map(_with_a_time_for_each_sample, _with_lost_packets(packets)):
            for key, value in packet.items():
                fields.setdefault(key, []).append(value)
        return {key: _joined(values) for key, values in fields.items()}
    if all(isinstance(packet, list) for packet in packets):
        return _arrays([item for packet in packets for item in packet])
    # A setting, such as the rate, comes again in each packet.
    is_setting = packets[0] is not None and packets.count(packets[0]) == len(packets)
    return packets[0] if is_setting else _arrays(packets)


def _arrays(value: Any) -> Any:
    if isinstance(value, dict) and len(value) >= _FEWEST_PACKETS and all(map(str.isdecimal, value)):
        return _arrays(list(value.values()))  # pandas writes each column so.
    if isinstance(value, dict):
        return {key: _arrays(item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    if all(map(_is_number, value)):
        return np.array(value, float)
    if all(isinstance(item, dict) for item in value) and _is_stream(value):
        return _joined(value)
    items = [_arrays(item) for item in value]
    is_matrix = all(isinstance(item, np.ndarray) and item.shape == np.shape(items[0]) for item in items)
    return np.array(items) if is_matrix else items


def _is_stream(objects: list[dict[str, Any]]) -> bool:
    first = objects[0]
    inner = next(iter(first.values())) if len(first) == 1 else first
    return len(objects) >= _FEWEST_PACKETS or (isinstance(inner, dict) and any(map(is_time, inner)))


def load_json(path: Path) -> Any:
    text = decode(path.read_bytes())
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise EcgError(f"line {error.lineno} is no valid JSON") from None
        content = [json.loads(line) for line in text.split("\n") if line.strip()]
    return _arrays(content)
