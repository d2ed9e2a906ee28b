"""The `cpu` backend: the kernel sources compiled for the host, on threads."""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from .host_library import addresses, host_functions
from .numpy import NumpyBackend
from .protocol import Array, Columns, Merger
from .threads import run_ranges, run_tasks

_SECONDS_PER_PAIR = 5e-9
_SECONDS_PER_KEY = 10e-9
_SECONDS_PER_BYTE = 0.2e-9
_KEYS_PER_BIN = 4096
_MOST_BIN_BITS = 11


class CpuBackend(NumpyBackend):
    name = "cpu"

    def __init__(self, workers: int | None = None) -> None:
        super().__init__(workers)
        self._functions = host_functions()

    @property
    def merge_in_cache(self) -> Merger | None:
        return self._merge_pairs

    def _call(self, function: str, *arguments: Array | float) -> int:
        return self._functions[function](*addresses(arguments))

    def launch(self, kernel: str, items: int, *arguments: Array | float, cost: float = 4) -> None:
        function, raw = self._functions[kernel], addresses(arguments)

        def task(begin: int, end: int, _alive: object = arguments) -> None:
            function(begin, end, *raw)

        if items:
            run_ranges(task, items, items * cost * 1e-9, self.workers)

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        starts = [0, *accumulate(len(array) for array in arrays)]
        joined = np.empty((starts[-1], *arrays[0].shape[1:]), arrays[0].dtype)

        def copy(first: int, end: int) -> None:
            np.concatenate(arrays[first:end], out=joined[starts[first] : starts[end]])

        run_ranges(copy, len(arrays), joined.nbytes * _SECONDS_PER_BYTE, self.workers)
        return joined

    def argsort(self, keys: Array) -> Array:
        count = len(keys)
        if count < 256:
            return np.argsort(keys, kind="stable")
        least, seconds = int(keys.min()), count * _SECONDS_PER_KEY
        bin_bits = min((count // _KEYS_PER_BIN).bit_length() + 1, _MOST_BIN_BITS)
        shift = max((int(keys.max()) - least).bit_length() - bin_bits, 0)
        slices = max(min(self.workers, 1 + count // 32768), count >> 22)
        cuts = [count * i // slices for i in range(slices + 1)]
        counts = np.zeros((slices, 1 << bin_bits), np.int64)
        items, order = np.empty((count, 2), np.uint64), np.empty(count, np.int64)

        def tally(i: int) -> None:
            self._call("count_bins", counts[i], keys, cuts[i], cuts[i + 1], least, shift)

        def fill(i: int) -> None:
            self._call("fill_bins", items, starts[i], keys, cuts[i], cuts[i + 1], least, shift)

        def sort(begin: int, end: int) -> None:
            first, last = np.searchsorted(edges[:-1], [begin, end]).tolist()
            spare = np.empty((sizes[first:last].max(initial=0), 2), np.uint64)
            self._call("sort_bins", order, items, spare, edges, first, last)

        run_tasks(tally, slices, seconds / 4, self.workers)
        sizes = counts.sum(axis=0)
        edges = np.concatenate([[0], np.cumsum(sizes)])
        starts = edges[:-1] + np.cumsum(counts, axis=0) - counts
        run_tasks(fill, slices, seconds / 2, self.workers)
        run_ranges(sort, count, seconds, self.workers)
        return order

    def _merge_pairs(
        self, a: Columns, b: Columns, bounds: list[int], limbs: int, advance: Callable[[float], None]
    ) -> list[Columns]:
        edges = np.array(bounds, np.int64)
        operands = [item for indices, values in (a, b) for item in (indices, values, *values.shape)]
        runs: dict[int, Columns] = {}

        def pairs_between(first: int, end: int) -> int:
            low, high = (
                self._call("count_pairs_below", a[0], len(a[0]), b[0], len(b[0]), bounds[i])
                for i in (first, end)
            )
            return high - low

        def merge(first: int, end: int) -> None:
            room = min(pairs_between(first, end), bounds[end] - bounds[first])
            indices, values = np.empty(room, np.int64), np.empty((room, limbs or 1), a[1].dtype)
            count = self._call("merge_pairs", indices, values, limbs, *operands, edges[first:], end - first)
            if count < 0:
                raise MemoryError("no memory is left for merging pairs; set memory_limit lower")
            indices.resize(count, refcheck=False)
            values.resize((count, limbs or 1), refcheck=False)
            runs[first] = indices, values
            advance((end - first) / pieces)

        pieces = len(bounds) - 1
        work = 1 + a[1].shape[1] * limbs / 4
        run_ranges(merge, pieces, pairs_between(0, pieces) * work * _SECONDS_PER_PAIR, self.workers)
        return [runs[first] for first in sorted(runs)]
