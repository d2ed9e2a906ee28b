"""The sum of 10,000 draws from a mixture, as in privacy accounting, with tails down to 1e-30."""

import numpy as np

import gpuconv

DRAWS = 10_000

usual = gpuconv.SparseVector(range(-20, 21), 1) / 41
rare = gpuconv.SparseVector(range(500), 0.98 ** np.arange(500))
one_draw = 0.99 * usual + 0.01 * rare / rare.sum()

# Every probability from the threshold up is returned, each within a thousandth of its own size.
total = gpuconv.power(one_draw, DRAWS, rtol=1e-3, threshold=1e-30)
tail = np.cumsum(total.values[::-1])[::-1]  # summed from the small end, which keeps its digits

print(f"{total.nnz:,} totals have a probability of 1e-30 or more")
for level in (1e-3, 1e-10, 1e-20):
    print(f"P(total >= {total.indices[np.argmax(tail < level)]:,}) < {level:g}")
