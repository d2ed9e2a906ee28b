"""The cache of small products gives what the dispatcher gives."""

from dataclasses import replace

import numpy as np
import pytest

from gpuconv import SparseVector, convolve
from gpuconv.api.small import convolve_small
from gpuconv.paths import forcing

RNG = np.random.default_rng(0)
OPERANDS = [
    np.array([0.0, 1.5, -2, 0]),
    np.arange(700) % 7 - 3,
    np.arange(700) % 7 / 8,
    RNG.random(300),
    RNG.random(200) + 1j * RNG.random(200),
    SparseVector(np.arange(30) ** 5, np.arange(1, 31) * 1j),
    RNG.integers(-(2**40), 2**40, 500),
    RNG.integers(1, 99, 7000),
    SparseVector(np.arange(-9, 30) ** 7, np.arange(1, 40)),
    SparseVector(np.arange(40) ** 8, np.arange(1, 41) / 4, 40**8),
    SparseVector(RNG.choice(900, 30, replace=False), RNG.random(30)),
]
OPTIONS = [
    {},
    {"seed": 1},
    {"window": (3, 400)},
    {"threshold": 2.0},
    {"atol": 1e-6},
    {"threshold": 1e-9},
    {"memory_limit": 1 << 30},
    {"method": "direct", "delta": 1e-20},
    {"workers": 1, "backend": "cpu", "k": 5},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("number", range(len(OPERANDS)))
def test_it_equals_the_dispatcher(number, options):
    a = OPERANDS[number]
    with forcing():  # nothing, but the cache then stands aside
        assert convolve_small(a, a, options) is None
        chosen = convolve(a, a, **options)
    cached = convolve_small(a, a, options)
    if cached is None:
        assert "plan" in chosen.report.times or options.get("method") == "direct"  # which takes long
        return
    assert (cached, cached.length, cached.dtype) == (chosen, chosen.length, chosen.dtype)
    assert replace(cached.report, times={}) == replace(chosen.report, times={})


def test_it_leaves_the_rest_to_the_dispatcher():
    assert convolve(np.array([2**62, 1]), np.array([4])).to_dict() == {0: 2**64, 1: 4}
    assert convolve(np.array([1.0, 2, 3])[::-1], np.array([2])).to_dict() == {0: 6, 1: 4, 2: 2}
    assert convolve([5, 6], [7], modulus=4).to_dict() == {0: 3, 1: 2}
    with pytest.raises(ValueError, match="NaN"):
        convolve(np.array([1, np.nan]), np.ones(2))
    with pytest.raises(ValueError, match="modulus needs integer"):
        convolve([1.0], [2.0], modulus=5)


@pytest.mark.parametrize(
    ("good", "bad"), [({"seed": 1}, {"seed": True}), ({"window": (0, 1)}, {"window": (0, True)})]
)
def test_an_equal_option_of_another_type_is_still_checked(good, bad):
    assert convolve([1], [2], **good).to_dict() == {0: 2}
    with pytest.raises(TypeError):
        convolve([1], [2], **bad)


@pytest.mark.parametrize("options", OPTIONS[:7], ids=str)
def test_an_option_adds_few_python_calls(count_calls, options):
    a = OPERANDS[3]
    assert count_calls(lambda: convolve(a, a, **options)) <= 22


def test_a_whole_float_is_an_integer_option():
    a = RNG.integers(1, 99, 10_000)
    assert np.array_equal(convolve(a, a, workers=2.0, memory_limit=1e9).to_dense(), np.convolve(a, a))
