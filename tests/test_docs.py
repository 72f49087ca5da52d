"""Every example in the docs runs. A page's blocks run in order, in one folder.

A block marked ``file=NAME`` is written there, and one marked ``add=NAME`` is appended. One marked
``needs=NAME`` reads that file of real data, and skips the page without it. ``console`` blocks install or measure
things, and are run by .ci/run.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from docs import keys
from modeshift.cli import app
from tests.real_data import ROOT, real

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: (file|add|needs)=(\S+))?\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page):
    return [block for block in BLOCK.findall(page.read_text(encoding="utf-8")) if block[0] != "console"]


@pytest.mark.filterwarnings("ignore::survey_data.ModeshiftWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, action, name, text in blocks(page):
        if action == "needs":
            shutil.copy(real(name), ".")
        if action in ("file", "add"):
            with Path(name).open("a" if action == "add" else "x", encoding="utf-8") as file:
                file.write(text)
        elif language == "python":
            Path("block.py").write_text(text, encoding="utf-8")
            names = runpy.run_path("block.py", names)
        else:
            assert language == "sh"
            for program, *arguments in map(shlex.split, text.splitlines()):
                result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert (program, result.exit_code) == ("modeshift", 0), result.output


def test_the_reference_is_that_of_the_schemas():
    assert keys.PAGE.read_text(encoding="utf-8") == keys.page(), "run: python docs/keys.py"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    links = {
        page: {(page.parent / link).resolve() for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))}
        for page in PAGES
    }
    assert [path for targets in links.values() for path in targets if not path.exists()] == []
    assert links[PAGES[0]] >= set(PAGES[1:])
