"""Bounding a product's entries by bucket, and finding the pairs of some buckets.

This is the NumPy specification of kernels/buckets.cu.
"""

import numpy as np

from ..kernel import Array, Work, kernel


@kernel(lambda _, values, __: Work(len(values), values.shape[1] ** 4))
def bound_magnitudes(bounds: Array, values: Array, scale: float) -> None:
    """Write to `bounds` a whole number above the magnitude of each real or complex value times `scale`.

    Those products must be below 2^63.
    """
    sizes = np.hypot.reduce(abs(values * scale), axis=1)
    bounds[:, 0] = (sizes * (1 + 2.0**-40)).astype(np.int64) + 1


@kernel(lambda owners, *_: Work(len(owners), 50))
def bucket_ranges(
    owners: Array, firsts: Array, counts: Array, buckets: Array, a: Array, b: Array, prime: int
) -> None:
    """Find, for each bucket and each term of `a`, the run of terms of `b` that pairs with it in that bucket.

    `a` and `b` hold residues modulo `prime`, those of `b` sorted. The outputs are ordered [bucket][term]:
    `owners` gets the term's position in `a`, and `firsts` and `counts` get its run.
    """
    residues = ((buckets[:, None] - a) % prime).reshape(-1)
    owners[:] = np.tile(np.arange(len(a)), len(buckets))
    firsts[:] = np.searchsorted(b, residues)
    counts[:] = np.searchsorted(b, residues, "right") - firsts
