"""Imports within gpuconv point one way, and it shows only its public names."""

import ast
import graphlib
import inspect
from importlib.util import resolve_name
from pathlib import Path

import pytest

import gpuconv

PACKAGE = Path(gpuconv.__file__).parent
LAYERS = [
    "api", "paths", "lowering", "containers", "inputs", "execution", "algorithms", "dispatch", "numbers",
    "ops", "backends", "report", "errors",
]  # fmt: skip
PUBLIC = {
    "BackendError", "RecoveryError", "SparseVector", "convolve", "convolve_nd", "convolve_pieces",
    "correlate", "SparseBatch", "convolve_all", "convolve_batch", "power", "sumset", "correlogram",
    "SparseTensor",
}  # fmt: skip


def import_graph(folder):
    """The modules of the package that each one imports, wherever in the file it does so."""
    files = {
        ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in folder.rglob("*.py")
    }
    graph = {}
    for module, path in files.items():
        imported, package = set(), ".".join(path.relative_to(folder.parent).parent.parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names = (f"{base}.{alias.name}" for alias in node.names)
                imported |= {name if name in files else base for name in names}
        graph[module] = imported & files.keys()
    return graph


def by_part(graph):
    """The same between the folders and files directly under the package."""
    parts = {}
    for module, imported in graph.items():
        part, *others = (".".join(name.split(".")[:2]) for name in (module, *imported))
        parts.setdefault(part, set()).update(set(others) - {part})
    return parts


def cycle(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_no_modules_import_each_other():
    assert cycle(import_graph(PACKAGE)) is None


def test_imports_point_down_the_layers():
    parts = by_part(import_graph(PACKAGE))
    order = ["gpuconv", *(f"gpuconv.{layer}" for layer in LAYERS)]
    # The self-test is a user of the public functions, and so stands above them.
    users = {"gpuconv.__main__", "gpuconv.selftest"}
    assert set(parts) == {*order, *users}
    for position, part in enumerate(order):
        assert parts[part] <= set(order[position + 1 :]), part


def test_tests_lie_in_matching_folders():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders <= {path.parent.name for path in Path(__file__).parents[1].glob("*/test_*.py")}


@pytest.mark.parametrize("line", ["from . import b", "def f():\n  from .b import g", "import toy.b"])
def test_a_cycle_is_seen(line, tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/a.py").write_text(line)
    (tmp_path / "toy/b.py").write_text("from .a import f")
    assert set(cycle(import_graph(tmp_path / "toy"))) == {"toy.a", "toy.b"}


def test_the_public_names_are_those_of_all():
    shown = {
        name
        for name, value in vars(gpuconv).items()
        if not name.startswith("_") and not (inspect.ismodule(value) and value.__name__ == f"gpuconv.{name}")
    }
    assert sorted(shown) == sorted(gpuconv.__all__) == sorted(PUBLIC)


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_each_public_name_is_documented(name):
    assert getattr(gpuconv, name).__doc__
