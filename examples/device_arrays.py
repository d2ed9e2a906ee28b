"""CuPy arrays in, CuPy arrays out. Without a GPU the same code runs on NumPy arrays."""

import numpy as np

import gpuconv

try:
    gpuconv.convolve([1], [1], backend="cuda")
except gpuconv.BackendError as error:
    print(f"Falling back to the CPU: {error}")
    to_array = np.asarray
else:
    import cupy

    to_array = cupy.asarray

rng = np.random.default_rng(4)
a, b = (
    gpuconv.SparseVector(to_array(rng.integers(0, 1 << 40, 100)), to_array(rng.integers(1, 100, 100)))
    for _ in range(2)
)

result = gpuconv.convolve(a, b)  # it stays where the inputs are
print(f"{result.nnz:,} terms, held in {type(result.values)}")
print(result.report)

on_host = result.to_host()
print(f"The first is {on_host.values[0]} at index {on_host.indices[0]}")
