"""Integers that are zero, of one term, constant, alternating, or at the ends of int64, on every path."""

import random
from itertools import product

import numpy as np
import pytest

from gpuconv import convolve, convolve_all, convolve_batch, convolve_nd, convolve_pieces, correlate, power

from ..differential.degenerate import LEAST, MOST, PATTERNS, VALUES
from ..differential.exact import integer_product
from ..differential.validate import validate_integers
from ..oracle import METHODS

MODULI = [None, 2, 998_244_353, 2**63 - 25, 2**64 + 13]


def operands(size, values):
    rng = random.Random(size)
    distinct = {tuple(make(rng, size, x)) for make, x in product(PATTERNS.values(), values)}
    return [np.array(entries, np.int64) for entries in sorted(distinct)]


def exact(a, b):
    return integer_product(*({i: x for i, x in enumerate(z.tolist()) if x} for z in (a, b)))


@pytest.mark.parametrize("modulus", MODULI)
def test_a_row_of_zeros_leaves_nothing_of_the_other(modulus):
    zeros, options = np.zeros(1024, np.int64), {"modulus": modulus} if modulus else {}
    randoms = np.random.default_rng(0).integers(LEAST, MOST, (30, 1025))
    for a in *operands(1025, VALUES), *randoms:
        for result in (
            convolve(a, zeros, **options),
            convolve(zeros, a, method="fft", **options),
            correlate(a, zeros, **options),
            convolve_all([a, zeros], **options),
            convolve_all([a, a, zeros], **options),
            convolve_nd([a], [zeros], **options),
        ):
            assert (result.nnz, result.report.retries) == (0, 0)
        assert not list(convolve_pieces(a, zeros, **options))
    rows = convolve_batch(randoms, [zeros] * 29 + [[1]], **options)
    assert (rows.indptr[29], rows.report.retries) == (0, 0)
    validate_integers(rows[29], exact(randoms[29], np.ones(1, np.int64)), modulus)


@pytest.mark.parametrize("modulus", MODULI)
def test_every_pair_of_long_rows(modulus):
    pairs = list(product(operands(520, (1, LEAST)), operands(513, (-1, VALUES[-1]))))
    rows = convolve_batch(*zip(*pairs, strict=True), modulus=modulus, backend="cpu")
    assert rows.report.retries == 0
    for row, (a, b) in zip(rows, pairs, strict=True):
        validate_integers(row, exact(a, b), modulus)
        assert (alone := convolve(a, b, modulus=modulus, backend="cpu")) == row
        assert alone.report.retries == 0


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("host", ["cpu", "numpy"])
def test_every_pair_of_short_rows_by_every_method(host, method):
    options = {"backend": host, "method": method, "seed": 1}
    shorts = operands(7, (LEAST,) if host == "numpy" else (1, LEAST, MOST))
    for a, b in product(shorts, shorts):
        validate_integers(convolve(a, b, **options), exact(a, b))
    for a in shorts:
        validate_integers(power(a, 3, **options), integer_product(exact(a, a), dict(enumerate(a.tolist()))))


@pytest.mark.usefixtures("cupy")
@pytest.mark.parametrize("method", ["auto", "fft", "peel"])
def test_every_pair_on_a_gpu(method):
    pairs = list(product(operands(7, (LEAST,)), operands(5, (MOST,))))
    rows = convolve_batch(*zip(*pairs, strict=True), backend="cuda", method=method, seed=1)
    for row, (a, b) in zip(rows, pairs, strict=True):
        validate_integers(row, exact(a, b))
