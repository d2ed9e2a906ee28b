"""The manual's code runs, its links lead somewhere, and the files and functions that it names exist."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
BLOCKS = {
    f"{name}-{number}": code
    for name, text in PAGES.items()
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
}
SOURCE_FILE = r"`([\w/]+\.(?:py|cu|cuh|hpp|cpp|h))`"


def find_source(name):
    """Return the file that the manual means by this name, or None if there is none."""
    candidates = (ROOT / folder / name for folder in ("", "gpuconv", "tests", "examples"))
    return next((path for path in candidates if path.is_file()), None)


@pytest.mark.parametrize("block", BLOCKS)
def test_a_block_of_code_holds_what_it_asserts(block):
    assert "assert " in BLOCKS[block]
    exec(compile(BLOCKS[block], block, "exec"), {})


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", PAGES[name])
    assert [target for target in targets if not ((ROOT / name).parent / target).exists()] == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_headings(name):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#([^)]*)\)", PAGES[name]):
        page = (ROOT / name).parent / target if target else ROOT / name
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], page


@pytest.mark.parametrize("name", PAGES)
def test_the_source_files_that_a_page_names_exist(name):
    assert [file for file in re.findall(SOURCE_FILE, PAGES[name]) if find_source(file) is None] == []


def test_each_step_of_a_call_names_functions_of_its_file():
    steps = re.findall(rf"\| ((?:`[\w.]+`(?:, )?)+) \| {SOURCE_FILE} \|", PAGES["docs/internals/design.md"])
    assert steps
    for functions, file in steps:
        source = find_source(file).read_text("utf-8")
        for word in re.findall(r"\w+", functions):
            assert re.search(rf"(def |class |KERNEL\(|^){word}\b", source, re.MULTILINE), (word, file)


def test_the_readme_links_every_example():
    linked = re.findall(r"\]\(examples/(\w+\.py)\)", PAGES["README.md"])
    assert {"demo.py", *linked} == {path.name for path in ROOT.glob("examples/*.py")}


def test_the_readme_links_every_page():
    linked = re.findall(r"\]\((docs/[\w/-]+\.md)\)", PAGES["README.md"])
    assert {"README.md", *linked} == set(PAGES)
