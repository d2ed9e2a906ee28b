"""The part of a call's context that the kernels' wrappers use.

The whole is `Context` in dispatch/context.py, which this layer may not import.
"""

from contextlib import AbstractContextManager
from random import Random
from typing import Protocol, Self

from ..backends import Backend


class KernelContext(Protocol):
    """A call's backend, its source of randomness and the chance of error that it allows."""

    @property
    def backend(self) -> Backend:
        """Return the backend, the host or one GPU, that holds the call's arrays and runs its kernels."""

    @property
    def random(self) -> Random:
        """Return the generator from which the call draws its primes, points and seeds."""

    @property
    def failure_bits(self) -> float:
        """Return log2(1/δ), where δ is the allowed probability of a wrong result."""

    def share(self, count: int) -> Self:
        """Return the context for each of `count` parts, whose chances of error add up to this one's."""

    def stage(self, name: str) -> AbstractContextManager[None]:
        """Return a context manager that times the named stage of the report."""
