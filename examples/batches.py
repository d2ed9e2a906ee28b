"""Many small products in one call, and the product of many factors."""

import numpy as np

import gpuconv

rng = np.random.default_rng(6)

# Row by row: each of 500 traces with a filter of its own, and then all with the same one.
traces, filters = rng.normal(size=(500, 200)), rng.random((500, 9))
filtered = gpuconv.convolve_batch(traces, filters, "same").to_dense()
smoothed = gpuconv.convolve_batch(traces, [0.25, 0.5, 0.25], "valid").to_dense()
print(f"Traces of shape {traces.shape} give {filtered.shape} and {smoothed.shape}")

# All rows together: the total loss on 200 unlike loans, each of which is repaid or lost.
amounts, chances = rng.integers(1, 500, 200).tolist(), rng.uniform(0.005, 0.05, 200).tolist()
loans = [{0: 1 - chance, amount: chance} for amount, chance in zip(amounts, chances, strict=True)]
loss = gpuconv.convolve_all(loans)
worst = loss.indices[np.searchsorted(np.cumsum(loss.values), 0.999)]
print(f"With probability 99.9%, the loss is at most {worst:,} of {sum(amounts):,}")
