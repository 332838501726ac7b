"""The manual's links lead somewhere, and its page of public names is true."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SECTIONS = dict(re.findall(r"## `funnelflow\.(\S+)`\n([^#]*(?:#[a-z][^#]*)*)", (ROOT / "docs/names.md").read_text()))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def exported(module):
    """Read from the source, since the light install cannot import all of it. With no `__all__`, its classes."""
    path = ROOT.joinpath(*module.split("."))
    body = ast.parse((path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text()).body
    assignments = [node for node in body if isinstance(node, ast.Assign | ast.AugAssign)]
    lists = [ast.literal_eval(node.value) for node in assignments if ast.unparse(node).startswith("__all__")]
    classes = {node.name for node in body if isinstance(node, ast.ClassDef) and not node.name.startswith("_")}
    return {name for names in lists for name in names} or classes


@pytest.mark.parametrize("module", SECTIONS)
def test_the_page_of_names_lists_what_is_exported(module):
    first_cells = re.findall(r"^\|([^|]*)\|", SECTIONS[module], re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", " ".join(first_cells))) == exported(module)


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
            path = page.parent / target if target else page
            if not path.exists() or (heading and heading not in anchors(path)):
                broken.append(f"{page.name}: {target}#{heading}")
    assert not broken


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert linked == {page.name for page in PAGES[2:]}
