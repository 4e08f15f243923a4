"""The manual's commands run, its links lead somewhere, and its generated page is current."""

import re
import runpy
from pathlib import Path

import pytest
from support.shell import run_shell

import mced_cli
from mced_cli.output.presentation import present

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted([ROOT / "README.md", ROOT / "data/README.md", *ROOT.glob("docs/**/*.md")])


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    """Return a page's shell blocks, but for those that need the checkout or a download."""
    return [block for block in blocks(page, "sh") if not re.search(r"^(make|pip) ", block, re.M)]


def anchors(page):
    text = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", text, re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


WITH_COMMANDS = [page for page in PAGES if commands(page) and page.name != "tutorial.md"]


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=name)
def test_commands_run_in_an_empty_folder(page, tmp_path, monkeypatch):
    run_shell("".join(commands(page)), tmp_path)
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks(page, "python")), {})


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    listed = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"({name(page)})" not in listed] == []


def test_every_data_file_has_its_source():
    listed = (ROOT / "data/README.md").read_text("utf-8")
    files = [path for path in ROOT.glob("data/**/*.*") if path.name != "README.md"]
    assert [path.name for path in files if path.name not in listed] == []


def test_the_scenario_reference_is_current():
    script = runpy.run_path(str(ROOT / "scripts/make_reference.py"))
    assert script["PAGE"].read_text("utf-8") == script["Reference"]().write(), "run make docs"


def test_the_readme_quotes_the_demo():
    """Its intervals take too long to repeat, so only the point results are compared."""
    quoted = " ".join(re.findall(r"^> (.*)", (ROOT / "README.md").read_text("utf-8"), re.M))
    result = mced_cli.run(ROOT / "configs/demo.yaml", overrides={"uncertainty": None})
    said = present(result).summary.sentence
    assert quoted
    # A fall is only a "change" because its interval includes no effect.
    point = re.sub(r" \(95% interval.*?\)", "", quoted)
    assert said.startswith(re.sub(r"changes (.*?) by -", r"cuts \1 by ", point))
