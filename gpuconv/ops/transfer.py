"""Reading several small arrays from a device for the price of one wait.

Each `queue_x` function takes a `Transfer`, queues its kernels and returns a `Deferred`. A caller queues all
that it can before it calls any of those.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..backends import Array, Backend

T = TypeVar("T")

# A result whose kernels are queued. Calling it waits for them, unless its transfer has been made.
Deferred: TypeAlias = Callable[[], T]


class Transfer:
    """A group of downloads that are made together.

    Ask for everything first. The first answer that is needed then brings all the others along.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._asked: list[Array] = []
        self._answers: list[NDArray[Any]] = []

    def ask(self, array: Array) -> Deferred[NDArray[Any]]:
        """Add an array to the next download, and return a `Deferred` that gives it on the host.

        It must be a 1-D array of 8-byte numbers, and must not change until it is read.
        """
        self._asked.append(array)
        return partial(self._answer, len(self._answers) + len(self._asked) - 1)

    def _answer(self, number: int) -> NDArray[Any]:
        """Return the host copy of request `number`. If it is still pending, download all that are."""
        if number >= len(self._answers):
            self._answers += self._download(self._asked)
            self._asked = []
        return self._answers[number]

    def _download(self, arrays: list[Array]) -> list[NDArray[Any]]:
        """Return the arrays on the host. On a GPU several are joined first, so that one copy serves."""
        backend = self.backend
        if backend.device is None or len(arrays) == 1:
            return [backend.download(array) for array in arrays]
        words = backend.download(backend.concatenate([array.view(np.uint64) for array in arrays]))
        parts = np.split(words, list(accumulate(map(len, arrays[:-1]))))
        return [part.view(array.dtype) for part, array in zip(parts, arrays, strict=True)]
