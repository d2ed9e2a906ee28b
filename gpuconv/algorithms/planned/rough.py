"""The time of a planned product from its sizes alone, for use before its operands are read."""

from typing import Any

import numpy as np

from ...dispatch.machine import Machine
from ...dispatch.prices import TIMES_PEELING


def rough_nanoseconds(
    machine: Machine, method: str, m: Any, n: Any, span: Any, width: Any, is_hopeful: bool
) -> Any:
    """Return the time for m by n terms of one word, of whose `span` only a window of `width` is wanted.

    If `is_hopeful`, the result is taken to have as few terms as it can, and else as many. Any of the
    numbers may be arrays.
    """
    least: Any = np.minimum if isinstance(m, np.ndarray) or isinstance(n, np.ndarray) else min
    pairs = least(1.0 * m * n, 1.0 * width * least(m, n))
    terms = least(m + n if is_hopeful else 1.0 * m * n, span)
    times = []
    if method in ("auto", "direct"):
        # At best, a window in the middle holds its share of the pairs.
        pairs = least(pairs, 2.0 * m * n * width / (span + 1)) if is_hopeful else pairs
        work = {"direct_call": 1, "direct_input": m + n, "direct_dense_pair": pairs}
        times.append(machine.nanoseconds(work | {"direct_term": least(terms, width)}))
    if method in ("auto", "fft"):
        entries = terms if is_hopeful and method == "fft" else span  # a common stride is taken out
        work = {"fft_call": 1, "fft_input": m + n, "fft_transform": 3.0 * entries, "fft_entry_word": entries}
        times.append(machine.nanoseconds(work | {"fft_term": terms}))
    if method not in ("direct", "fft"):
        passes = TIMES_PEELING.get(method, 1)
        work = {"peel_call": 1, "peel_transform": 3.0 * terms * passes, "peel_term": 1.0 * terms * passes}
        times.append(machine.nanoseconds(work))
    time = times[0]
    for other in times[1:]:
        time = least(time, other)
    return time
