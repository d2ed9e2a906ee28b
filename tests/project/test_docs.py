"""The manual's code runs, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCKS = {
    f"{name}-{number}": code
    for name, page in PAGES.items()
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.mark.parametrize("block", BLOCKS)
def test_a_block_of_code_holds_what_it_asserts(block):
    assert "assert " in BLOCKS[block]
    exec(compile(BLOCKS[block], block, "exec"), {})


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", PAGES[name].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_headings(name):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#([^)]*)\)", PAGES[name].read_text("utf-8")):
        page = PAGES[name].parent / (target or name)
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], page


def test_the_readme_links_every_example():
    linked = re.findall(r"\]\(examples/(\w+\.py)\)", PAGES["README.md"].read_text("utf-8"))
    assert {"demo.py", *linked} == {path.name for path in ROOT.glob("examples/*.py")}


def test_the_readme_links_every_page():
    linked = re.findall(r"\]\(docs/(\w+\.md)\)", PAGES["README.md"].read_text("utf-8"))
    assert {"README.md", *linked} == set(PAGES)
