"""Integers neither wrap nor round, on any method."""

import itertools
import math
import random

import numpy as np
import pytest

from gpuconv import convolve

from ..differential.exact import integer_product
from ..differential.validate import validate_integers
from ..oracle import METHODS, product

LIMIT = 2**62
TYPES = [np.int8, np.uint8, np.int16, np.uint16, np.int32, np.uint32, np.int64, np.uint64]


@pytest.fixture(params=[*METHODS, "auto"])
def options(request):
    return {"method": request.param, "backend": "cpu", "seed": 1}


@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_no_wrapping_and_no_rounding(options, host):
    options["backend"] = host
    assert convolve([2**40, 3], [2**40, 5], **options).values.tolist() == [2**80, 2**43, 15]
    assert convolve([2**53 + 1], [1, 1], **options).values.tolist() == [2**53 + 1] * 2


def test_long_vectors_of_30_bit_values(options):
    a, b = np.random.default_rng(2).integers(2**29, 2**30, (2, 1500))
    truth = integer_product(dict(enumerate(a.tolist())), dict(enumerate(b.tolist())))
    validate_integers(convolve(a, b, **options), truth)


def test_long_vectors_of_one_extreme_value(options):
    """Equal digits make an FFT's errors add up."""
    value, size = 2**63 - 1, 1200
    result = convolve(np.full(size, value), np.full(size, -value), **options)
    assert result.values.tolist() == [-(value**2) * min(i + 1, 2 * size - 1 - i) for i in range(2 * size - 1)]


def test_the_extremes_of_every_type(options):
    for dtype in TYPES:
        info = np.iinfo(dtype)
        a = np.array([info.max, info.min, info.max, 1], dtype)
        validate_integers(convolve(a, a[::-1], **options), product(a.tolist(), a[::-1].tolist()))
    validate_integers(
        convolve(np.array([2**64 - 1], np.uint64), np.array([-1, 1]), **options), {0: 1 - 2**64, 1: 2**64 - 1}
    )


def test_bools_count(options):
    validate_integers(convolve([True] * 3, np.ones(2, bool), **options), {0: 1, 1: 2, 2: 2, 3: 1})


@pytest.mark.parametrize("value", [2**63 - 1, 2**63, -(2**63), -(2**63) - 1, 2**127, -(2**127), 2**128 - 1])
def test_int64_exactly_when_every_result_fits(options, value):
    validate_integers(
        convolve([value // 2, value - value // 2], [1, 1], **options),
        product([value // 2, value - value // 2], [1, 1]),
    )
    validate_integers(convolve([value, 1], [-1], **options), {0: -value, 1: -1})


def test_thousands_of_bits(options):
    rng = random.Random(3)
    a, b = ([rng.getrandbits(bits) - 2 ** (bits - 1) for bits in (2500, 3, 1100)] for _ in range(2))
    validate_integers(convolve(a, b, **options), product(a, b))


def test_cancellation(options):
    big = 3**90
    validate_integers(convolve([big] * 500, [1, -1], **options), {0: big, 500: -big})
    row = [math.comb(80, i) for i in range(81)]
    alternating = [x * (-1) ** i for i, x in enumerate(row)]
    validate_integers(convolve(row, alternating, **options), {2 * i: x for i, x in enumerate(alternating)})


def test_wide_operands_with_a_narrow_window(options):
    result = convolve([2**200, 2**200 + 1], [1, -1], window=(1, 2), **options)
    validate_integers(result, {1: 1})


def test_the_whole_range_of_indices(options):
    for a, b in [
        ({1 - LIMIT: 2, LIMIT - 1: 3}, {0: 5}),
        ({1 - LIMIT: 2, 2 - LIMIT: 3}, {LIMIT - 2: 5, LIMIT - 1: -7}),
        ({LIMIT // 2 - 1: 2, LIMIT // 2: 3}, {LIMIT // 2 - 3: 1, LIMIT // 2 - 1: 1}),
    ]:
        validate_integers(convolve(a, b, **options), product(a, b))
    if options["method"] != "fft":
        a = {1 - LIMIT // 2: 2, 0: 1, 1: -4, LIMIT // 2 - 1: 3}
        validate_integers(convolve(a, a, **options), product(a, a))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_result_index_out_of_range_is_refused(options, sign):
    a = {0: 1, sign * LIMIT // 2: 1}
    with pytest.raises(ValueError, match=r"2\*\*62"):
        convolve(a, a, **options)
    assert convolve(a, a, window=(1 - LIMIT, LIMIT), **options).to_dict() == {0: 1, sign * LIMIT // 2: 2}


@pytest.mark.parametrize("modulus", [2, 6, 2**32, 10**9 + 7, 2**63 - 1, 2**63, 2**64, 2**64 + 1, 10**50])
def test_modulus(options, modulus):
    a = [modulus - 1, -1, modulus, 2**130 + 7, -(2**63), 3]
    b = [modulus + 1, modulus // 2, -5]
    validate_integers(convolve(a, b, modulus=modulus, **options), product(a, b), modulus)
    validate_integers(convolve([modulus, -modulus], b, modulus=modulus, **options), {})


def test_modulus_window_and_threshold_on_every_backend(backend):
    a, b = [2**70, -3, 11], [5, 2**64 + 1, -1]
    truth = {i: x for i, x in product(a, b).items() if 1 <= i < 4}
    for modulus in 97, 2**64 + 13:
        result = convolve(a, b, backend=backend, modulus=modulus, window=(1, 4), threshold=20)
        validate_integers(result, truth, modulus, 20)


def test_an_entry_at_the_threshold_is_returned(options):
    for scale, sign in itertools.product([1, 2**53 + 1, 2**100], [1, -1]):
        a = [sign * (5 * scale + offset) for offset in (-1, 0, 1)]
        assert list(convolve(a, [1], threshold=5 * scale, **options).to_dict()) == [1, 2]
    assert convolve([1, 2, 3], [1], threshold=1.5, **options).to_dict() == {1: 2, 2: 3}
    assert convolve([1, 2, 3], [1], threshold=10**400, **options).to_dict() == {}
