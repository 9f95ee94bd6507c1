"""Write api.md from the docstrings of the public names: python docs/build_api.py"""

import inspect
import re
from enum import EnumType
from importlib import import_module
from pathlib import Path
from typing import Any

PACKAGES = (
    "",
    "functional",
    "transforms",
    "io",
    "preprocessing",
    "beats",
    "models",
    "simulation",
    "data",
    "tasks",
    "studies",
    "monitoring",
    "evaluation",
    "inference",
    "report",
)


def _signature(item: Any) -> str:
    if isinstance(item, EnumType):  # Its signature differs between versions of Python.
        return ""
    try:
        parameters = inspect.signature(item).parameters.values()
    except ValueError:
        return ""
    bare = [part.replace(annotation=part.empty) for part in parameters if part.name != "self"]
    shown = [part.replace(default=...) if " at 0x" in repr(part.default) else part for part in bare]
    return str(inspect.Signature(shown)).replace("Ellipsis", "...")


def _markdown(item: Any) -> str:
    text = re.sub(r":\w+:`", "`", inspect.getdoc(item) or "").replace("``", "`")
    text = re.sub(r"^(Args|Attributes|Returns|Raises):\n", r"*\1*\n\n", text, flags=re.MULTILINE)
    text = re.sub(r"^    (\*{0,2}\w+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    prose, prompt, example = text.partition(">>>")
    prose = re.sub(r"^ {4}", "", prose, flags=re.MULTILINE).strip()
    return prose + (f"\n\n```pycon\n{prompt}{example}\n```" if example else "")


def _entry(name: str, item: Any) -> list[str]:
    if not callable(item):
        return [f"### {name}", f"`{item}`"]
    parts = [f"### {name}", f"`{name}{_signature(item)}`", _markdown(item)]
    for own, member in vars(item).items() if inspect.isclass(item) else ():
        if not own.startswith("_") and isinstance(member, property | classmethod | type(_entry)) and member.__doc__:
            call = "" if isinstance(member, property) else _signature(getattr(item, own))
            parts += [f"**`{name}.{own}{call}`**", _markdown(member)]
    return parts


def page() -> str:
    parts = ["# API reference", "Every public name, from its docstring. `python docs/build_api.py` writes this page."]
    seen: set[str] = {"__version__"}
    for package in (import_module(f"ecgtorch.{name}".rstrip(".")) for name in PACKAGES):
        parts += [f"## {package.__name__}", _markdown(package)]
        for name in (name for name in package.__all__ if name not in seen):
            seen.add(name)
            parts += _entry(name, getattr(package, name))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
