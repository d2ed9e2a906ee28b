"""kernels/buckets.cu."""

import numpy as np

from ..kernel import Array, Work, kernel


@kernel(lambda _, values, __: Work(len(values), values.shape[1] ** 4))
def bound_magnitudes(bounds: Array, values: Array, scale: float) -> None:
    sizes = np.hypot.reduce(abs(values * scale), axis=1)
    bounds[:, 0] = (sizes * (1 + 2.0**-40)).astype(np.int64) + 1


@kernel(lambda owners, *_: Work(len(owners), 50))
def bucket_ranges(
    owners: Array, firsts: Array, counts: Array, buckets: Array, a: Array, b: Array, prime: int
) -> None:
    residues = ((buckets[:, None] - a) % prime).reshape(-1)
    owners[:] = np.tile(np.arange(len(a)), len(buckets))
    firsts[:] = np.searchsorted(b, residues)
    counts[:] = np.searchsorted(b, residues, "right") - firsts
