"""Typed wrappers of the kernels, and the context that they run in."""
