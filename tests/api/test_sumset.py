"""sumset."""

import random
from functools import reduce

import numpy as np
import pytest

from gpuconv import sumset

from ..differential.events import summed_sets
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


def way_and_sums(ran, *sets, **options):
    ran()
    found = sumset(*sets, **options)
    return "bits" if ran("bitset") else "products", found.tolist()


@pytest.mark.parametrize(("span", "way"), [(200, "bits"), (10**13, "products")])
def test_many_sets(span, way, backend, ran):
    rng = random.Random(span)
    sets = [[-(10**17) * n + 6 * rng.randint(-span, span) for _ in range(n)] * 2 for n in (3, 1, 4, 2, 5)]
    expected = summed_sets(sets)
    assert way_and_sums(ran, *sets, backend=backend) == (way, expected)
    window = expected[7] - 1, expected[-20]
    assert way_and_sums(ran, *sets, backend=backend, window=window) == (way, expected[7:-20])
    assert sumset(*sets, [], backend=backend).tolist() == []


def test_subset_sums_over_many_tiles(ran):
    weights = np.random.default_rng(2).integers(1, 50_000, 40).tolist()
    bits = reduce(lambda bits, weight: bits | bits << weight, weights, 1)
    expected = [i for i, digit in enumerate(bin(bits)[:1:-1]) if digit == "1"]
    sets = [{0, weight} for weight in weights]
    assert way_and_sums(ran, *sets, workers=2) == ("bits", expected)
    for low, high in (0, 0), (5000, 300_000), (expected[-9], 10**30), (-(10**30), 1):
        assert sumset(*sets, window=(low, high)).tolist() == [i for i in expected if low <= i < high]


def test_bits_give_way(ran):
    """To a named method, to a memory limit, and to sums that are few for their span."""
    sets = [[0, 1, 50 * n] for n in range(1, 9)]
    assert way_and_sums(ran, *sets, method="peel") == ("products", summed_sets(sets))
    sets = [[0, 1], [0, 10**8], [0, 7]]
    assert way_and_sums(ran, *sets, memory_limit=16 << 20) == ("products", summed_sets(sets))
    expected = [10**6 * i + j for i in range(301) for j in (0, 1)]
    assert way_and_sums(ran, *[{0, 10**6}] * 300, {0, 1}) == ("products", expected)


def test_the_range_of_many_sums():
    far = [-(2**62) + 1, 0, 2**62 - 1]
    assert sumset(far, far, [0, 1], window=(-1, 5)).tolist() == [0, 1]
    assert sumset([2**61], [2**61], [-(2**61), 1 - 2**61]).tolist() == [2**61, 2**61 + 1]
    with pytest.raises(ValueError, match=r"2\*\*62"):
        sumset([2**61], [2**61 - 1], [0, 1])
    with pytest.raises(ValueError, match="set 2 must be integers"):
        sumset([1], [2], [0.5])


@pytest.mark.parametrize("name", ["auto", "cpu"])
@pytest.mark.parametrize("last", [90, 10**15])
def test_device_inputs_give_device_results(last, name, cupy):
    sets = [[4, -2, 4], [0, 1, last], [7, 3]]
    for count in 2, 3:
        found = sumset(cupy.asarray(np.array(sets[0])), *sets[1:count], backend=name)
        assert isinstance(found, cupy.ndarray) and found.get().tolist() == summed_sets(sets[:count])


def test_two_dense_sets_go_as_bits(ran):
    x, y = np.random.default_rng(4).integers(-3000, 3000, (2, 300)).tolist()
    assert way_and_sums(ran, x, y) == ("bits", sums(x, y))
    assert way_and_sums(ran, x, x, window=(0, 99)) == ("bits", [i for i in sums(x, x) if 0 <= i < 99])
