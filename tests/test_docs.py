import ast
import re

import pytest

from glowtrack.cli.main import COMMANDS, build_app
from tests.needs import ROOT

DOCS = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", *DOCS, *ROOT.glob("hardware/*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists() and (not anchor or anchor in anchors(path)), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page for page in DOCS if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_manual_is_three_parts_and_short():
    assert {page.parent.name for page in DOCS} == {"guide", "reference", "how-it-works"}
    assert sum(len(page.read_text().split()) for page in (ROOT / "README.md", *DOCS)) < 22_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_pages_use_the_usual_words_and_cite_nothing_outside_the_checkout(page):
    prose = re.sub(r"`heal\b", "", page.read_text())  # a released setting
    assert re.findall(r"\b(?:mend(?:s|ed)?|doubt\w*|spells?|heal(?:s|ed|ing)?)\b|\.\./shared", prose, re.I) == []


def test_the_code_names_only_pages_that_exist():
    folders = ("benchmarks", "cython_ext", "edge", "host", "tests")
    sources = [path for folder in folders for ending in ("py", "pyx") for path in (ROOT / folder).rglob(f"*.{ending}")]
    named = {page for path in sources for page in re.findall(r"docs/[\w/-]+\.md", path.read_text())}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("command", [*COMMANDS, "nodes set", "nodes update"])
def test_each_command_is_documented_with_options_that_it_has(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    use = rf"glowtrack {command}\b(?! set| update)([^`\n#&|]*)"
    uses = [each for page in PAGES for each in re.findall(use, page.read_text())]
    build_app()([*command.split(), "--help"], result_action="return_value")
    known = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
    assert uses and {option for each in uses for option in re.findall(r"--[a-z][\w-]*", each)} <= known


def test_messages_and_help_use_the_usual_words():
    unusual = re.compile(r"\b(?:mend(?:s|ed)?|doubt\w*|spells?|heal(?:s|ed|ing)?|loose markers?)\b", re.I)
    found = []
    for path in (path for folder in ("edge", "host") for path in (ROOT / folder).rglob("*.py")):
        if unusual.search(source := path.read_text()):
            nodes = list(ast.walk(ast.parse(source)))
            commands = [node for node in nodes if isinstance(node, ast.FunctionDef) and node.name == "run"]
            helps = {node.body[0] for node in commands if path.parent.name == "cli"}
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr) and node not in helps}
            texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
            found += [text for text in texts if unusual.search(text) and text != "heal"]  # a released setting
    assert found == []
