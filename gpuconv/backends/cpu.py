"""The `cpu` backend: the kernel sources compiled for the host, on threads."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import accumulate

import numpy as np

from .host_fft import HostFft
from .host_library import address, addresses, host_functions, kernel_packer
from .numpy import NumpyBackend
from .protocol import Array, Columns, Merger
from .threads import interruptibly, run_ranges

_SECONDS_PER_PAIR = 8e-9
_SECONDS_PER_BYTE = 0.2e-9
_NANOSECONDS_PER_KEY = 20
_NANOSECONDS_PER_FLAG = 0.2
# The library's own threads start within microseconds, but Ctrl-C has to wait for the whole call.
_NANOSECONDS_PER_THREAD = 30e3
_LONGEST_CALL = 60e6
_TASKS_PER_THREAD = 4


def _twist(function: Callable[..., int], matrix: Array, coarse: Array, fine: Array, threads: int) -> None:
    function(*addresses([matrix, *matrix.shape, coarse, fine, len(fine), threads]))


class CpuBackend(NumpyBackend):
    name = "cpu"

    def __init__(self, workers: int | None = None, memory_limit: int | None = None) -> None:
        super().__init__(workers)
        self._functions = host_functions()
        self._fft = HostFft(partial(_twist, self._functions["twist_matrix"]), memory_limit)

    @property
    def merge_in_cache(self) -> Merger | None:
        return self._merge_pairs

    def _call(self, function: str, *arguments: Array | float) -> int:
        return self._functions[function](*addresses(arguments))

    def _threads(self, nanoseconds: float) -> int:
        return min(self.workers, 1 + int(nanoseconds / _NANOSECONDS_PER_THREAD))

    def launch(
        self, kernel: str, items: int, *arguments: Array | float, cost: float = 4, grain: int = 1
    ) -> None:
        if not items:
            return
        function, pack, raw = self._functions[kernel], kernel_packer(kernel), addresses(arguments)
        grains, nanoseconds = items // grain, items * cost
        if nanoseconds <= _LONGEST_CALL:
            threads = self._threads(nanoseconds)
            step = -(-grains // (_TASKS_PER_THREAD * threads)) * grain if threads > 1 else items
            function(pack(0, items, step, threads, *raw))
            return

        def task(begin: int, end: int, _alive: object = arguments) -> None:
            function(pack(begin * grain, end * grain, items, 1, *raw))

        run_ranges(task, grains, nanoseconds * 1e-9, self.workers)

    def flatnonzero(self, flags: Array) -> Array:
        threads = self._threads(len(flags) * _NANOSECONDS_PER_FLAG)
        starts = np.empty(_TASKS_PER_THREAD * threads, np.int64)
        slices = addresses([starts, len(starts), flags, len(flags), threads])
        positions = np.empty(self._functions["count_flags"](*slices), np.int64)
        self._functions["list_flags"](address(positions), *slices)
        return positions

    def concatenate(self, arrays: Sequence[Array]) -> Array:
        starts = [0, *accumulate(len(array) for array in arrays)]
        joined = np.empty((starts[-1], *arrays[0].shape[1:]), arrays[0].dtype)

        def copy(first: int, end: int) -> None:
            np.concatenate(arrays[first:end], out=joined[starts[first] : starts[end]])

        run_ranges(copy, len(arrays), joined.nbytes * _SECONDS_PER_BYTE, self.workers)
        return joined

    def argsort(self, keys: Array) -> Array:
        count, nanoseconds = len(keys), len(keys) * _NANOSECONDS_PER_KEY
        order, items = np.empty(count, np.int64), np.empty((count, 2), np.uint64)
        work = partial(self._call, "argsort", order, items, keys, count, self._threads(nanoseconds))
        if count and interruptibly(work, nanoseconds) < 0:
            raise MemoryError("no memory is left for sorting; set memory_limit lower")
        return order

    def _merge_pairs(
        self, a: Columns, b: Columns, bounds: list[int], limbs: int, advance: Callable[[float], None]
    ) -> list[Columns]:
        edges = np.array(bounds, np.int64)
        operands = [item for indices, values in (a, b) for item in (indices, values, *values.shape)]
        runs: dict[int, Columns] = {}

        @cache
        def pairs_below(edge: int) -> int:
            return self._call("count_pairs_below", a[0], len(a[0]), b[0], len(b[0]), bounds[edge])

        def merge(first: int, end: int) -> None:
            room = min(pairs_below(end) - pairs_below(first), bounds[end] - bounds[first])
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
        run_ranges(
            merge, pieces, (pairs_below(pieces) - pairs_below(0)) * work * _SECONDS_PER_PAIR, self.workers
        )
        return [runs[first] for first in sorted(runs)]
