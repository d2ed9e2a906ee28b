"""Results do not depend on the caller's floating-point environment, which is left as it was."""

from fractions import Fraction

import numpy as np
import pytest

from gpuconv import SparseVector, convolve, convolve_nd, convolve_pieces, correlate, power
from gpuconv.backends import float_environment

from ..environments import DOWNWARD, FLUSHING, TO_ZERO, UPWARD, environment, get_environment
from ..oracle import product

TINY, HUGE = [1e-310, 0, 2e-310], [1e300]
SINGLES = np.float32([1e-40, 3e-40])
EACH = pytest.mark.parametrize("bits", [FLUSHING, UPWARD, DOWNWARD, TO_ZERO, FLUSHING | UPWARD])


@pytest.mark.parametrize("host", ["numpy", "cpu"])
def test_subnormals_are_not_flushed(host):
    with environment(FLUSHING):
        results = [
            convolve(TINY, HUGE, backend=host).to_dict(),
            correlate(TINY, HUGE, backend=host).to_dict(),
            next(convolve_pieces(TINY, HUGE, backend=host)).to_dict(),
            {i: x for (i,), x in convolve_nd({(0,): TINY[0], (2,): TINY[2]}, {(0,): HUGE[0]}).items()},
        ]
    exact = product([*map(Fraction, TINY)], [Fraction(HUGE[0])])
    assert results == [pytest.approx({i: float(x) for i, x in exact.items()}, rel=1e-12, abs=0)] * 4


@EACH
def test_the_same_bits_come_out(bits):
    a = np.random.default_rng(0).random(50)

    def results():
        return [convolve(a, a), convolve(a, a, method="fft", seed=1), power(a, 3, seed=1)]

    with environment(bits):
        found = results()
        assert get_environment() == bits
    assert found == results()


@EACH
def test_it_is_the_callers_between_pieces_and_after_an_error(bits):
    with environment(bits):
        assert [get_environment() for _ in convolve_pieces([0.1], [0.3])] == [bits]
        with pytest.raises(ValueError, match="NaN"):
            convolve([np.nan], [1])
        assert get_environment() == bits


def test_the_methods_of_a_vector():
    expected = SINGLES.tolist()

    def vector():
        return SparseVector([0, 1], SINGLES)

    with environment(FLUSHING):
        arrays = [vector().values, vector().to_dense(), vector().to_scipy().data, np.asarray(vector(), float)]
        terms, text = vector().to_dict(), repr(vector())
        are_equal = SparseVector([0], TINY[:1]) == SparseVector([0], TINY[2:])
    assert [array.tolist() for array in arrays] == [expected] * 4
    assert list(terms.values()) == expected and f"{expected[0]:.6g}" in text and not are_equal


def test_a_platform_that_cannot_set_it_warns(monkeypatch):
    monkeypatch.setattr(float_environment, "_c_library", lambda: None)
    with environment(UPWARD), pytest.warns(UserWarning, match="may not hold"):
        assert convolve([1, 2], [3]).to_dict() == {0: 3, 1: 6}
