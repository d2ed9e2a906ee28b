"""sumset."""

import random

import numpy as np
import pytest

from gpuconv import sumset

from ..oracle import METHODS


def sums(x, y):
    return sorted({i + j for i in x for j in y})


def test_on_every_backend(backend):
    assert sumset([5, -1, 5], {0, 6}, backend=backend).tolist() == [-1, 5, 11]


@pytest.mark.parametrize("method", [*METHODS, "auto"])
@pytest.mark.parametrize(("host", "size"), [("numpy", 12), ("cpu", 120)])
def test_against_python_sets(host, size, method):
    rng = random.Random(1)
    x, y = ([10**18 + 10**9 * rng.randint(-500, 500) for _ in range(size)] for _ in range(2))
    for a, b in (x, y), (x, x), (x, [-i for i in x]):
        assert sumset(a, b, method=method, backend=host).tolist() == sums(a, b)
    low, high = sums(x, y)[3], sums(x, y)[40]
    assert sumset(x, y, method=method, backend=host, window=(low, high)).tolist() == sums(x, y)[3:40]


@pytest.mark.parametrize("count", [3, 500])
def test_forms_and_the_result(count):
    members = list(range(0, 3 * count, 3))
    for x in members, set(members), iter(members), dict.fromkeys(members).keys(), np.array(members, float):
        result = sumset(x, range(2))
        assert (result.tolist(), result.dtype) == (sums(members, [0, 1]), np.int64)
    given = np.array(members)
    result = sumset(given, [0])
    result += 1
    assert given.tolist() == members


def test_one_iterator_on_both_sides():
    x = iter([1, 10])
    assert sumset(x, x).tolist() == [2, 11, 20]


def test_empty_sets():
    for x, y in ([], [1]), ({1}, set()), ([], []):
        assert (sumset(x, y).tolist(), sumset(x, y).dtype) == ([], np.int64)


@pytest.mark.parametrize(
    ("y", "error", "message"),
    [
        ([0.5], ValueError, "y must be integers"),
        ([[1, 2]], ValueError, "y must be 1-D"),
        (np.ones(3, bool), TypeError, "y must be integers"),
        ({1: 2}, TypeError, "y must be an array of numbers"),
        ([2**62], ValueError, r"y holds .*2\*\*62"),
        ([2**62 - 1], ValueError, r"result would reach .*2\*\*62"),
    ],
)
def test_bad_sets(y, error, message):
    with pytest.raises(error, match=message):
        sumset([1], y)
