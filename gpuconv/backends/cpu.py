"""The `cpu` backend: the kernel sources compiled for the host, on threads."""

from collections.abc import Callable

import numpy as np

from .host_convolver import HostConvolver
from .host_library import host_functions
from .kernel import Array, Kernel, P
from .numpy import NumpyBackend
from .protocol import Convolver, Merger
from .spec.arguments import Terms

_NANOSECONDS_PER_KEY = 20
# The library's own threads start within microseconds.
_NANOSECONDS_PER_THREAD = 30e3
_PIECES_PER_THREAD = 128  # between two steps of the progress bar
_GROWTH = 1.25  # of the room for terms, when their number was underestimated


class CpuBackend(NumpyBackend):
    name = "cpu"

    def __init__(self, workers: int | None = None, memory_limit: int | None = None) -> None:
        super().__init__(workers, memory_limit)
        self._functions = host_functions()

    @property
    def convolve_in_cache(self) -> Convolver | None:
        return HostConvolver(self._threads)

    @property
    def merge_in_cache(self) -> Merger | None:
        return self._merge_pairs

    def _threads(self, nanoseconds: float) -> int:
        if nanoseconds < _NANOSECONDS_PER_THREAD:
            return 1
        return min(self.workers, 1 + int(nanoseconds / _NANOSECONDS_PER_THREAD))

    def launch(self, kernel: Kernel[P], *arguments: P.args, **keywords: P.kwargs) -> None:
        work = kernel.work(*arguments, **keywords)
        if work.items:
            self._functions[kernel.name](work, self._threads(work.items * work.nanoseconds), *arguments)

    def argsort(self, keys: Array, span: int | None = None) -> Array:
        count = len(keys)
        order, room = np.empty(count, np.int64), np.empty((count, 2), np.uint64)
        if count:
            self._functions["argsort"](order, room, keys, self._threads(count * _NANOSECONDS_PER_KEY))
        return order

    def _merge_pairs(
        self, a: Terms, b: Terms, bounds: list[int], room: Terms, advance: Callable[[float], None]
    ) -> Terms:
        def as_words(terms: Terms) -> tuple[Array, Array]:
            return terms.indices, terms.values.view(np.uint64)

        def resize(count: int) -> None:
            """In place: the allocator moves the pages of a large array, and does not copy them."""
            room.indices.resize(count, refcheck=False)
            room.values.resize((count, room.words), refcheck=False)

        edges, filled, merge = (
            np.array(bounds, np.int64),
            np.zeros(2, np.int64),
            self._functions["merge_pairs"],
        )
        while len(edges) > 1:
            some = edges[: _PIECES_PER_THREAD * self.workers + 1]
            done = merge((*as_words(room), filled), as_words(a), as_words(b), some, a.is_float, self.workers)
            if done < len(some) - 1:
                resize(int(_GROWTH * filled.sum()))
            edges = edges[done:]
            advance(done / (len(bounds) - 1))
        resize(int(filled[0]))
        return room
