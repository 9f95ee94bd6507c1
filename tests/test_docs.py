"""The README, the docs and the notebooks do what they say."""

import json
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

plt.switch_backend("agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Blocks marked bash are run. Those marked sh need a database, a cluster or an installer. One with a title is a file.
EXAMPLE = re.compile(r'^```(bash|python|yaml)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run(page, cli, own_modules):
    names = {}
    for language, file, code in EXAMPLE.findall(page.read_text("utf-8")):
        if file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(code)
            continue
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            program, arguments = line.partition("  #")[0].split(maxsplit=1)
            assert program == "ecgtorch"
            cli(arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_is_current():
    assert runpy.run_path(str(ROOT / "docs/build_api.py"))["page"]() == (ROOT / "docs/api.md").read_text("utf-8")


@pytest.mark.parametrize("source", ["simulated", "real"])
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_draw(path, source, request, own_modules, monkeypatch, tmp_path):
    monkeypatch.setenv("ECGTORCH_DATA", str(request.getfixturevalue("data")) if source == "real" else "")
    monkeypatch.chdir(tmp_path)
    # In this process, since a kernel of its own would take longer to import and compile than the cells take to run.
    names = {"__name__": "__main__"}
    drawn = []
    for cell in json.loads(path.read_bytes())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
        for figure in map(plt.figure, plt.get_fignums()):
            figure.canvas.draw()
            drawn += [ax.has_data() for ax in figure.axes]
        plt.close("all")
    assert any(drawn)
