"""Residue classes that share one transform: its work, and where the exchange waits on one machine."""

import errno
import os
import resource
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bench import inputs, pieces
from gpuconv import SparseVector, convolve, convolve_pieces
from gpuconv.algorithms.methods.hashing import shared_transform as classes
from gpuconv.algorithms.methods.hashing import trials
from gpuconv.algorithms.planned import stores
from gpuconv.ops import spectra

from ..oracle import product
from .test_splitting import ROOMY, assert_right, operands

ON_HOST = {"method": "peel", "backend": "cpu", **ROOMY}


@pytest.fixture
def points(monkeypatch):
    """Counts the real points of all FFTs: those that classes share, and those that one does alone."""
    counts = Counter()
    for name, module in {"shared": classes, "alone": trials}.items():

        def counting(run, target, folded, digits, centre, name=name):
            counts[name] += sum(target.primes) * (1 if centre is None else 2) * digits.transforms
            spectra.add_integer_products(run, target, folded, digits, centre)

        monkeypatch.setattr(module, "add_integer_products", counting)
    return counts


def by_pairs(a, b):
    return SparseVector(np.add.outer(a.indices, b.indices).ravel(), np.outer(a.values, b.values).ravel())


def test_fft_points_stay_within_a_factor_of_two_from_1_to_64_parts(split, points):
    a, b = inputs.scattered(np.random.default_rng(0), [540, 540], span=1 << 50)
    expected, totals = by_pairs(a, b), []
    for count in (1, 2, 8, 64):
        split(count)
        result = convolve(a, b, **ON_HOST)
        assert result == expected and result.report.parts == count
        totals.append(points.total())
        points.clear()
    assert max(totals) <= 2 * min(totals), totals


@pytest.mark.parametrize(
    ("method", "kind", "count"),
    [
        *(("peel", kind, count) for kind in ("small", "wide", "float", "complex") for count in (2, 8)),
        *((method, kind, 4) for method in ("median", "iterative") for kind in ("small", "complex")),
    ],
)
def test_classes_need_no_transform_of_their_own(split, points, method, kind, count):
    split(count)
    a, b = operands(kind, span=1 << 40, count=12)
    result = convolve(a, b, **ON_HOST | {"method": method})
    assert_right(result, a, b)
    assert (result.report.parts, result.report.retries) == (count, 0) and set(points) == {"shared"}


@pytest.mark.parametrize("bits", [3, 2000])
def test_squares_and_many_digits_on_every_backend(split, points, backend, bits):
    split(4)
    a = {3**i: (-1) ** i * (2**bits - i) for i in range(4)}
    result = convolve(a, a, **ON_HOST | {"backend": backend})
    assert result.to_dict() == product(a, a) and not result.report.retries and set(points) == {"shared"}


def test_indices_that_crowd_into_one_class_of_a_power_of_two_take_a_prime(split, points):
    split(4)
    rng = np.random.default_rng(1)
    a, b = (inputs.with_values(rng, np.append(rng.integers(0, 1 << 30, 99) << 10, 1)) for _ in range(2))
    found = list(convolve_pieces(a, b, **ON_HOST))
    assert len(found) == 7 and set(points) == {"shared"}
    assert max(piece.nnz for piece in found) < 1.3 * 100 * 100 / 7
    assert {i: x for piece in found for i, x in piece.to_dict().items()} == by_pairs(a, b).to_dict()


def test_a_damaged_exchange_is_caught_and_repaired(split, points, monkeypatch):
    write = stores._InFile.write
    monkeypatch.setattr(
        stores._InFile, "write", lambda self, at, words: write(self, at, words * np.uint64(3))
    )
    split(2)
    a, b = operands("small")
    result = convolve(a, b, **ON_HOST)
    assert result.to_dict() == product(a, b) and result.report.retries == 2 and points["alone"]


def test_the_bar_moves_through_the_exchange(split, monkeypatch):
    shares = []
    monkeypatch.setattr("gpuconv.dispatch.progress.Progress.advance", lambda _, share: shares.append(share))
    split(4)
    a, b = inputs.scattered(np.random.default_rng(0), [60, 60])
    with closing(convolve_pieces(a, b, progress=True, **ON_HOST)) as stream:
        next(stream)
        assert 0.5 < sum(shares) < 0.7
        list(stream)
    assert 0.85 < sum(shares) < 1.15


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def open_in(folder, process="self"):
    links = (os.path.realpath(link) for link in Path(f"/proc/{process}/fd").iterdir())
    return [link for link in links if link.startswith(str(folder))]


def test_the_file_has_no_name_and_is_closed_with_the_pieces(split, folder):
    split(4)
    stream = convolve_pieces(*operands("small"), **ON_HOST)
    next(stream)
    assert len(open_in(folder)) == 1 and not list(folder.iterdir())
    stream.close()
    assert not open_in(folder)


_PAUSED = """
import numpy as np, sys
from bench import inputs
from gpuconv import convolve_pieces
a, b = inputs.scattered(np.random.default_rng(0), [300, 300])
stream = convolve_pieces(a, b, method="peel", backend="cpu", memory_limit=10 << 20)
print(next(stream).nnz, flush=True)
sys.stdin.read()
"""


def test_a_kill_leaves_no_file(tmp_path):
    options = {"cwd": Path(__file__).parents[2], "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with subprocess.Popen(
        [sys.executable, "-c", _PAUSED], stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options
    ) as process:
        assert int(process.stdout.readline()) and open_in(tmp_path, process.pid)
        process.send_signal(signal.SIGKILL)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("when", ["at first", "on the way", "by a limit on files"])
def test_a_full_disk_is_explained(split, folder, monkeypatch, when):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    split(2)
    if when == "at first":
        monkeypatch.setattr(os, "fstatvfs", lambda _: os.statvfs_result((512, 512, 9, 1, 1, 0, 0, 0, 0, 255)))
    elif when == "on the way":
        monkeypatch.setattr(os, "pwrite", full)
    else:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=rf"temporary file of [\d,]+ bytes .* in {folder}\. Set TMPDIR"):
            convolve(*operands("small"), **ON_HOST)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not open_in(folder)


@pytest.mark.parametrize("free", [1 << 30, 1000])
def test_a_gpu_leaves_the_exchange_in_host_memory_if_that_has_room(split, cupy, folder, monkeypatch, free):
    monkeypatch.setattr(stores, "free_host_memory", lambda: free)
    split(2)
    a, b = operands("small", count=5)
    stream = convolve_pieces(a, b, **ON_HOST | {"backend": "cuda"})
    first = next(stream)
    assert len(open_in(folder)) == (free == 1000)
    assert first.to_dict() | next(stream).to_dict() == product(a, b)
    stream.close()


def test_the_benchmark_of_pieces_by_peeling_agrees_at_random_points(capsys):
    pieces.main(["--lattice", "24", "--mib", "10"])  # exits if they differ
    assert "by peel" in (printed := capsys.readouterr().out) and "pieces       1," not in printed
