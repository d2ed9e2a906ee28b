"""Each method against the definition, on the supports that trouble hashing."""

import itertools
import random

import numpy as np
import pytest

from gpuconv import convolve, convolve_batch
from gpuconv.algorithms.methods import METHODS as IMPLEMENTATIONS

from ...differential.exact import integer_product
from ...differential.operands import PRIMORIAL
from ...differential.validate import validate_product
from ...oracle import METHODS, product

HASHING = ("median", "iterative", "peel")
PAPER = [
    ([1, 2, 4, 3, 5, 0, 7], [1, 4, 3, 6, 7, 8, 9], [1, 6, 15, 31, 48, 75, 93, 129, 116, 109, 94, 56, 63]),
    ([0, 1, 0, 1, 0, 1, 0], [0, 1, 0, 1, 0, 1, 0], [0, 0, 1, 0, 2, 0, 3, 0, 2, 0, 1, 0, 0]),
    ([0, 1, 0, 1, 0, 1, 0], [0, 1, 0, 1, 1, 1, 1], [0, 0, 1, 0, 2, 1, 3, 2, 2, 2, 1, 1, 0]),
]
STRUCTURED = {
    "lattice": [i + j * 2**20 + k * 2**40 for i, j, k in itertools.product(range(5), repeat=3)],
    "primorial lattice": [i + j * PRIMORIAL for i, j in itertools.product(range(12), repeat=2)],
    "progression": [7 + i * PRIMORIAL * 29 * 31 for i in range(200)],
    "progression and a stray term": [1, *(i * PRIMORIAL * 29 * 31 for i in range(200))],
    "multiples of the least table sizes": [1, *(i * 257 * 263 * 269 * 271 * 277 * 281 for i in range(40))],
    "powers of two": [2**i for i in range(0, 61, 2)],
}


@pytest.mark.parametrize("method", METHODS)
def test_each_method_with_each_kind_of_number(backend, method):
    options = {"method": method, "backend": backend, "seed": 1}
    for a, b in [({0: 3, 2: -1, 900: 4}, {-1: 2, 1: 5}), ({0: 2**70, 1: -3}, {0: 5, 700: -(2**65)})]:
        result = convolve(a, b, **options)
        assert result.to_dict() == product(a, b)
        assert (result.report.method, result.report.backend) == (method, backend)
    for a, b in [([0.1, -0.7, 0.0, 2.5], [1.5, 1 / 3]), ([0.1 + 2j, -1j], [0.3, 1 - 1j])]:
        validate_product(convolve(a, b, **options), a, b)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_the_papers_examples(host, method):
    for a, b, c in PAPER:
        assert convolve(a, b, method=method, backend=host).to_dense().tolist() == c


@pytest.mark.parametrize("method", HASHING)
def test_zero_one_inputs_give_no_spurious_term(method):
    """Two equal values in a bucket often look like one term halfway between them."""
    retries = 0
    for seed in range(300):
        rng = random.Random(seed)
        a, b = (dict.fromkeys(rng.sample(range(2**17), 8), 1) for _ in range(2))
        result = convolve(a, b, method=method, backend="cpu", seed=seed)
        assert result.to_dict() == product(a, b), seed
        retries += result.report.retries
    assert retries <= 6  # the method itself, and not the final check, keeps spuriouss out


@pytest.mark.parametrize("method", [*HASHING, "direct", "auto"])
@pytest.mark.parametrize("name", STRUCTURED)
def test_structured_supports(name, method):
    rng = random.Random(name)
    ones = dict.fromkeys(STRUCTURED[name], 1)
    varied = {index: rng.randint(-(10**6), 10**6) for index in ones}
    for a, b in [(ones, ones), (ones, varied), (varied, varied)]:
        assert convolve(a, b, method=method, backend="cpu", seed=2).to_dict() == integer_product(a, b)


def test_fft_takes_out_offset_and_stride():
    a = {-(2**60) + i * 10**15: i + 1 for i in range(50)}
    b = {2**59 + i * 3 * 10**15: 2 - i for i in range(30)}
    assert convolve(a, b, method="fft", backend="cpu").to_dict() == product(a, b)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [0, 1, 50, 10**6, 10**15])
def test_a_wrong_hint_changes_nothing(method, k):
    rng = random.Random(3)
    a, b = ({rng.randrange(10**5): rng.randint(1, 9) for _ in range(35)} for _ in range(2))
    assert convolve(a, b, method=method, backend="cpu", k=k, seed=4).to_dict() == product(a, b)


@pytest.mark.parametrize("method", ["iterative", "peel"])
@pytest.mark.parametrize(("host", "terms"), [("numpy", 50), ("cpu", 200)])
def test_several_levels(host, terms, method):
    rng = random.Random(5)
    a, b = ({rng.randrange(2**50): rng.randint(1, 2**20) for _ in range(terms)} for _ in range(2))
    result = convolve(a, b, method=method, backend=host, k=terms**2 // 4, workers=2, seed=6)
    assert result.to_dict() == integer_product(a, b)
    assert result.report.levels > 1


@pytest.mark.parametrize("method", [*HASHING, "direct", "auto"])
def test_cost_does_not_follow_the_degree(method):
    a, b = {0: 1, 10**15: 1}, {0: 1, 1: 2, 10**15: 1}
    assert convolve(a, a, method=method).to_dict() == {0: 1, 10**15: 2, 2 * 10**15: 1}
    assert convolve(a, b, method=method).to_dict() == product(a, b)


def test_fft_runs_or_raises():
    a, b = {0: 1, 10**15: 1}, {0: 1, 1: 2, 10**15: 1}
    assert convolve(a, a, method="fft").to_dict() == {0: 1, 10**15: 2, 2 * 10**15: 1}
    with pytest.raises(MemoryError, match="method='fft'"):
        convolve(a, b, method="fft")


@pytest.mark.parametrize("method", METHODS)
def test_a_named_method_is_the_only_one_that_runs(monkeypatch, method):
    for other in set(METHODS) - {method}:
        monkeypatch.delitem(IMPLEMENTATIONS, other)
    result = convolve([1, 2], [3, 4], method=method, backend="cpu")
    assert result.to_dict() == {0: 3, 1: 10, 2: 8}
    assert result.report.method == method
    assert bool(result.report.primes) == (method in HASHING)


def test_auto_follows_the_shape():
    rng = np.random.default_rng(7)
    dense = rng.integers(1, 9, 20000)
    scattered = dict.fromkeys(rng.integers(0, 2**50, 300).tolist(), 1)
    lattice = {i + j * (2**40 + 1): 1 + (i * j) % 5 for i in range(170) for j in range(170)}
    chosen = [convolve(x, x, backend="cpu", seed=8).report.method for x in (dense, scattered, lattice)]
    assert chosen == ["fft", "direct", "peel"]


@pytest.mark.parametrize("method", [*METHODS, "auto"])
@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_empty_zero_and_one_term_operands(host, method):
    options = {"method": method, "backend": host}
    for nothing, other in itertools.product([[], {}, [0, 0], np.zeros(3), {5: 0}], [[1, 2], [0.5], [1j], []]):
        for result in convolve(nothing, other, **options), convolve(other, nothing, **options):
            assert result.to_dict() == {}
            assert result.report.error_bound == 0
    assert convolve({-7: 3}, {10**12: -2}, **options).to_dict() == {10**12 - 7: -6}
    assert convolve({3: 2}, [1, 0, 5], **options).to_dict() == {3: 2, 5: 10}


@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_fft_on_a_stack_of_complex_rows(host):
    """Each part of their products is a sum of two real ones."""
    a = [{0: 1 + 2j, 3 + row: 2 - 1j, 40: 1j} for row in range(3)]
    b = [{0: 2 + 1j, 9 - row: 1 - 2j, 45: -1 + 0j} for row in range(3)]
    for row, x, y in zip(convolve_batch(a, b, method="fft", backend=host), a, b, strict=True):
        validate_product(row, x, y)
