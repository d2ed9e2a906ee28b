"""Convolution by its definition, in Python's own numbers."""

from collections import defaultdict

METHODS = ("median", "iterative", "peel", "direct", "fft")


def as_terms(operand):
    if hasattr(operand, "to_dict"):
        return operand.to_dict()
    return operand if isinstance(operand, dict) else dict(enumerate(operand))


def product(a, b):
    """Of dicts or lists; exact for ints and Fractions."""
    sums = defaultdict(int)
    for i, x in as_terms(a).items():
        for j, y in as_terms(b).items():
            sums[i + j] += x * y
    return {index: sums[index] for index in sorted(sums) if sums[index]}
