"""Tensors, Fractions and modes become jobs on vectors, and their results are turned back."""
