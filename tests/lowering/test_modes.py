"""`mode` and `window`."""

import itertools
import random

import numpy as np
import pytest
import scipy.signal

from gpuconv import SparseVector, convolve, convolve_pieces

from ..oracle import METHODS, product

MODES = ("full", "same", "valid")


def inside(terms, low, high):
    return {index: value for index, value in terms.items() if low <= index < high}


@pytest.mark.parametrize("method", [*METHODS, "auto"])
@pytest.mark.parametrize("mode", MODES)
def test_modes_are_scipys(mode, method):
    rng = np.random.default_rng(1)
    for m, n in itertools.product([1, 2, 5, 8], repeat=2):
        a, b = rng.integers(-2, 3, m), rng.integers(-2, 3, n)
        result = convolve(a, b, mode, method=method, backend="cpu")
        assert result.to_dense().tolist() == scipy.signal.convolve(a, b, mode).tolist()


@pytest.mark.parametrize("mode", MODES)
def test_a_window_with_a_mode_is_in_rebased_indices(mode):
    a, b = [1, 2, 3, 4, 5, 6], [7, 8, 9, 10]
    expected = dict(enumerate(scipy.signal.convolve(a, b, mode).tolist()))
    for window in itertools.combinations_with_replacement([-5, -1, 0, 2, 3, 7, 20], 2):
        result = convolve(a, b, mode, window=window, backend="cpu")
        assert (result.to_dict(), result.length) == (inside(expected, *window), len(expected))


def test_a_mode_on_every_backend(backend):
    assert convolve([1, 2, 3, 4], [1, 0, -1], "same", backend=backend).to_dense().tolist() == [2, 2, 2, -3]


def test_modes_cost_nothing_in_the_length():
    n = 2**61
    a, b = SparseVector([0, n - 1], [1, 2], n), SparseVector([0, n - 2], [3, 5], n - 1)
    valid = convolve(a, b, "valid")
    assert (valid.to_dict(), valid.length) == ({0: 5, 1: 6}, 2)


def test_lengths():
    assert convolve([1, 0, 0], [1, 0]).length == 4
    assert convolve([1, 0, 0], {0: 1}).length is None
    for mode in MODES:
        assert convolve([], [1, 2], mode).length == 0


def test_bad_modes():
    with pytest.raises(ValueError, match="mode='same' needs both lengths, and b has none"):
        convolve([1], {0: 1}, "same")
    with pytest.raises(ValueError, match="mode must be one of 'full', 'same', 'valid'"):
        convolve([1], [1], "wrap")


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_windows_at_every_edge(method):
    a, b = {-6: 1, 0: 2, 3: -3}, {10: 4, 13: 5}  # of stride 3
    edges = [-(10**30), 3, 4, 5, 10, 11, 12, 16, 17, 10**30]
    for window in itertools.combinations_with_replacement(edges, 2):
        result = convolve(a, b, window=window, method=method, backend="cpu")
        assert result.to_dict() == inside(product(a, b), *window), window


@pytest.mark.parametrize("method", METHODS)
def test_pieces_add_up_to_the_result(method):
    rng = random.Random(2)
    a, b = ([rng.randint(-9, 9) for _ in range(size)] for size in (60, 25))
    pieces = [
        piece.to_dict()
        for piece in convolve_pieces(a, b, "same", window=(3, 50), method=method, backend="cpu")
    ]
    expected = dict(enumerate(np.convolve(a, b, "same").tolist()))
    assert sorted(item for piece in pieces for item in piece.items()) == [
        x for x in inside(expected, 3, 50).items() if x[1]
    ]
    assert list(convolve_pieces([], b, method=method)) == []


def test_pieces_on_every_backend(backend):
    assert [piece.to_dict() for piece in convolve_pieces([1, 2], [3], backend=backend)] == [{0: 3, 1: 6}]
