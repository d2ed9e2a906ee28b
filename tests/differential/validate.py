"""Whether a result keeps every promise of docs/guide/accuracy.md."""

import math
from fractions import Fraction

import numpy as np

from .exact import Exact, in_units

UNIT = Fraction(1, 2**53)
LEAST_RELATIVE = Fraction(1e-280)  # rtol holds down to here


class WrongResult(AssertionError):
    pass


class OutsideBound(AssertionError):
    pass


def require(condition, message, error=WrongResult):
    if not condition:
        raise error(message)


def validate_form(result):
    indices = result.indices
    require(indices.dtype == np.int64 and (indices[1:] > indices[:-1]).all(), "indices are not increasing")
    require(len(indices) == len(result.values) == result.nnz, "sizes differ")
    require((result.values != 0).all(), "a zero is stored")


def validate_integers(result, truth, modulus=None, threshold=None):
    validate_form(result)
    if modulus:
        truth = {i: x % modulus for i, x in truth.items()}
    if modulus or threshold:
        truth = {i: x for i, x in truth.items() if x and abs(x) >= (threshold or 0)}
    found = result.to_dict()
    if found != truth:
        index = min(i for i in found.keys() | truth.keys() if found.get(i) != truth.get(i))
        raise WrongResult(f"index {index} has {found.get(index, 0):#x}, not {truth.get(index, 0):#x}")
    fits = min(truth.values(), default=0) >= -(2**63) and max(truth.values(), default=0) < 2**63
    require(result.values.dtype == (np.int64 if fits else object), f"the type is {result.values.dtype}")
    require(result.report.error_bound == 0, "integers have an error bound")


def validate_floats(
    result,
    truth,
    scale,
    *,
    non_negative=False,
    threshold=None,
    atol=None,
    rtol=None,
    rounding=0,
    cropped_peak=0,
):
    """`scale` is what the default atol is 1e-12 of. `rounding` is allowed beyond a default atol."""
    validate_form(result)
    info, bound = np.finfo(result.values.dtype), result.report.error_bound
    is_narrow = info.bits < 64
    eps = Fraction(float(info.eps)) if is_narrow else 0
    tiny = 3 * Fraction(max(float(info.smallest_subnormal), 2.0**-126) if is_narrow else 2.0**-1072)
    peak = max(truth.peak, cropped_peak)
    promised = Fraction(atol) if atol else (Fraction(threshold) / 10**6 if threshold else scale / 10**12)
    if not atol:
        promised += rounding + (2 * UNIT * peak if threshold else 0)
    require(
        bound <= promised + eps * (peak + promised) + tiny,
        f"the bound {bound} is above the {float(min(promised, 10**308))} that was promised", OutsideBound,
    )  # fmt: skip
    found = result.to_dict()
    require(found.keys() <= truth.support, "an entry lies outside the true support")
    require(
        not non_negative or (result.values.real >= 0).all(), "non-negative operands gave a negative entry"
    )
    if threshold and found:
        least = np.abs(result.values.astype(complex)).min()
        require(least >= threshold * (1 - eps - 8 * UNIT) - tiny, f"{least} is below the threshold")
    relative = rtol and Fraction(rtol) + eps + (8 * UNIT if threshold else 0)
    floor = tiny / eps if is_narrow else LEAST_RELATIVE
    _validate_entries(found, truth, bound, threshold and max(Fraction(threshold), tiny), relative, floor)


def _validate_entries(found, truth, bound, threshold, relative, floor):
    shift = max(truth.shift, 1074)
    up = shift - truth.shift
    bound, threshold, floor = (math.ceil(Fraction(x or 0) * 2**shift) for x in (bound, threshold, floor))
    for index in truth.support:
        real, value = truth.real.get(index, 0) << up, found.get(index)
        imag = truth.imag.get(index, 0) << up
        if value is None and threshold:
            require(
                _compare(real, imag, threshold) < 0, f"index {index} reaches the threshold and is missing"
            )
            continue
        value = value or 0.0
        error = in_units(value.real, shift) - real, (in_units(value.imag, shift) if value.imag else 0) - imag
        if _compare(*error, bound) > 0:
            raise OutsideBound(f"index {index} has {value}, not {real / 2**shift} + {imag / 2**shift}j")
        if relative and real >= floor and abs(error[0]) * relative.denominator > real * relative.numerator:
            raise OutsideBound(f"index {index} has {value}, not within rtol of {real / 2**shift}")


def _compare(real, imag, size):
    """Has the sign of |real + i imag| - size."""
    return real * real + imag * imag - size * size if imag else abs(real) - size


def validate_product(result, a, b, **accuracy):
    """A float result of `convolve(a, b, **accuracy)`."""
    x, y = Exact.of(a), Exact.of(b)
    validate_floats(
        result, x * y, x.l2 * y.l2, non_negative=x.is_non_negative and y.is_non_negative, **accuracy
    )


def power_scale(base, n):
    return base.l2**2 * base.l1 ** (n - 2) if n >= 2 else base.l2**n


def validate_power(result, a, n, **accuracy):
    """A float result of `power(a, n, **accuracy)`."""
    base = Exact.of(a)
    scale = power_scale(base, n)
    rounding = 32 * n * UNIT * scale
    validate_floats(result, base**n, scale, non_negative=base.is_non_negative, rounding=rounding, **accuracy)
