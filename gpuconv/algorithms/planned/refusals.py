"""The messages for work that cannot be done. Each gives the size, and what to try."""

import math

from ...dispatch.memory import Memory
from ...dispatch.path import Declined
from ...dispatch.patience import NANOSECONDS_PER_DAY
from ...errors import in_bytes
from .model import ProductSize


def _refusal(message: str, least_memory: float = math.inf) -> Declined:
    return Declined(message, least_memory, is_refusal=True)


def _subject(method: str) -> str:
    return "this product" if method == "auto" else f"this product by method={method!r}"


def result_too_large(product_size: ProductSize, size: int, free: int) -> Declined:
    return _refusal(
        f"the result has about {product_size.terms_in_window:.3g} terms, and assembling it needs "
        f"{in_bytes(size)}, but {in_bytes(free)} are free. Use a window, or convolve_pieces"
    )


def too_long(method: str, product_size: ProductSize, nanoseconds: float) -> Declined:
    advice = ". Try method='auto'"
    if method == "auto":
        advice = " by any method that fits in memory. Try a narrower window, or a modulus"
    return _refusal(
        f"{_subject(method)}, with {product_size.pairs:.3g} pairs of terms and a span of {product_size.span:,}, would "
        f"take about {nanoseconds / NANOSECONDS_PER_DAY:,.1f} days{advice}"
    )


def too_little_memory(method: str, product_size: ProductSize, needed: float, memory: Memory) -> Declined:
    least = math.ceil(needed) + 1
    if memory.limit is not None and memory.limit < least <= memory.free / 2:
        return _refusal(
            f"memory_limit={memory.limit} is too small for {_subject(method)}; the least that would do is "
            f"memory_limit={least} ({math.ceil(10 * least / 2**20) / 10} MiB)",
            least,
        )
    advice = "" if method == "auto" else ". Try method='auto'"
    return _refusal(
        f"{_subject(method)}, with a span of {product_size.span:,}, needs at least {in_bytes(least)} of working "
        f"memory. That may be half of what is free, and {in_bytes(memory.free)} are free{advice}"
    )
