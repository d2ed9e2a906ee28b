"""The `cpu` backend: the kernel sources compiled for the host, on threads.

It calls the extension module that host_library.py loads.
"""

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
    """The `numpy` backend's arrays, with compiled kernels in place of their specifications.

    It also has a sort, a convolution of planes and a merge of pairs of its own. Making one raises
    `BackendError` if the kernels were not compiled, or are out of date.
    """

    name = "cpu"

    def __init__(self, workers: int | None = None, memory_limit: int | None = None) -> None:
        super().__init__(workers, memory_limit)
        self._functions = host_functions()

    @property
    def convolve_in_cache(self) -> Convolver | None:
        """Return the compiled routine that transforms, multiplies and transforms back planes in one call."""
        return HostConvolver(self._threads)

    @property
    def merge_in_cache(self) -> Merger | None:
        """Return the compiled routine that sums the pairs of two operands, a cache-sized piece at a time."""
        return self._merge_pairs

    def _threads(self, nanoseconds: float) -> int:
        """Return how many threads are worth using for work that takes one thread so many nanoseconds.

        That is at least 1 and at most `workers`.
        """
        if nanoseconds < _NANOSECONDS_PER_THREAD:
            return 1
        return min(self.workers, 1 + int(nanoseconds / _NANOSECONDS_PER_THREAD))

    def launch(self, kernel: Kernel[P], *arguments: P.args, **keywords: P.kwargs) -> None:
        """Run the compiled kernel to its end, on as many threads as its estimated time is worth.

        A launch with no items does nothing.
        """
        work = kernel.work(*arguments, **keywords)
        if work.items:
            self._functions[kernel.name](work, self._threads(work.items * work.nanoseconds), *arguments)

    def argsort(self, keys: Array, span: int | None = None) -> Array:
        """Return the stable permutation that sorts int64 keys, by the compiled threaded sort.

        `span` is ignored, as the sort finds the keys' range itself.
        """
        count = len(keys)
        order, room = np.empty(count, np.int64), np.empty((count, 2), np.uint64)
        if count:
            self._functions["argsort"](order, room, keys, self._threads(count * _NANOSECONDS_PER_KEY))
        return order

    def _merge_pairs(
        self, a: Terms, b: Terms, bounds: list[int], room: Terms, advance: Callable[[float], None]
    ) -> Terms:
        """Return the sorted terms of a * b with indices from the first of `bounds` up to the last.

        `merge_pairs`, in kernels/host/, sums each piece between neighbouring bounds in cache. It writes to
        `room`, which is grown when it is full and at last cut to fit. `advance` is told the share of the
        pieces that each step has finished.
        """

        def as_words(terms: Terms) -> tuple[Array, Array]:
            """Return the indices and a uint64 view of the values, as the host's function takes terms."""
            return terms.indices, terms.values.view(np.uint64)

        def resize(count: int) -> None:
            """Grow or cut `room` to `count` terms, in place.

            The allocator then moves the pages of a large array, and does not copy them.
            """
            room.indices.resize(count, refcheck=False)
            room.values.resize((count, room.words), refcheck=False)

        merge = self._functions["merge_pairs"]
        edges = np.array(bounds, np.int64)  # of the pieces that are still to do
        filled = np.zeros(2, np.int64)  # the terms written, and those of a piece that found no room
        while len(edges) > 1:
            some = edges[: _PIECES_PER_THREAD * self.workers + 1]
            done = merge((*as_words(room), filled), as_words(a), as_words(b), some, a.is_float, self.workers)
            if done < len(some) - 1:
                resize(int(_GROWTH * filled.sum()))
            edges = edges[done:]
            advance(done / (len(bounds) - 1))
        written, _ = filled.tolist()
        resize(written)
        return room
