"""The titles and units of columns."""

import re

from ecgtorch.io.channels.names import names_an_ecg
from ecgtorch.io.units import is_count, measures_something_else, millivolts_per, seconds_per, stated_unit

_LONGEST_TITLE = 200
_UNIT_SUFFIX = re.compile(
    r"(?P<name>.*?)\s*(?:[(\[\uff08](?P<bracketed>[^)\]\uff09]*)[)\]\uff09]|(?:[\s_/]|\sin\s)(?P<plain>[^\s_/]+))"
)
_TIME = re.compile(r"time|zeit|temps|tiempo|tempo|elapsed|date|epoch|^(t|ts|tm)$", re.IGNORECASE)


def is_time(name: str) -> bool:
    return not names_an_ecg(name) and (bool(_TIME.search(name)) or seconds_per(name) is not None)


def is_unit(cell: str) -> bool:
    return millivolts_per(cell) is not None or seconds_per(cell) is not None


def is_any_unit(cell: str) -> bool:
    return is_unit(cell) or is_count(cell) or measures_something_else(cell)


def parse_title(title: str, unit: str = "") -> tuple[str, str | None]:
    """The name and unit in a title such as ``II``, ``ecg [uV]`` or ``time_ms``, and the cell under it."""
    title = title[:_LONGEST_TITLE].strip("'#% ")
    below = stated_unit(unit.strip("'()[]- "))
    match = _UNIT_SUFFIX.fullmatch(title)
    if match and match["bracketed"]:
        remark = match["bracketed"]
        if names_an_ecg(remark) and not is_unit(remark):
            return remark, below
        # In "ECG (filtered)" it is no unit.
        is_remark = names_an_ecg(match["name"]) and not is_any_unit(remark) and not re.search(r"[vV](?![a-z])", remark)
        return (title, below) if is_remark else (match["name"], stated_unit(remark))
    # "Lead V" is a lead, not a lead in volts.
    if match and is_unit(match["plain"] or "") and match["name"].casefold() != "lead":
        return match["name"], match["plain"]
    return ("", title) if title.casefold() != "v" and millivolts_per(title) else (title, below)
