"""Exact powers of a short polynomial, term by term.

This is the NumPy specification of kernels/recurrence.cu.
"""

from ..kernel import Array, Work, kernel
from .arguments import Range, Terms


@kernel(lambda *_: Work(1, 1))
def continue_power(power: Array, base: Terms, n: int, rows: Range) -> None:
    """Fill the range `rows` of `power` with those coefficients of base^n, from the rows before them.

    The range must begin at 1 or later, so the caller fills row 0. The base a has one-word values and begins
    at index 0. The coefficients p obey the recurrence

    k a[0] p[k] = the sum over 0 < j <= k of ((n + 1) j - k) a[j] p[k - j].
    """
    (_, lead), *terms = zip(base.indices.tolist(), base.values.view("i8").ravel().tolist(), strict=True)
    first = max(rows.begin - int(base.indices[-1]), 0)
    size = 8 * power.shape[1]
    known = {k: int.from_bytes(power[k].tobytes(), "little", signed=True) for k in range(first, rows.begin)}
    for k in range(*rows):
        known[k] = sum(((n + 1) * j - k) * x * known[k - j] for j, x in terms if j <= k) // (k * lead)
        power[k].view("u1").data[:] = known[k].to_bytes(size, "little", signed=True)
