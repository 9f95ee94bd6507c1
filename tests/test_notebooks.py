"""The notebooks run, and the outputs that they store are complete, small and free of local paths."""

import json
import os
import re
import runpy
import shlex
from fnmatch import fnmatchcase
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from ecgtorch.data.databases.physionet import DATABASES

plt.switch_backend("agg")
FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
LARGEST_BYTES = 150_000
HAS_DATA = bool(os.environ.get("ECGTORCH_DATA"))
FALLBACK = "so this run uses simulated ECGs"
# Such as /home/me or C:\Users, but not a URL, a closing HTML tag or a unit like mm/s.
ABSOLUTE_PATH = re.compile(r"(?<![\w.:/<~*\]])/[\w.-]+/|\b[A-Z]:\\")

every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == kind]


def sources(path, kind):
    return ["".join(cell["source"]) for cell in cells(path, kind)]


def outputs(path):
    return [output for cell in cells(path, "code") for output in cell["outputs"]]


def stored_text(path):
    """All that the stored outputs print or tabulate."""
    lines = []
    for output in outputs(path):
        lines += output.get("text", [])
        for kind, content in output.get("data", {}).items():
            if kind.startswith("text/"):
                lines += content
    return "".join(lines)


def link_what_it_downloads(path, data, target):
    """Give ``target`` only those of the reference files that the notebook's download command would fetch."""
    prose = "\n".join(sources(path, "markdown"))
    (command,) = re.findall(r"^ecgtorch download (.+)$", prose, re.MULTILINE)
    database, *options = shlex.split(command)
    assert database in DATABASES
    assert set(options[::2]) == {"--only"}
    for file in (data / database).rglob("*.*"):
        name = file.relative_to(data / database).as_posix()
        if any(fnmatchcase(name, pattern) for pattern in options[1::2]):
            link = target / database / name
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(file.absolute())


@pytest.mark.parametrize("source", [pytest.param("simulated", marks=[pytest.mark.exhaustive] * HAS_DATA), "real"])
@every_notebook
def test_notebooks_run_and_draw(path, source, request, own_modules, monkeypatch, tmp_path, capsys):
    if source == "real":
        link_what_it_downloads(path, request.getfixturevalue("data"), tmp_path / "recordings")
    monkeypatch.setenv("ECGTORCH_DATA", str(tmp_path / "recordings"))
    monkeypatch.chdir(tmp_path)
    drawn = []

    def show():
        figure = plt.gcf()
        figure.canvas.draw()
        drawn.append(any(ax.has_data() for ax in figure.axes))
        plt.close("all")

    monkeypatch.setattr(plt, "show", show)
    # In this process, since a kernel of its own would take longer to import and compile than the cells take to run.
    names = {"__name__": "__main__"}
    for code in sources(path, "code"):
        exec(code, names)
    assert drawn and all(drawn)
    assert (FALLBACK in capsys.readouterr().out) == (source == "simulated")


@every_notebook
def test_outputs_are_stored_from_one_whole_run_on_real_recordings(path):
    code = cells(path, "code")
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert all(cell["outputs"] for cell in code)
    assert any("image/png" in output.get("data", {}) for output in outputs(path))
    assert not any(output["output_type"] == "error" for output in outputs(path))
    assert not any(output.get("name") == "stderr" for output in outputs(path))
    assert FALLBACK not in stored_text(path)


@every_notebook
def test_notebooks_are_small(path):
    assert path.stat().st_size < LARGEST_BYTES


@every_notebook
def test_no_absolute_path_is_stored(path):
    texts = [stored_text(path), *sources(path, "code"), *sources(path, "markdown")]
    assert ABSOLUTE_PATH.findall("\n".join(texts)) == []


@pytest.mark.parametrize("text", ["Record('/home/me/a.hea')", "<td>/tmp/data/a...</td>", r"in C:\Users\me"])
def test_an_absolute_path_would_be_noticed(text):
    assert ABSOLUTE_PATH.search(text)


def test_links_lead_somewhere_and_the_readme_lists_every_notebook():
    readme = (FOLDER / "README.md").read_text("utf-8")
    prose = [text for path in NOTEBOOKS for text in sources(path, "markdown")]
    targets = re.findall(r"\]\((?!http)([^)]+)\)", "\n".join([readme, *prose]))
    assert [target for target in targets if not (FOLDER / target).exists()] == []
    assert [path.name for path in NOTEBOOKS if path.name not in readme] == []


def test_refresh_stores_a_good_run_and_keeps_the_file_after_a_bad_one(tmp_path, capsys):
    pytest.importorskip("nbclient", reason="needs the extra 'notebooks'")
    import nbformat

    programs = {
        "good": "import sys; print('result'); print('warning', file=sys.stderr)",
        "failing": "1 / 0",
        "simulated": f"print('The data were not found, {FALLBACK}.')",
    }
    paths = [tmp_path / f"{name}.ipynb" for name in programs]
    for path, code in zip(paths, programs.values(), strict=True):
        nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), path)
    good, *bad = paths
    before = [path.read_bytes() for path in bad]

    main = runpy.run_path(str(FOLDER / "refresh.py"))["main"]
    assert main([str(path) for path in paths]) == 1
    assert stored_text(good) == "result\n"
    assert [path.read_bytes() for path in bad] == before
    assert capsys.readouterr().err.count("is unchanged") == len(bad)
