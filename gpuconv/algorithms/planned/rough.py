"""The time of a planned product from its sizes alone, for estimates that must not read the operands.

product.py uses it, and so do the paths that would hand products on to a plan.
"""

from functools import reduce
from typing import Any

import numpy as np

from ...dispatch.machine import Machine
from ...dispatch.prices import TIMES_PEELING


def rough_nanoseconds(
    machine: Machine, method: str, m: Any, n: Any, span: Any, width: Any, is_optimistic: bool
) -> Any:
    """Estimate the time for m by n terms of one word, where a window of `width` out of `span` is wanted.

    For "auto" it is the time of the quickest method. If `is_optimistic`, the result is taken to have as few
    terms as it can, and otherwise as many. The numbers may be arrays, with an entry for each of many rows.
    """
    minimum: Any = np.minimum if isinstance(m, np.ndarray) or isinstance(n, np.ndarray) else min
    # Multiplying by a float keeps arrays of integers from overflowing.
    pairs = minimum(1.0 * m * n, 1.0 * width * minimum(m, n))
    terms = minimum(m + n if is_optimistic else 1.0 * m * n, span)
    times = []
    if method in ("auto", "direct"):
        if is_optimistic:  # at best, a window in the middle holds only its share of the pairs
            pairs = minimum(pairs, 2.0 * m * n * width / (span + 1))
        work = {
            "direct_call": 1,
            "direct_input": m + n,
            "direct_dense_pair": pairs,
            "direct_term": minimum(terms, width),
        }
        times.append(machine.nanoseconds(work))
    if method in ("auto", "fft"):
        # At best, taking out a common stride leaves a span with no gaps.
        entries = terms if is_optimistic and method == "fft" else span
        work = {
            "fft_call": 1,
            "fft_input": m + n,
            "fft_transform": 3.0 * entries,
            "fft_entry_word": entries,
            "fft_term": terms,
        }
        times.append(machine.nanoseconds(work))
    if method not in ("direct", "fft"):
        slowdown = TIMES_PEELING.get(method, 1)
        work = {"peel_call": 1, "peel_transform": 3.0 * terms * slowdown, "peel_term": 1.0 * terms * slowdown}
        times.append(machine.nanoseconds(work))
    return reduce(minimum, times)
