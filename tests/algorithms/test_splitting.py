"""Products in parts: the same result, even parts, and promises that add up."""

import math
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from bench import inputs
from gpuconv import SparseVector, convolve, convolve_pieces, power
from gpuconv.algorithms.methods import METHODS as IMPLEMENTATIONS
from gpuconv.algorithms.planned import parts as engine
from gpuconv.algorithms.planned import product as single
from gpuconv.algorithms.planned.job import Prepared
from gpuconv.algorithms.planned.plan import make_plan
from gpuconv.backends import make_backend
from gpuconv.dispatch.select import required
from gpuconv.errors import TablesTooLarge
from gpuconv.execution.calls import open_context
from gpuconv.execution.settings import Settings
from gpuconv.inputs.operands import read_operand
from gpuconv.numbers.integers import prepare_integers
from gpuconv.ops.problem import make_problems
from gpuconv.paths import PATHS

from ..oracle import METHODS, product

VALUES = {
    "small": lambda rng: int(rng.integers(1, 4)) * int(rng.choice([-1, 1])),
    "wide": lambda rng: int(rng.integers(-(2**62), 2**62)) << int(rng.integers(0, 70)),
    "float": lambda rng: float(rng.normal()),
    "complex": lambda rng: complex(*rng.normal(size=2)),
}
ROOMY = {"memory_limit": 1 << 28, "seed": 1}


def operands(kind, count=40, span=150, seed=0):
    rng = np.random.default_rng(seed)
    return [
        {6 * int(i) + offset: VALUES[kind](rng) for i in rng.choice(span, count, replace=False)}
        for offset in (-400, 31)
    ]


def assert_right(result, a, b, window=None):
    def exact(operand, component):
        return {i: Fraction(getattr(x, component)) for i, x in operand.items() if getattr(x, component)}

    low, high = window or (-math.inf, math.inf)
    rr, ii, ri, ir = (
        product(exact(a, x), exact(b, y))
        for x, y in (("real", "real"), ("imag", "imag"), ("real", "imag"), ("imag", "real"))
    )
    support = {i + j for i in a for j in b if low <= i + j < high}
    found = result.to_dict()
    assert set(found) <= support and all(found.values()) and (np.diff(result.indices) > 0).all()
    for index in support:
        value = found.get(index, 0)
        real = Fraction(value.real) - rr.get(index, 0) + ii.get(index, 0)
        imag = Fraction(value.imag) - ri.get(index, 0) - ir.get(index, 0)
        assert real**2 + imag**2 <= Fraction(result.report.error_bound) ** 2


@pytest.mark.parametrize("window", [None, (100, 900)])
@pytest.mark.parametrize("kind", VALUES)
@pytest.mark.parametrize("method", METHODS)
def test_parts_give_the_product(split, method, kind, window):
    split(3)
    a, b = operands(kind)
    result = convolve(a, b, method=method, window=window, backend="cpu", **ROOMY)
    assert result.report.parts >= 3 and result.report.method == method
    assert_right(result, a, b, window)
    norms = math.prod(math.hypot(*map(abs, x.values())) for x in (a, b))
    assert result.report.error_bound <= (1e-12 * norms if kind in ("float", "complex") else 0)


@pytest.mark.parametrize(
    ("method", "kind"), [*((method, "small") for method in METHODS), ("direct", "complex"), ("fft", "wide")]
)
def test_parts_on_every_backend(split, backend, method, kind):
    split(2)
    a, b = operands(kind, count=5, span=8)
    result = convolve(a, b, method=method, window=(-360, -290), backend=backend, **ROOMY)
    assert result.report.parts >= 2
    assert_right(result, a, b, (-360, -290))


def test_parts_are_joined_where_the_inputs_are(split, cupy, monkeypatch):
    """So that the result of host inputs need not fit on the GPU."""
    devices, join = [], single.join
    monkeypatch.setattr(
        single, "join", lambda backend, lists: devices.append(backend.device) or join(backend, lists)
    )
    split(2)
    a, b = np.arange(1, 9), np.array([2**60, 5, -7])
    for where in (np, cupy):
        result = convolve(where.asarray(a), where.asarray(b), method="fft", backend="cuda", **ROOMY)
        assert result.to_dict() == product(a.tolist(), b.tolist()) and isinstance(
            result.indices, where.ndarray
        )
    assert devices == [None, 0]


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("by_range", [True, False])
def test_long_by_short_by_fft(split, by_range, mode):
    split(5, by_range)
    rng = np.random.default_rng(2)
    a, b = rng.integers(-9, 9, 5000), rng.integers(-9, 9, 40)
    result = convolve(a, b, mode, method="fft", backend="cpu", **ROOMY)
    assert result.report.parts == 5
    assert np.array_equal(result.to_dense(), np.convolve(a, b, mode))


@pytest.mark.parametrize("method", ["peel", "direct", "fft"])
def test_options_hold_across_parts(split, method):
    split(3)
    options = {"method": method, "backend": "cpu", **ROOMY}
    a, b = operands("wide")
    truth = product(a, b)
    assert convolve(a, b, modulus=97, **options).to_dict() == {i: x % 97 for i, x in truth.items() if x % 97}
    least = sorted(map(abs, truth.values()))[len(truth) // 2]
    large = {i: x for i, x in truth.items() if abs(x) >= least}
    assert convolve(a, b, threshold=least, **options).to_dict() == large
    assert power(a, 3, **options).to_dict() == product(product(a, a), a)
    tails = {i: 10.0 ** (-3 * i) for i in range(20)}
    found = convolve(tails, tails, rtol=1e-9, **options).to_dict()
    assert found == pytest.approx(product(tails, tails), rel=1e-9, abs=0)
    x, y = operands("float")
    result = convolve(x, y, atol=1e-5, **options)
    assert result.report.error_bound <= 1e-5
    assert_right(result, x, y)


@pytest.mark.parametrize("method", ["peel", "direct", "fft"])
def test_parts_that_cancel_or_differ_in_width(split, method):
    split(4)
    options = {"method": method, "backend": "cpu", **ROOMY}
    assert convolve([1] * 50, [1, -1], **options).to_dict() == {0: 1, 50: -1}
    assert convolve([1] * 50, [1, -1], window=(5, 45), **options).nnz == 0
    a = [-3] * 50 + [-(2**200)]
    assert convolve(a, [1, 2], **options).to_dict() == product(a, [1, 2])


@pytest.mark.parametrize("method", ["peel", "direct"])
def test_chances_of_error_add_up_to_delta(split, monkeypatch, method):
    """Also where a part turns out too large and is split again, and over the products of a power."""
    chances, calls = [], []
    check, solve = engine.integers_agree, IMPLEMENTATIONS[method]

    def recording(run, *arguments):
        chances.append(engine.ATTEMPTS * 2.0**-run.failure_bits)
        return check(run, *arguments)

    def too_large_once(*arguments):
        calls.append(None)
        if len(calls) == 2:
            raise TablesTooLarge
        return solve(*arguments)

    split(3)
    monkeypatch.setattr(engine, "integers_agree", recording)
    monkeypatch.setitem(IMPLEMENTATIONS, method, too_large_once)
    a = operands("small")[0]
    result = power(a, 3, method=method, delta=1e-12, backend="cpu", **ROOMY)
    assert result.to_dict() == product(product(a, a), a)
    assert len(chances) == result.report.parts >= 8
    assert sum(chances) <= 1e-12


def uneven_supports():
    rng = np.random.default_rng(3)
    steps = np.arange(1, 9000)
    return {
        "skewed": [np.unique(np.exp(rng.uniform(5, 38, 250)).astype(np.int64)) for _ in range(2)],
        "far outlier": [np.append(rng.choice(10**6, 200, replace=False), 2**55) for _ in range(2)],
        "over the whole range": [rng.integers(-(2**61), 2**61, 250) for _ in range(2)],
        # The one odd index hides the stride, which is a multiple of every small modulus.
        "strided": [np.append(steps * 6 * 7 * 11 * 13 * 17, 1), np.arange(4) * 6 * 7 * 11 * 13 * 17],
    }


@pytest.mark.parametrize("name", uneven_supports())
@pytest.mark.parametrize("method", ["peel", "direct"])
def test_parts_are_balanced(split, method, name):
    split(6)
    x, y = uneven_supports()[name]
    a, b = (SparseVector(indices, np.arange(len(indices)) + 1000) for indices in (x, y))
    sizes = [piece.nnz for piece in convolve_pieces(a, b, method=method, backend="cpu", **ROOMY)]
    assert sum(sizes) == len(np.unique(np.add.outer(x, y)))
    assert max(sizes) <= 1.4 * sum(sizes) / 6


def test_a_narrow_window_of_a_vast_product_is_split_evenly(split):
    """Too small a share of the product for a sample of its terms to reach."""
    split(4)
    rng = np.random.default_rng(4)
    x, y = (np.unique(rng.integers(0, 1 << 50, 20000)) for _ in range(2))
    low, high = 1 << 50, (1 << 50) + (1 << 36)
    a, b = (SparseVector(indices, np.ones(len(indices), int)) for indices in (x, y))
    pieces = list(convolve_pieces(a, b, window=(low, high), backend="cpu", **ROOMY))
    pairs = (np.searchsorted(y, high - x) - np.searchsorted(y, low - x)).sum()
    assert sum(piece.values.sum() for piece in pieces) == pairs
    assert max(piece.nnz for piece in pieces) <= 1.6 * pairs / 4


def test_parts_of_several_factors_are_even(split):
    """Sums that span more than a word come as slices of the operands, none of which stands for all."""
    split(4)
    rng = np.random.default_rng(5)
    x, y = (rng.integers(1 - 2**62, 2**62, 2000) for _ in range(2))
    a, b = (SparseVector(indices, np.ones(2000, int)) for indices in (x, y))
    pieces = convolve_pieces(a, b, window=(0, 2**56), method="direct", backend="cpu", **ROOMY)
    sizes, sums = [piece.nnz for piece in pieces], np.add.outer(x, y)
    assert sum(sizes) == np.count_nonzero((sums >= 0) & (sums < 2**56))
    assert max(sizes) <= 1.6 * sum(sizes) / 4


def named_limit(function, *operands, **options):
    with pytest.raises(MemoryError, match="memory_limit=1000 is too small") as refusal:
        function(*operands, memory_limit=1000, **options)
    exact, rounded = re.search(r"would do is memory_limit=(\d+) \((.*) MiB", str(refusal.value)).groups()
    assert int(exact) <= float(rounded) * 2**20
    return int(exact)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_the_least_limit_that_is_named_does(method):
    rng = np.random.default_rng(5)
    a, b = rng.integers(1, 100, (2, 600 if method == "median" else 3000))
    least = named_limit(convolve, a, b, method=method, backend="cpu", seed=1)
    result = convolve(a, b, method=method, memory_limit=least, backend="cpu", seed=2)
    assert np.array_equal(result.to_dense(), np.convolve(a, b))
    with pytest.raises(MemoryError, match="too small"):
        convolve(a, b, method=method, memory_limit=least // 2, backend="cpu", seed=3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("terms", [1, 7])
def test_the_least_limit_does_for_a_few_very_wide_values(method, terms):
    a = [3 ** (4000 + i) for i in range(terms)]
    least = named_limit(convolve, a, a, method=method, backend="cpu")
    assert convolve(a, a, method=method, memory_limit=least, backend="cpu", seed=4).to_dict() == product(a, a)


@pytest.mark.parametrize("host", ["cpu", "numpy"])
def test_the_least_limit_does_where_many_wide_pairs_meet_at_an_index(host):
    """No split parts them."""
    a, b = [3**3000 + i for i in range(1000)], list(range(1, 1001))
    options = {"window": (998, 1001), "method": "direct", "backend": host}
    expected = {k: sum(a[i] * b[k - i] for i in range(1000) if 0 <= k - i < 1000) for k in range(998, 1001)}
    least = named_limit(convolve, a, b, **options)
    for limit in (least, least + 1000, 2 * least):
        result = convolve(a, b, memory_limit=limit, **options)
        assert result.to_dict() == expected and result.report.parts <= 3


def test_the_named_limit_depends_on_neither_seed_nor_threads():
    """Here it follows the estimate of the terms, which does depend on the seed."""
    a, b = inputs.lattice(np.random.default_rng(0), [3000] * 2, 150)
    options = [
        {"seed": seed, "workers": 2 + 20 * seed, "method": "peel", "backend": "cpu"} for seed in range(4)
    ]
    (least,) = {named_limit(convolve_pieces, a, b, **own) for own in options}
    assert least > 6 << 20
    for own in options:
        for limit in (least, least + 4096, 3 * least):
            convolve_pieces(a, b, memory_limit=limit, **own)  # plans, and so would refuse


def test_the_named_limit_suits_every_problem_of_a_call():
    backend = make_backend("cpu")
    run = open_context(Settings(PATHS, backend="cpu", seed=0, memory_limit=1000))
    operands = (read_operand("a", np.ones(n, np.int64)) for n in (9, 9000))
    jobs = []
    for operand in operands:
        factors, arithmetic = prepare_integers(backend, operand, operand, None, None)
        jobs.append(Prepared(*make_problems(backend, factors, None), arithmetic, "direct"))

    def limit_for(job):
        return named_limit(lambda memory_limit: required(make_plan(run, job, keeps_result=True)))

    small, large = jobs
    assert limit_for(small) < limit_for(large) == limit_for(replace(small, siblings=(large.problem,)))


def test_a_part_that_no_split_shrinks_is_finished(monkeypatch, split):
    split(2)
    plan_of = engine.plan_part
    monkeypatch.setattr(engine, "plan_part", lambda *x: replace(plan_of(*x), parts=2, tasks=2))
    assert convolve([1, 2], [3, 4], method="direct", backend="cpu", **ROOMY).to_dict() == {0: 3, 1: 10, 2: 8}
