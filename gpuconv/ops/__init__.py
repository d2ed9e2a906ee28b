"""Typed wrappers of the kernels, which the layers above call in place of `backend.launch`.

A wrapper allocates a kernel's outputs, launches it and reads back what the host needs. `spec.fold.fold` names
the kernel `fold` in kernels/fold.cu, whose NumPy specification is in backends/spec/fold.py. A function named
`queue_x` only queues its work, and returns a `Deferred` (see transfer.py).
"""
