"""The README and the manual do what they say."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ecgtorch
from ecgtorch.evaluation import evaluate

plt.switch_backend("agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Blocks marked bash are run. Those marked sh need a database, a cluster or an installer. One with a title is a file.
EXAMPLE = re.compile(r'^```(bash|python|yaml)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run(page, cli, own_modules, monkeypatch):
    if page.name != "README.md":
        # Other tests check the pictures, and turning plots into pixels is slow.
        monkeypatch.setattr("ecgtorch.report.page.png_bytes", lambda figure: b"")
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


def test_every_public_package_has_a_page_in_the_api_reference():
    pages = {path.read_text("utf-8").strip() for path in (ROOT / "docs/api").glob("*.md") if path.stem != "index"}
    assert pages == {"::: ecgtorch", *(f"::: ecgtorch.{name}" for name in ecgtorch._PACKAGES)}


def test_the_readmes_model_learns_and_says_how_to_load_it(cli):
    names = {}
    exec(EXAMPLE.search((ROOT / "README.md").read_text("utf-8"))[3], names)
    model = ecgtorch.load_model("my_model", network=names["network"])
    assert evaluate(model, names["data"]).metrics["per_record"]["ischemia"]["auc"] > 0.9
    assert "Pass the module as network=" in cli("predict a.hea --model my_model --trust-code", 2)
