"""convolve_pieces, and the benchmark that shows it."""

import itertools

import numpy as np
import pytest

from bench import inputs
from bench import pieces as bench_pieces
from gpuconv import SparseVector, convolve_pieces

from ..oracle import product


def test_pieces_are_disjoint_and_add_up():
    a, b = inputs.scattered(np.random.default_rng(0), [500, 500], span=1 << 22)
    pieces = list(convolve_pieces(a, b, method="direct", memory_limit=8 << 20, backend="cpu", seed=0))
    found = [term for piece in pieces for term in piece.to_dict().items()]
    assert len(pieces) > 1 and all(piece.nnz and (np.diff(piece.indices) > 0).all() for piece in pieces)
    assert sorted(found) == list(product(a.to_dict(), b.to_dict()).items())


def test_one_piece_on_every_backend(backend):
    (piece,) = convolve_pieces([1, 2, 3], [2**70, 1], "same", backend=backend)
    assert piece.to_dict() == {0: 2**70, 1: 2**71 + 1, 2: 3 * 2**70 + 2} and piece.length == 3


def test_an_empty_result_has_no_pieces():
    assert list(convolve_pieces([], [1, 2])) == []
    assert list(convolve_pieces({0: 1, 9: 1}, {0: 1, 1: 1}, window=(3, 8))) == []


def test_errors_come_from_the_call_and_not_from_the_first_piece():
    with pytest.raises(ValueError, match="NaN"):
        convolve_pieces([1.0, np.nan], [1])
    with pytest.raises(MemoryError, match="least that would do"):
        convolve_pieces([1, 2], [1, 2], memory_limit=10)


def test_pieces_of_a_result_that_no_memory_holds_come_on_demand():
    count = 1 << 16  # 2^32 terms, of 16 bytes each
    a, b = (SparseVector(np.arange(count) * step, np.arange(1, count + 1)) for step in (1, 4 * count))
    for piece in itertools.islice(convolve_pieces(a, b, memory_limit=96 << 20, backend="cpu", seed=0), 2):
        high, low = np.divmod(piece.indices, 4 * count)
        assert 0 < 16 * piece.nnz < 96 << 20
        assert np.array_equal(piece.values, (high + 1) * (low + 1))


def test_progress_reaches_the_end(capsys):
    a, b = inputs.scattered(np.random.default_rng(0), [500, 500])
    assert len(list(convolve_pieces(a, b, memory_limit=8 << 20, progress=True, backend="cpu"))) > 1
    assert "100%" in capsys.readouterr().err


def test_the_benchmark_evaluates_wide_values_of_either_sign():
    terms = {0: -(2**130) + 5, 77: 2**64, 2**40 + 3: -1, 12345: 2**63}
    points = bench_pieces.Points(np.random.default_rng(0), span=2**41)
    expected = [
        sum(value * pow(point, index, prime) for index, value in terms.items()) % prime
        for prime, point in points.pairs
    ]
    assert points.evaluate(SparseVector(list(terms), list(terms.values()))) == expected


def test_the_benchmark_passes_and_notices_a_lost_term(monkeypatch, capsys):
    bench_pieces.main(["--exponent", "4"])
    assert "agree" in capsys.readouterr().out

    def lossy(*arguments, **options):
        for piece in convolve_pieces(*arguments, **options):
            yield SparseVector(piece.indices[:-1], piece.values[:-1])

    monkeypatch.setattr(bench_pieces, "convolve_pieces", lossy)
    with pytest.raises(SystemExit, match="differ"):
        bench_pieces.main(["--exponent", "4"])
