"""The shortcut for small products gives what the engine gives, or declines."""

import random

import numpy as np
import pytest

from gpuconv import SparseVector, convolve
from gpuconv.api.small import MOST_PAIRS

from ..differential.judge import judge_integers, judge_product
from ..oracle import product


def on_cpu(a, b, **options):
    """The result, and whether the shortcut gave it."""
    result = convolve(a, b, backend="cpu", **options)
    return result, "prepare" not in result.report.times


def test_random_integers():
    for seed in range(300):
        rng = random.Random(seed)
        reach, peak = rng.choice([5, 300, 2**61 - 1]), rng.choice([1, 100, 2**27])
        a, b = (
            {
                rng.randint(-reach, reach): rng.choice([-1, 1]) * rng.randint(1, peak)
                for _ in range(rng.randint(1, 60))
            }
            for _ in range(2)
        )
        result, is_short = on_cpu(a, b, seed=seed)
        judge_integers(result, product(a, b))
        assert is_short


def test_random_floats():
    rng = np.random.default_rng(1)
    for _ in range(150):
        a, b = (rng.choice([0, 0.1, -0.1, 1e-9, rng.random()], rng.integers(1, 40)) for _ in range(2))
        a[0], b[-1] = 2.0 ** rng.integers(-380, 380), 0.1
        result, is_short = on_cpu(a, b)
        judge_product(result, a, b)
        assert is_short


@pytest.mark.parametrize("step", [0.99, 1.01, -0.49])
def test_its_float_bound_when_every_addition_rounds_one_way(step):
    a, b = np.array([1.0] + [step * 2.0**-53] * 89), np.ones(90)
    result, is_short = on_cpu(a, b)
    judge_product(result, a, b)
    assert is_short


def test_around_the_overflow_of_a_word():
    for size in 1, 2, 7:
        root = int((2**63 / size) ** 0.5)
        for value in root * 9 // 10, root - 1, root, root + 1:
            for sign in 1, -1:
                a, b = [value] * size, [sign * value] * size
                judge_integers(on_cpu(a, b)[0], product(a, b))
    judge_integers(on_cpu([-(2**63)], [-1, 1])[0], {0: 2**63, 1: -(2**63)})


def test_around_its_size_limit():
    for size, expected in (MOST_PAIRS // 2, True), (MOST_PAIRS // 2 + 1, False):
        a = list(range(1, size + 1))
        result, is_short = on_cpu(a, [2, -1])
        assert (result.to_dict(), is_short) == (product(a, [2, -1]), expected)


@pytest.mark.parametrize("a", [[1e-200, 1e-150], [1e150, 1.0], [0.0, 0.0], np.float32([0.1]), [1j]])
def test_it_declines_unusual_floats(a):
    result, is_short = on_cpu(a, a)
    judge_product(result, a, a)
    assert not is_short


def test_it_declines_a_delta_that_one_round_cannot_meet():
    result, is_short = on_cpu([1, 2], [3], delta=1e-30)
    assert (result.to_dict(), is_short) == ({0: 3, 1: 6}, False)


def test_its_result_is_an_ordinary_vector():
    result, is_short = on_cpu([0, 1, 2, 0], [3, 0])
    assert is_short
    assert result == SparseVector([1, 2], [3, 6], 5)
    assert result.length == 5
    assert not result.values.flags.writeable
    assert convolve(result, result).to_dict() == {2: 9, 3: 36, 4: 36}
