"""The messages with which plan.py refuses a product. Each gives the size of the work, and what to try."""

import math

from ...dispatch.memory import Memory
from ...dispatch.path import Declined
from ...dispatch.patience import NANOSECONDS_PER_DAY
from ...errors import in_bytes
from .model import ProductSize


def _refusal(message: str, least_memory: float = math.inf) -> Declined:
    """Return a `Declined` whose message goes to the user as is. `least_memory` is a limit that would do."""
    return Declined(message, least_memory, is_refusal=True)


def _subject(method: str) -> str:
    """Return what a message calls the product, which names the method if the caller chose one."""
    return "this product" if method == "auto" else f"this product by method={method!r}"


def result_too_large(size: ProductSize, needed: int, free: int) -> Declined:
    """Return the refusal for a result that takes `needed` bytes to assemble, where only `free` are free."""
    return _refusal(
        f"the result has about {size.terms_in_window:.3g} terms, and assembling it needs "
        f"{in_bytes(needed)}, but {in_bytes(free)} are free. Use a window, or convolve_pieces"
    )


def too_long(method: str, size: ProductSize, nanoseconds: float) -> Declined:
    """Return the refusal for a product that would take too long, which gives its time in days."""
    if method == "auto":
        advice = " by any method that fits in memory. Try a narrower window, or a modulus"
    else:
        advice = ". Try method='auto'"
    return _refusal(
        f"{_subject(method)}, with {size.pairs:.3g} pairs of terms and a span of {size.span:,}, would "
        f"take about {nanoseconds / NANOSECONDS_PER_DAY:,.1f} days{advice}"
    )


def too_little_memory(method: str, size: ProductSize, needed: float, memory: Memory) -> Declined:
    """Return the refusal for a product that needs `needed` bytes of working memory, and cannot have them.

    If only the caller's `memory_limit` is in the way, it names the least limit that would do. If the need is
    over half of the free memory, or there is no limit, it says what is needed and what is free.
    """
    least = math.ceil(needed) + 1
    if memory.limit is not None and memory.limit < least <= memory.free / 2:
        return _refusal(
            f"memory_limit={memory.limit} is too small for {_subject(method)}; the least that would do is "
            f"memory_limit={least} ({math.ceil(10 * least / 2**20) / 10} MiB)",
            least,
        )
    advice = "" if method == "auto" else ". Try method='auto'"
    return _refusal(
        f"{_subject(method)}, with a span of {size.span:,}, needs at least {in_bytes(least)} of working "
        f"memory. That may be half of what is free, and {in_bytes(memory.free)} are free{advice}"
    )
