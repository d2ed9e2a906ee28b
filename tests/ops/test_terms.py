"""Sums of runs, selections and wide products, at the edges of tiles and of words."""

import itertools
import random

import numpy as np
import pytest

from gpuconv.backends import TILE, make_backend
from gpuconv.ops.limbs import to_limbs, to_python_ints
from gpuconv.ops.pairs import Band
from gpuconv.ops.terms import Terms, coalesce, keep_flagged, sort


def terms_on(backend, indices, numbers, limbs):
    return Terms(backend.upload(np.array(indices)), backend.upload(to_limbs(numbers, limbs)))


def listed(backend, terms):
    indices, values = map(backend.download, terms)
    return list(zip(indices.tolist(), to_python_ints(values).tolist(), strict=True))


@pytest.mark.parametrize("limbs", [1, 3])
def test_runs_of_any_length_are_summed_and_the_list_is_left_alone(backend, limbs):
    backend, rng = make_backend(backend), random.Random(1)
    lengths = [1, 7, 8, 9, 63, 64, 65, 513, TILE - 730, TILE, 1, 2 * TILE + 5, 3, TILE - 9, 1]
    runs = [[rng.getrandbits(64 * limbs - 15) - 2 ** (64 * limbs - 16) for _ in range(n)] for n in lengths]
    runs[11][-1] -= sum(runs[11])
    pairs = [(index, number) for index, run in enumerate(runs) for number in run]
    rng.shuffle(pairs)
    terms = terms_on(backend, *zip(*pairs, strict=True), limbs)
    expected = [(index, sum(run)) for index, run in enumerate(runs) if index != 11]
    assert listed(backend, coalesce(backend, terms, span=len(runs))) == expected
    assert listed(backend, terms) == pairs


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 1])
def test_selection_keeps_the_order(backend, share):
    backend, count = make_backend(backend), 2 * TILE + 70
    keep = np.random.default_rng(2).random(count) < share
    indices, values = terms_on(backend, range(5, count + 5), range(0, -count, -1), 3)
    for given, first in ((indices, 5), (None, 0)):
        kept = keep_flagged(backend, given, values, backend.upload(keep.view(np.uint8)))
        assert listed(backend, kept) == [(first + i, -i) for i in np.flatnonzero(keep).tolist()]


@pytest.mark.parametrize(("a_limbs", "b_limbs", "limbs"), [(1, 4, 5), (3, 2, 9), (6, 6, 7), (140, 130, 270)])
def test_wide_products_carry_and_wrap(backend, a_limbs, b_limbs, limbs):
    backend, half = make_backend(backend), 2 ** (64 * limbs - 1)
    a, b = (
        [-(2**bits), 2**bits - 1, -1, 0, 1, random.Random(bits).getrandbits(bits)]
        for bits in (64 * a_limbs - 1, 64 * b_limbs - 1)
    )
    band = Band(
        backend,
        terms_on(backend, range(0, 36, 6), a, a_limbs),
        terms_on(backend, range(6), b, b_limbs),
        0,
        36,
    )
    expected = [(x * y + half) % (2 * half) - half for x, y in itertools.product(a, b)]
    assert listed(backend, band.products(limbs)) == list(enumerate(expected))


@pytest.mark.parametrize("span", [2**16, 2**16 + 1, 2**32, 2**32 + 1])
def test_a_known_span_leaves_the_order_as_it_is(backend, span):
    backend, indices = make_backend(backend), [span - 1, 0, span // 2, 1, span - 1, span - 2]
    terms = sort(backend, terms_on(backend, indices, range(6), 1), span)
    assert listed(backend, terms) == sorted(zip(indices, range(6), strict=True))
