"""Options: what they refuse, and what `seed`, `workers` and `delta` promise."""

import inspect
import math
import pickle
import pydoc
import random
from fractions import Fraction

import numpy as np
import pytest

from gpuconv import convolve, convolve_nd, convolve_pieces, correlate, power, sumset

from ..differential.exact import integer_product
from ..oracle import METHODS

CALLS = {
    convolve: ([1], [1]),
    convolve_pieces: ([1], [1]),
    correlate: ([1], [1]),
    power: ([1], 3),
    sumset: ([1], [1]),
    convolve_nd: ({(0,): 1}, {(0,): 1}),
}
BAD = {
    "method": ["quick", None, "FFT", ["peel"]],
    "backend": ["gpu", 0],
    "threshold": [-1, math.nan, math.inf, "1", 1j, True],
    "atol": [-1e-9, 0, math.nan],
    "rtol": [0, 1, 1e-17, -0.1, math.nan],
    "k": [-1, 2.5, "many", np.array(2.5), [3]],
    "delta": [0, 1, -0.5, math.nan, None, "small"],
    "seed": [-1, 1.5, "x", True, np.random.RandomState(0)],
    "window": [(3, 1), 5, (1, 2, 3), (0.5, 2), (None, 4), (0, math.inf), "ab", {1, 2}, (10**5000, 0)],
    "modulus": [1, 0, -7, 2.5, 1e30, "7", -(10**5000)],
    "workers": [0, -1, 1.5, True],
    "memory_limit": [0, -1, "1GB"],
    "progress": ["yes", None],
    "client": ["scheduler", object()],
}


def _random_operands(count):
    rng = random.Random(1)
    return [{rng.randrange(10**5): rng.randint(1, 99) for _ in range(count)} for _ in range(2)]


@pytest.mark.parametrize("name", BAD)
@pytest.mark.parametrize("function", CALLS)
def test_a_bad_option_is_named(function, name):
    for value in BAD[name]:
        with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
            function(*CALLS[function], **{name: value})


def test_the_kinds_of_error():
    with pytest.raises(ValueError, match=r"window=\(3, 1\) is reversed"):
        convolve([1], [1], window=(3, 1))
    with pytest.raises(ValueError, match="method must be one of 'auto', 'median'"):
        convolve([1], [1], method="quick")
    with pytest.raises(TypeError, match="k must be an integer"):
        convolve([1], [1], k="many")


@pytest.mark.parametrize("function", [convolve, convolve_pieces, correlate])
def test_a_modulus_with_floats_is_refused(function):
    with pytest.raises(ValueError, match="modulus needs integer operands, but b holds float64"):
        function([1], [1.0], modulus=7)


def test_options_as_people_hold_them():
    result = convolve(
        [1, 2, 3], [4, 5], k=1e3, memory_limit=1e9, window=np.array([1, 4]), modulus=np.uint8(200),
        threshold=np.float32(14), seed=np.int64(3), workers=np.int8(1), delta=Fraction(1, 10**400),
        progress=np.False_,
    )  # fmt: skip
    assert result.to_dict() == {2: 22, 3: 15}


def test_a_tolerance_of_zero_leaves_the_other_in_charge():
    for options in {"atol": 0, "rtol": 1e-9}, {"atol": 1e-9, "rtol": 0}, {"threshold": 0}:
        assert convolve([0.5], [0.5], **options).to_dict() == {0: 0.25}


@pytest.mark.parametrize("method", ["median", "iterative", "peel"])
def test_the_same_seed_repeats_the_run(method):
    a, b = _random_operands(30)

    def primes(seed, workers=1):
        return convolve(a, b, method=method, backend="cpu", seed=seed, workers=workers).report.primes

    assert primes(5) == primes(5, workers=3)
    assert len({primes(seed) for seed in range(4)}) > 1
    assert len({primes(None) for _ in range(6)}) > 1
    generator = np.random.default_rng(5)
    first = primes(generator)
    assert first == primes(np.random.default_rng(5))
    assert any(primes(generator) != first for _ in range(4))


@pytest.mark.parametrize("terms", [10, 30, 45, 70, 100, 200])
def test_peel_draws_other_primes_with_another_seed_at_every_size(terms):
    a, b = _random_operands(terms)
    reports = [
        convolve(a, b, method="peel", backend="cpu", k=terms**2, seed=seed).report for seed in range(6)
    ]
    assert len({frozenset(report.primes[0]) for report in reports}) >= 4


def test_no_global_random_state_is_touched():
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]  # noqa: NPY002

    before = states()
    for method in METHODS:
        convolve(*_random_operands(10), method=method, backend="cpu")
    assert states() == before


@pytest.mark.parametrize("method", ["peel", "direct", "fft"])
def test_workers_do_not_change_the_result(method):
    a, b = _random_operands(400)
    truth = integer_product(a, b)
    for workers in 1, 2, 7:
        assert convolve(a, b, method=method, backend="cpu", workers=workers).to_dict() == truth


@pytest.mark.parametrize("function", CALLS)
def test_help_shows_every_option_that_is_taken_and_no_other(function):
    shown, text = inspect.signature(function).parameters, pydoc.render_doc(function)
    assert set(BAD) - set(shown) == {
        sumset: {"threshold", "atol", "rtol", "modulus"}, convolve_nd: {"window"}
    }.get(function, set())  # fmt: skip
    for name in BAD:
        if name in shown:
            assert f"    {name}: " in text
            function(*CALLS[function], **{name: shown[name].default})
        else:
            with pytest.raises(TypeError, match=f"{function.__name__}.*unexpected keyword argument '{name}'"):
                function(*CALLS[function], **{name: None})


@pytest.mark.parametrize(
    ("module", "name"),
    [("convolve", "convolve"), ("convolve", "convolve_pieces"), ("convolve", "correlate"),
     ("nd", "convolve_nd"), ("power", "power"), ("sumset", "sumset")],
)  # fmt: skip
def test_stored_references_to_the_functions_open(module, name):
    function = pickle.loads(f"cgpuconv.api.{module}\n{name}\n.".encode())
    assert function in CALLS and function.__name__ == name
    assert pickle.loads(pickle.dumps(function)) is function
