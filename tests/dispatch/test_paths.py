"""`report.path` says which paths ran."""

import logging
import pickle
import re
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from gpuconv import (
    SparseTensor,
    SparseVector,
    convolve,
    convolve_all,
    convolve_batch,
    convolve_nd,
    convolve_pieces,
    correlate,
    power,
)
from gpuconv.paths import PATHS
from gpuconv.report import Report

from ..differential.spreading import with_client

RNG = np.random.default_rng(0)
DATA = Path(__file__).parents[1] / "data"


def scattered(count, span=10**12, value=3):
    return SparseVector(RNG.choice(span, count, replace=False), value)


def lattice(side):
    cells = np.arange(side * side)
    return SparseVector(cells % side + cells // side * (2**40 + 15), RNG.integers(1, 99, side * side))


def spiky(size, noise):
    values = noise * RNG.random(size)
    values[RNG.choice(size, 20, replace=False)] = 1
    return values


def tensor(ndim, reach):
    return SparseTensor(RNG.integers(-reach, reach, (ndim, 9)), 2)


def square(a, **options):
    return convolve(a, a, seed=1, **options)


def on_a_cluster(work):
    with with_client({"client": True}) as options:
        return work(**options)


def pattern_among_events():
    pattern = scattered(300, 10**9, 1)
    return scattered(9000, value=1) + pattern, pattern


def with_outliers():
    return SparseVector(range(400), [3**4000, *range(1, 400)])


def unrelated():
    return {int(i): Fraction(1, int(i) ** 4 + 1) for i in RNG.integers(0, 10**9, 9)}


# Their functions return arrays.
WITHOUT_A_REPORT = {"visit-pairs", "walk-edges", "bitset", "set-tree", "set-product"}
# A call for each path, and how its report begins.
CALLS = {
    ("schoolbook",): lambda: convolve([1, 2], [3, 4]),
    ("split-schoolbook",): lambda: square(RNG.random(500), threshold=1e-9),
    ("scatter-add",): lambda: square(scattered(30, 100)),
    ("sort-merge",): lambda: square(scattered(30)),
    ("fft",): lambda: square(RNG.random(5000)),
    ("overlap-save", "fft"): lambda: convolve(RNG.random(300_000), RNG.random(900)),
    ("overlap-save", "schoolbook"): lambda: convolve(RNG.random(900_000), RNG.random(7)),
    ("direct",): lambda: square(scattered(30, value=2**70)),
    ("planned-fft",): lambda: square([2**70, 1, 3], method="fft"),
    ("peel",): lambda: square(lattice(9), method="peel"),
    ("median",): lambda: square(lattice(9), method="median"),
    ("iterative",): lambda: square(lattice(9), method="iterative"),
    ("range-split", "direct"): lambda: square(scattered(700), memory_limit=8 << 20),
    ("residue-split", "planned-fft"): lambda: square(
        scattered(3000, 10**6), method="fft", memory_limit=16 << 20
    ),
    ("shared-transform", "peel"): lambda: square(lattice(150), method="peel", memory_limit=12 << 20),
    ("cluster-parts",): lambda: on_a_cluster(lambda **options: square(scattered(30), **options)),
    ("cluster-rows", "schoolbook"): lambda: on_a_cluster(
        lambda **options: convolve_batch([[1]] * 9, [2], **options)
    ),
    ("heavy-entries",): lambda: correlate(*pattern_among_events(), threshold=150, seed=1),
    ("spikes",): lambda: square(spiky(1 << 20, 1e-7), threshold=0.5),
    ("wide-outliers",): lambda: square(with_outliers()),
    ("tilts",): lambda: square(np.exp(-(np.linspace(-9, 9, 60_000) ** 2)), rtol=1e-6),
    ("wide-fft",): lambda: square(np.full(300, 2**40)),
    ("tilted-chain",): lambda: power(np.full(500, 1 / 500), 1000),
    ("stack", "peel"): lambda: convolve_batch([[1, 2]] * 9, [3, 4], method="peel"),
    ("product-tree", "schoolbook"): lambda: power([1, 1], 9),
    ("bundles", "product-tree"): lambda: convolve_all(np.full((300, 2), 0.5)),
    ("stretched-tree", "bundles"): lambda: convolve_all(np.full((30_000, 2), 0.5), memory_limit=8 << 20),
    ("dense-tiles", "schoolbook"): lambda: convolve_nd(np.ones((3, 3)), np.ones((2, 2))),
    ("recurrence",): lambda: power([1, 2, 3], 300),
    ("common-denominator", "schoolbook"): lambda: square([Fraction(1, 2), 1]),
    ("numerator-chain", "product-tree"): lambda: power([Fraction(1, 2), 1], 5),
    ("numerator-pieces",): lambda: square([Fraction(1, 2), 1], memory_limit=1 << 25),
    ("fraction-ranges", "fraction-pairs"): lambda: square(unrelated(), memory_limit=1 << 25),
    ("fraction-pairs",): lambda: square(unrelated()),
    ("fraction-chain", "fraction-pairs"): lambda: power(unrelated(), 3),
    ("kronecker",): lambda: convolve_nd(tensor(2, 3), tensor(2, 3)),
    ("graded-kronecker",): lambda: convolve_nd(tensor(2, 3), tensor(2, 3), degree=0),
    ("random-map",): lambda: convolve_nd(tensor(30, 5), tensor(30, 5)),
    ("modular-map", "product-tree"): lambda: power(tensor(3, 2**59), 3),
}


@pytest.mark.parametrize("start", CALLS, ids=" ".join)
def test_a_report_names_its_paths_from_the_outermost(start):
    path = CALLS[start]().report.path
    assert path[: len(start)] == start
    assert len(set(path)) == len(path) and {type(name) for name in path} == {str}


def test_every_path_has_a_call_here_and_a_line_in_the_manual():
    assert {name for start in CALLS for name in start} == set(PATHS.reported) - WITHOUT_A_REPORT
    manual = (DATA.parents[1] / "docs/api.md").read_text(encoding="utf-8")
    section = manual[manual.index("### Paths") :].partition("\n### ")[0]
    assert re.findall(r'`"([a-z-]+)"`', section) == list(PATHS.reported)


def test_rows_and_pieces_have_the_path_of_their_call(backend):
    rows = convolve_batch([[1, 2], {0: 1, 10**9: 1}], [3, 4], backend=backend)
    assert rows.report.path == rows[0].report.path == ("sort-merge", "schoolbook")
    (piece,) = convolve_pieces([1, 2], [3, 4], backend=backend, method="peel")
    assert piece.report.path == ("peel",) and "path            peel" in str(piece.report)


@pytest.mark.parametrize("a", [[1, 2, 3], np.arange(300.0), np.arange(3000), {0: 1.5, 10**9: 2.5}])
def test_logging_changes_nothing(a, caplog):
    silent = convolve(a, a)
    with caplog.at_level(logging.INFO, "gpuconv"):
        logged = convolve(a, a)
    assert f"{logged.report.method} on cpu" in caplog.text
    assert (logged, logged.report.path) == (silent, silent.report.path)


def test_the_log_says_why_the_others_lost(caplog):
    with caplog.at_level(logging.INFO, "gpuconv"):
        square(np.full(90_000, 2**40))
    assert re.search(r"path fft, at about [\d.]+ ms: .*planned takes at least [\d.]+ ms", caplog.text)
    assert "sort-merge declines: both operands are dense" in caplog.text
    assert "path fft gave up: the sums may overflow" in caplog.text


def test_a_pickle_keeps_the_path_and_an_older_one_has_none():
    for result in convolve([1, 2], [3]), convolve_batch([[1]], [3]), convolve_nd([[1]], [[3]]):
        assert result.report.path
        assert (
            pickle.loads(pickle.dumps(result)).report
            == pickle.loads(pickle.dumps(result.report))
            == result.report
        )
        assert b"gpuconv.paths" not in pickle.dumps((result, result.report))
        assert "path" not in result.__getstate__()["report"]
    assert pickle.loads((DATA / "format1.pickle").read_bytes())[-1].report.path == ()
    older = Report.__new__(Report)
    vars(older).update({name: x for name, x in asdict(Report("fft", "cpu")).items() if name != "path"})
    assert pickle.loads(pickle.dumps(older)).path == ()
