"""The part of a call's context that the kernels' wrappers use. dispatch/context.py has the whole."""

from contextlib import AbstractContextManager
from random import Random
from typing import Protocol, Self

from ..backends import Backend


class KernelContext(Protocol):
    @property
    def backend(self) -> Backend: ...

    @property
    def random(self) -> Random: ...

    @property
    def failure_bits(self) -> float: ...

    def share(self, count: int) -> Self: ...

    def stage(self, name: str) -> AbstractContextManager[None]: ...
