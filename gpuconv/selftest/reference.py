"""Python's own arithmetic, which the self-test's cases take as the truth, and comparisons with it."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

from ..containers.vector import SparseVector
from ..report import Report
from .operands import Polynomial

_UNIT = 1 << 200  # every float of the cases is a whole multiple of its reciprocal


class Mismatch(Exception):
    """A backend gave a wrong answer."""


def require(holds: bool, fault: str) -> None:
    """Raise `Mismatch` with the message `fault`, unless the condition holds."""
    if not holds:
        raise Mismatch(fault)


def product(a: Polynomial, b: Polynomial) -> Polynomial:
    """Return the non-zero terms of a * b, by a loop over all pairs. It is exact for ints and Fractions."""
    sums: Polynomial = defaultdict(int)
    for i, x in a.items():
        for j, y in b.items():
            sums[i + j] += x * y
    return {index: value for index, value in sums.items() if value}


def float_product(a: Polynomial, b: Polynomial, window: tuple[int, int] | None = None) -> Polynomial:
    """Return the exact product of two operands of real floats, as Fractions, within `window` if given.

    The window is [low, high). Every value must be a whole multiple of 2^-200, or it is cut to one.
    """
    whole = ({i: int(x * _UNIT) for i, x in operand.items() if x} for operand in (a, b))
    sums = within(product(*whole), window) if window else product(*whole)
    return {index: Fraction(value, _UNIT**2) for index, value in sums.items()}


def within(terms: Polynomial, window: tuple[int, int]) -> Polynomial:
    """Return the terms whose indices lie in the window [low, high)."""
    low, high = window
    return {index: value for index, value in terms.items() if low <= index < high}


def require_equal(found: dict[Any, Any], expected: dict[Any, Any]) -> None:
    """Raise `Mismatch`, naming the first entry that differs, unless the two dicts are equal."""
    for index in sorted(found.keys() | expected.keys()):
        if found.get(index) != expected.get(index):
            raise Mismatch(f"entry {index} is {found.get(index)}, not {expected.get(index)}")


def require_close(result: SparseVector, expected: Polynomial, most_bound: float) -> None:
    """Raise `Mismatch` unless a float result is within its own reported error bound of `expected`.

    That bound must be at most `most_bound`, and the result must have no index that `expected` lacks. An
    expected value is an exact real, or a tuple of exact real and imaginary parts.
    """
    found, bound = result.to_dict(), report_of(result).error_bound
    require(bound <= most_bound, f"the error bound is {bound}, above {most_bound}")
    require(found.keys() <= expected.keys(), "an entry lies outside the true support")
    for index, value in expected.items():
        entry = found.get(index, 0)
        real, imag = value if isinstance(value, tuple) else (value, 0)
        error = math.hypot(Fraction(entry.real) - real, Fraction(entry.imag) - imag)
        require(error <= bound, f"entry {index} is off by {error}, beyond the bound of {bound}")


def report_of(result: SparseVector) -> Report:
    """Return a result's record of how it was computed: its method, backend, paths and error bound.

    The result must come from a call, as a vector that was built by hand has none.
    """
    assert result.report is not None
    return result.report


def default_atol(a: Polynomial, b: Polynomial) -> float:
    """Return 1e-12 ‖a‖₂ ‖b‖₂, the absolute error that a product of floats is allowed by default."""
    return 1e-12 * math.hypot(*map(abs, a.values())) * math.hypot(*map(abs, b.values()))
