"""The types that users hold: `SparseVector`, `SparseBatch` and `SparseTensor`.

Their constructors read through `inputs/`. The layers above wrap results in them without copying, by
`make_vector`, `make_batch` and `make_tensor`.
"""
