"""A Griffe extension that turns the docstrings' roles, such as :func:`read`, into links, and fences their examples."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

PAGES = {page.stem for page in (Path(__file__).parent / "api").glob("*.md")}
ROLE = re.compile(r":(?:func|class|meth|attr|data):`([\w.]+)`")
EXAMPLE = re.compile(r"^>>> .*?(?=\n\n(?!>>> )|\Z)", re.MULTILINE | re.DOTALL)


def descendants(item: griffe.Object) -> Iterator[griffe.Object]:
    yield item
    for member in item.members.values():
        if not member.is_alias:
            yield from descendants(member)


def documented(package: griffe.Module) -> dict[str, str]:
    """Each entry of the site by its short and its full name. Of two with one name, the top package's wins."""
    paths = {}
    for module in (*(module for module in package.modules.values() if module.name in PAGES), package):
        for name in module.exports or ():
            member = module.members.get(str(name))
            if member is None or str(name).startswith("_"):  # Such as the version.
                continue
            if not member.has_docstring:
                griffe.logger.warning(f"{module.path}.{name} is public, but has no docstring")
            path = f"{module.path}.{name}"
            paths |= {str(name): path, path: path}
            for own in member.members.values() if member.is_class else ():
                if own.has_docstring and not own.name.startswith("_"):
                    paths[f"{name}.{own.name}"] = f"{path}.{own.name}"
    return paths


def linked(item: griffe.Object, paths: dict[str, str]) -> str:
    """The item's docstring. A name that has no entry stays plain code."""
    owner = item if item.is_class else item.parent

    def link(match: re.Match[str]) -> str:
        name = match[1]
        path = paths.get(f"{owner.name}.{name}") if owner else None
        path = path or paths.get(name)
        return f"[`{name}`][{path}]" if path else f"`{name}`"

    return ROLE.sub(link, item.docstring.value)


class DocstringLinks(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        paths = documented(pkg)
        for item in descendants(pkg):
            if item.docstring:
                item.docstring.value = EXAMPLE.sub(r"```pycon\n\g<0>\n```", linked(item, paths))
