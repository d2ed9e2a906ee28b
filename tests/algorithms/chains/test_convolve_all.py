"""convolve_all, on the jobs that it is for."""

import math
import random
from fractions import Fraction
from functools import reduce

import flint
import numpy as np
import pytest
import scipy.stats

from gpuconv import SparseBatch, SparseVector, convolve_all
from gpuconv.algorithms.chains import tree

from ...differential.exact import Exact
from ...differential.validate import validate_floats, validate_integers
from ...oracle import METHODS, product


def one_by_one(factors, size):
    """The distribution of a sum, in long doubles, with no subtraction."""
    pmf = np.zeros(size, np.longdouble)
    pmf[0] = 1
    for (_, stay), (step, move) in map(dict.items, factors):
        pmf[step:], pmf[:step] = stay * pmf[step:] + move * pmf[:-step], stay * pmf[:step]
    return pmf


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_by_every_method(backend, method):
    factors = [[1, 2], {-3: 1, 1: -(2**65)}, SparseVector([0, 2], [1, 1]), [5], [1, 1]]
    expected = reduce(product, [[1, 2], [1, 2], {-3: 1, 1: -(2**65)}, [5], [1, 1]])
    validate_integers(convolve_all(iter(factors), [2, 1, 0, 1, 1], method=method, backend=backend), expected)


def test_few_factors_and_lengths():
    assert convolve_all([]).to_dict() == convolve_all([[0], {}], [0, 0]).to_dict() == {0: 1}
    assert convolve_all([[1, 2, 0]]) == SparseVector([0, 1], [1, 2], 3)
    assert convolve_all(np.ones((3, 4)), np.array([2, 0, 5])).length == 22
    assert convolve_all([[1, 1], {0: 1}]).length is None
    assert convolve_all([[1, 1], [1, 1], [0, 0]]) == SparseVector([], [], 4)
    assert convolve_all(SparseBatch(np.float32([[0.5, 0.5]] * 3))).values.dtype == np.float32


def test_a_poisson_binomial_of_many_trials():
    p = np.repeat([0.25, 0.625], 50_000)
    result = convolve_all(np.stack([1 - p, p], axis=1), backend="cpu")
    halves = [
        scipy.stats.binom.pmf(np.arange(first, first + 3000), 50_000, q)
        for first, q in ((11_000, 0.25), (29_750, 0.625))
    ]
    expected = np.zeros(100_001)
    expected[40_750 : 40_750 + 5999] = np.convolve(*halves)
    assert abs(result.to_dense() - expected).max() <= result.report.error_bound <= 1e-12
    assert result.nnz < 4000 and result.values.min() > 0


@pytest.mark.parametrize("host", ["cpu", "numpy"])
def test_a_loan_portfolio(host):
    rng = random.Random(0)
    loans = [{0: 1 - p, rng.randint(1, 500): p} for p in (rng.uniform(0.005, 0.05) for _ in range(300))]
    result = convolve_all(loans, backend=host)
    expected, found = one_by_one(loans, 20_000), result.to_dense()
    assert abs(np.pad(found, (0, 20_000 - len(found))) - expected).max() <= result.report.error_bound <= 1e-12


def test_linear_factors_modulo_a_prime():
    prime, roots = 998_244_353, np.random.default_rng(0).integers(0, 998_244_353, 20_000)
    level = [flint.nmod_poly([-root, 1], prime) for root in roots.tolist()]
    while len(level) > 1:
        level = [math.prod(level[i : i + 2]) for i in range(0, len(level), 2)]
    found = convolve_all(np.stack([-roots, np.ones_like(roots)], axis=1), modulus=prime, backend="cpu")
    assert found.to_dense().tolist() == list(map(int, level[0].coeffs()))


def test_eulers_product_under_a_window():
    count = 3000
    pentagonal = {
        k * (3 * k - 1) // 2: (-1) ** abs(k) for k in range(-60, 60) if k * (3 * k - 1) // 2 < count
    }
    found = convolve_all(({0: 1, n: -1} for n in range(1, count + 9)), window=(0, count), backend="cpu")
    validate_integers(found, pentagonal)


@pytest.mark.parametrize(
    "options", [{"rtol": 1e-9}, {"rtol": 1e-3, "threshold": 1e-100}, {"threshold": 1e-40}]
)
def test_a_tail(options):
    trials = [{0: 1 - p, 1: p} for p in np.random.default_rng(1).uniform(0.01, 0.5, 1500).tolist()]
    expected, result = one_by_one(trials, 1501), convolve_all(trials, backend="cpu", **options)
    found, counts = np.zeros(1501), expected >= options.get("threshold", 1e-280)
    found[result.indices] = result.values
    assert abs(found[counts] / expected[counts] - 1).max() <= options.get("rtol", 1e-6)
    assert "threshold" not in options or np.array_equal(found > 0, counts)


def test_the_bound_covers_signed_and_complex_factors(backend):
    rng = np.random.default_rng(2)
    for factors in (
        rng.standard_normal((7, 3)),
        rng.standard_normal((5, 2)) + 1j * rng.standard_normal((5, 2)),
    ):
        exact = list(map(Exact.of, factors))
        result = convolve_all(factors, backend=backend)
        validate_floats(result, reduce(Exact.__mul__, exact), math.prod(x.l1 for x in exact))


def test_a_tolerance_that_the_quick_pass_misses_is_met():
    factors = np.random.default_rng(3).random((4, 700))
    exact = list(map(Exact.of, factors))
    truth = reduce(Exact.__mul__, exact)
    atol = float(truth.peak * Fraction(2, 10**14))
    assert convolve_all(factors, backend="cpu").report.error_bound > atol
    validate_floats(convolve_all(factors, atol=atol, backend="cpu"), truth, 0, atol=atol)


def test_a_wide_outlier_factor_is_multiplied_once(monkeypatch):
    honest, sizes = tree.multiply, []
    monkeypatch.setattr(
        tree,
        "multiply",
        lambda call, a, b, request: (
            sizes.append(np.max([a.rows.extents.size, b.rows.extents.size])) or honest(call, a, b, request)
        ),
    )
    outlier = list(range(1, 5000))
    validate_integers(
        convolve_all([[1, 1]] * 8 + [outlier] + [[1, -1]] * 8), reduce(product, [[1, 0, -1]] * 8 + [outlier])
    )
    assert sum(size >= len(outlier) for size in sizes) == 1


def test_pythons_work_follows_the_levels(count_calls):
    few, many = (
        count_calls(lambda n=n: convolve_all(np.full((2**n, 2), 0.5), backend="cpu")) for n in (6, 12)
    )
    assert many < 2.2 * few


def test_device_factors_give_a_device_result(cupy):
    result = convolve_all(cupy.asarray(np.array([[1, 1], [1, 2], [1, 3]])))
    assert isinstance(result.values, cupy.ndarray) and result.to_dict() == {0: 1, 1: 6, 2: 11, 3: 6}


@pytest.mark.parametrize(
    ("factors", "powers", "options", "error", "message"),
    [
        ([1, 2], None, {}, TypeError, "many vectors, not one"),
        ({0: 1}, None, {}, TypeError, "many vectors, not one"),
        (SparseVector([0], [1]), None, {}, TypeError, "many vectors, not one"),
        ([[1], [2]], [1], {}, ValueError, "2 factors and 1 powers"),
        ([[1], [2]], 2, {}, TypeError, "powers must be a sequence"),
        ([[1], [2]], [1, -1], {}, ValueError, "power of row 1 must be at least 0"),
        ([[1], [2]], [1, 0.5], {}, TypeError, "power of row 1 must be an integer"),
        ([[1.0], [1, math.nan]], [1, 0], {}, ValueError, "row 1 of factors has NaN at index 1"),
        ([[1.0], [1.0], [-1.0]], None, {"rtol": 1e-6}, ValueError, "row 2 of factors is not"),
        ([[0.1, 0.3]] * 5, None, {"atol": 1e-30}, ValueError, "atol=1e-30 cannot be met"),
        ([{2**61: 1}] * 3, None, {}, ValueError, r"2\*\*62"),
        ([[1e200]] * 3, None, {}, ValueError, "overflows"),
        ([[1, 1], [1, 2]], [10**7, 10**8], {}, MemoryError, "terms"),
    ],
)
def test_bad_arguments(factors, powers, options, error, message):
    with pytest.raises(error, match=message):
        convolve_all(factors, powers, **options)


@pytest.mark.parametrize("host", ["numpy", "cpu"])
@pytest.mark.parametrize(("width", "small"), [(2, 0.25), (4, 2.0**-60)])
@pytest.mark.parametrize("options", [{}, {"rtol": 1e-9, "threshold": 1e-200}])
def test_many_short_distributions_are_bundled(host, width, small, options):
    factors = np.random.default_rng(width).integers(1, 9, (301, width)) / (4 * width)
    factors[:, -1] *= small
    exact = math.prod(flint.fmpq_poly([flint.fmpq(*x.as_integer_ratio()) for x in row]) for row in factors)
    expected = np.array([int(x.p) / int(x.q) for x in exact.coeffs()])
    result = convolve_all(factors, backend=host, **options)
    errors = abs(result.to_dense() - expected)
    assert result.report.path[:2] == ("bundles", "product-tree")
    assert errors.max() <= result.report.error_bound
    assert not options or (errors <= 1e-9 * expected + 1e-200).all()
