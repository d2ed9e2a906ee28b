"""An error that is planted in a transform of integers never reaches the result, even if 2^64 divides it."""

import shutil

import numpy as np
import pytest

from gpuconv import convolve, convolve_batch
from gpuconv.algorithms.methods import METHODS
from gpuconv.backends import host_library
from gpuconv.backends.sources import KERNEL_DIRECTORY

from ..differential.exact import integer_product
from ..differential.validate import validate_integers
from ..simulator.build import host_module

# It stands between the inverse transform of a row and the joining of its digits, and is told what to do by
# the environment. The planes hold `length` times each digit.
PLANTER = """
    const std::string fault = getenv("PLANTED");
    const i64 entry = atof(getenv("PLANTED_AT")) * (span - 3), top = outputs - 1;
    const auto spoil = [&](i64 digit, i64 at, double error) {
        Four& four = planes[digit][at % length / 4];
        (at < length ? four.real : four.imag)[at % 4] += error * length;
    };
    const i64 digit_of_2_64 = lesser(top, 64 / digits.bits);
    if (fault == "2^64") spoil(digit_of_2_64, entry, ldexp(1, 64 - digit_of_2_64 * digits.bits));
    if (fault == "NaN") spoil(top, entry, NAN);
    if (fault == "no moments") spoil(0, entry, 1), spoil(0, entry + 1, -2), spoil(0, entry + 2, 1);
"""
JOINING = "    const Joiner joiner("
FLOOR_OF_NORMS = "a_l2 = greater(a_l2, 1.0);\n    b_l2 = greater(b_l2, 1.0);"


@pytest.fixture(scope="module")
def planted_kernel(tmp_path_factory):
    kernels = shutil.copytree(KERNEL_DIRECTORY, tmp_path_factory.mktemp("planted") / "kernels")
    header = kernels / "host/integer_rows.hpp"
    source = header.read_text()
    assert source.count(JOINING) == source.count(FLOOR_OF_NORMS) == 1
    skippable_floor = f'if (strcmp(getenv("PLANTED"), "zero norm")) {{ {FLOOR_OF_NORMS} }}'
    source = source.replace(FLOOR_OF_NORMS, skippable_floor)
    header.write_text(source.replace(JOINING, PLANTER + JOINING))
    sources = [kernels / "row_products.cu", kernels / "host/module.cpp"]
    return host_module(kernels, sources, ("-O0", "-fvisibility=hidden"))["multiply_integer_rows"]


@pytest.fixture
def plant(planted_kernel, monkeypatch):
    monkeypatch.setitem(host_library.host_functions(), "multiply_integer_rows", planted_kernel)

    def plant_at(fault, share=0):
        monkeypatch.setenv("PLANTED", fault)
        monkeypatch.setenv("PLANTED_AT", str(share))

    return plant_at


def test_the_rows_of_the_host_see_each_planted_error(plant):
    rng = np.random.default_rng(0)
    # One word, two words, and residues of entries of one, two and three words.
    for bits, modulus in (5, None), (25, None), (45, None), (9, 257), (30, 998_244_353), (62, 2**63 - 25):
        a, b = rng.integers(-(2**bits), 2**bits, (2, 700))
        truth = integer_product(*(dict(enumerate(x.tolist())) for x in (a, b)))
        for fault in "none", "2^64", "NaN", "no moments":
            for share in 0, 0.3, 0.8, 1:
                plant(fault, share)
                result = convolve(a, b, method="fft", backend="cpu", modulus=modulus)
                validate_integers(result, truth, modulus)
                # A result of one word has no bit that an error of 2^64 in a sound digit could change.
                is_harmless = fault == "none" or (fault, bits) == ("2^64", 25)
                assert bool(result.report.retries) != is_harmless, (bits, modulus, fault, share)


@pytest.mark.parametrize("modulus", [None, 2**63 - 25])
def test_the_check_alone_stops_digits_that_are_too_wide(plant, modulus):
    """Without the floor under the norms, a row of zeros lets the other go uncut."""
    plant("zero norm")
    a, zeros = np.full(1025, 0x3CC0 << 48), np.zeros(1024, np.int64)
    for result in (
        convolve(a, zeros, modulus=modulus),
        convolve_batch([a], [zeros], modulus=modulus, backend="cpu")[0],
    ):
        assert result.nnz == 0 and result.report.retries


@pytest.mark.usefixtures("planned")
@pytest.mark.parametrize("method", METHODS)
def test_the_final_check_sees_an_error_of_two_to_the_64(backend, method, monkeypatch):
    honest = METHODS[method]

    def faulty_at_first(run, problem, schedule):
        terms = honest(run, problem, schedule)
        if schedule.attempt:
            return terms
        values = run.backend.download(terms.values).copy()
        values[1, 1] ^= np.uint64(1)
        return terms._replace(values=run.backend.upload(values))

    monkeypatch.setitem(METHODS, method, faulty_at_first)
    a, b = {0: 2**50 + 1, 1: -7, 5: 2**40}, {0: 2**45, 2: 3}
    result = convolve(a, b, method=method, backend=backend, seed=1)
    validate_integers(result, integer_product(a, b))
    assert result.report.retries == 1
