"""The README and the manual do what they say."""

import io
import re
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ecgtorch
from ecgtorch.evaluation import evaluate

plt.switch_backend("agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "docs/models").glob("*.md"))]
# Blocks marked bash are run. Those marked sh need a database, a cluster or an installer. One with a title is a file.
# A text block right after an example is what that example prints.
EXAMPLE = re.compile(
    r'^```(bash|python|yaml)(?: title="([^"]+)")?\n(.*?)^```(?:\n\n```text\n(.*?)^```)?', re.MULTILINE | re.DOTALL
)
NUMBER = r"(?<![\w.])(-?\d+(?:\.\d+)?)(?!\w|\.\d)"


class Terminal(io.StringIO):
    """The manual shows what a terminal gets, which is not always what a pipe gets."""

    def isatty(self):
        return True


def is_close(shown, printed):
    """Another processor may move a number by half a per cent, or its last decimal by one."""
    decimals = len(shown.partition(".")[2])
    return float(printed) == pytest.approx(float(shown), rel=0.005, abs=1.5 * 10**-decimals if decimals else 0)


def agrees(shown, printed):
    """As in doctest, ``...`` stands for any text and all white space is alike. Numbers need only be close."""
    parts = re.split(NUMBER, " ".join(shown.split()))
    pattern = NUMBER.join(".*?".join(map(re.escape, re.split(r" ?\.\.\. ?", text))) for text in parts[::2])
    match = re.fullmatch(pattern, " ".join(printed.split()))
    return bool(match) and all(map(is_close, parts[1::2], match.groups()))


def run_commands(code, cli):
    for line in code.replace("\\\n", "").splitlines():
        program, arguments = line.partition("  #")[0].split(maxsplit=1)
        assert program == "ecgtorch"
        cli(arguments)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run_and_print_what_is_shown(page, cli, own_modules, monkeypatch):
    if page.name != "README.md":
        # Other tests check the pictures, and turning plots into pixels is slow.
        monkeypatch.setattr("ecgtorch.report.page.png_bytes", lambda figure: b"")
    names = {}
    for language, file, code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        if file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(code)
            continue
        with redirect_stdout(Terminal()) if shown else nullcontext() as terminal:
            if language == "python":
                exec(code, names)
            else:
                run_commands(code, cli)
        if shown and not agrees(shown, terminal.getvalue()):
            pytest.fail(f"{page.name} shows\n{shown}\nbut its example prints\n{terminal.getvalue()}")


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("wrote a1.hea\nMI  0.72 in 3 of 9790 (-0.14 mV).", True),
        ("MI 0.73 in 3 of 9801 (-0.15 mV).", True),
        ("MI 0.75 in 3 of 9790 (-0.14 mV).", False),
        ("MI 0.72 in 4 of 9790 (-0.14 mV).", False),
        ("MI 0.72 in 3 of 9790 (0.14 mV).", False),
        ("CD 0.72 in 3 of 9790 (-0.14 mV).", False),
        ("MI 0.72 in 3 of 9790 (-0.14 mV). And more", False),
    ],
)
def test_a_stale_output_would_be_noticed(printed, is_same):
    assert agrees("...\nMI 0.72 in 3 of 9790 (-0.14 mV).\n", printed) == is_same


def test_every_output_follows_its_example():
    assert [page.name for page in PAGES if "```text\n" in EXAMPLE.sub("", page.read_text("utf-8"))] == []


def test_every_shipped_model_has_a_card():
    shipped = {path.parent.name for path in (ROOT / "ecgtorch/models/shipped").glob("*/model.json")}
    assert {path.stem for path in (ROOT / "docs/models").glob("*.md")} == shipped | {"index", "guard"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_package_has_a_page_in_the_api_reference():
    pages = {path.read_text("utf-8").strip() for path in (ROOT / "docs/api").glob("*.md") if path.stem != "index"}
    assert pages == {"::: ecgtorch", *(f"::: ecgtorch.{name}" for name in ecgtorch._PACKAGES)}


def test_the_readmes_model_learns_and_says_how_to_load_it(cli):
    names = {}
    training = (ROOT / "README.md").read_text("utf-8").partition("## Train your own network")[2]
    exec(EXAMPLE.search(training)[3], names)
    model = ecgtorch.load_model("my_model", network=names["network"])
    assert evaluate(model, names["data"]).metrics["per_record"]["ischemia"]["auc"] > 0.9
    assert "Pass the module as network=" in cli("predict a.hea --model my_model --trust-code", 2)
