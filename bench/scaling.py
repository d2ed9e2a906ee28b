"""How time and memory grow with the span and with the output, and the cost of a small call."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from gpuconv import SparseVector, convolve

from . import inputs
from .timing import Row, host_backend, median_time, require


def _checked(a: SparseVector, b: SparseVector) -> int:
    """The number of terms in a product whose total is right."""
    c = convolve(a, b, backend=host_backend())
    require(int(c.values.sum()) == int(a.values.sum()) * int(b.values.sum()), "a product's total is wrong")
    return c.nnz


def _time(a: SparseVector, b: SparseVector, repeats: int) -> Row:
    return {
        "terms": _checked(a, b),
        "seconds": median_time(partial(convolve, a, b, backend=host_backend()), repeats),
    }


def _lattice(seed: int, side: int, span_bits: int = 40) -> inputs.Pair:
    return inputs.lattice(np.random.default_rng(seed), [int(0.61 * side**3)] * 2, side, span_bits=span_bits)


def by_span(quick: bool, seed: int) -> Iterator[Row]:
    for bits in (20, 60) if quick else (20, 25, 30, 40, 50, 60):
        yield {"log2 span": bits, **_time(*_lattice(seed, 10 if quick else 32, bits - 1), 1 if quick else 15)}


def by_output(quick: bool, seed: int) -> Iterator[Row]:
    for side in (6, 12) if quick else (11, 24, 51, 108):
        a, b = _lattice(seed, side)
        yield {**_time(a, b, 1 if quick else 9 if side < 100 else 3), "peak bytes": _peak_memory(a, b)}


def memory(quick: bool, seed: int) -> Iterator[Row]:
    rng = np.random.default_rng(seed)
    workloads = {
        "lattice": _lattice(seed, 10 if quick else 32),
        "bursts": inputs.bursts(rng, 3 if quick else 10, 2000, 4000),
    }
    for name, (a, b) in workloads.items():
        terms = _checked(a, b)
        peaks = sorted(_peak_memory(a, b) / terms for _ in range(1 if quick else 5))
        yield {
            "workload": name,
            "terms": terms,
            "peak bytes a term": peaks[len(peaks) // 2],
            "highest": peaks[-1],
        }


def _peak_memory(a: SparseVector, b: SparseVector) -> int:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
        return fresh_process.submit(_growth, a, b).result()


def _growth(a: SparseVector, b: SparseVector) -> int:
    """The rise of the resident set in one call, result included, with the libraries loaded. Linux only."""

    def status(field: str) -> int:
        return int(Path("/proc/self/status").read_text().partition(field)[2].split()[0]) << 10

    convolve(range(999), range(999), method="peel", backend=host_backend())
    before = status("VmRSS:")
    convolve(a, b, backend=host_backend())
    return status("VmHWM:") - before


def small_calls(quick: bool, seed: int) -> Iterator[Row]:
    a, b = inputs.scattered(np.random.default_rng(seed), [10, 10])
    forms = {
        "SparseVector": (a, b),
        "SparseVector of floats": tuple(SparseVector(x.indices, x.values / 7) for x in (a, b)),
        "array": (a.values, b.values),
        "list": (a.values.tolist(), b.values.tolist()),
        "dict": (a.to_dict(), b.to_dict()),
    }
    _checked(a, b)
    for form, operands in forms.items():
        plain, with_option = (
            median_time(partial(convolve, *operands, **options), 10 if quick else 3000) * 1e6
            for options in ({}, {"workers": 1})
        )
        yield {"ten terms by ten, as": form, "microseconds": plain, "with an option": with_option}
