"""Products so small that planning would cost more than they do: one call of kernels/host/small.cpp."""

import time
from random import Random

import numpy as np

from ..arithmetic.base import Operand
from ..backends import best_backend
from ..backends.host_library import address, host_functions
from ..containers.vector import SparseVector, make_vector
from ..engine.settings import DEFAULT_ACCURACY, Settings
from ..primitives.check import bits_per_round
from ..primitives.run import log
from ..primitives.terms import Terms
from ..report import Report
from .call import result_type

MOST_PAIRS = 1 << 13
_ONE_ROUND = bits_per_round(1) - 2  # leaves room for the attempts that may follow a failed check


def small_product(a: Operand, b: Operand, settings: Settings, length: int | None) -> SparseVector | None:
    """The checked product by `direct`, or None if it is work for the engine."""
    pairs = len(a.values) * len(b.values)
    if not (
        0 < pairs <= MOST_PAIRS
        and settings.method in ("auto", "direct")
        and settings.accuracy is DEFAULT_ACCURACY
        and settings.security <= _ONE_ROUND
        and settings.modulus is settings.memory_limit is settings.client is a.device is b.device is None
        and not settings.progress
        and a.values.shape[1] == b.values.shape[1] == 1
        and a.values.dtype == b.values.dtype
        and (best_backend() if settings.backend == "auto" else settings.backend) == "cpu"
        and (dtype := result_type(a, b)).itemsize == 8
    ):
        return None
    start = time.perf_counter()
    output = np.empty(2 * pairs + 1, np.int64)
    count = host_functions()["small_product"](
        address(output), 0 if a.indices is None else address(a.indices), address(a.values), len(a.values),
        0 if b.indices is None else address(b.indices), address(b.values), len(b.values), dtype.kind == "f",
        Random(settings.seed).getrandbits(64),
    )  # fmt: skip
    if count < 0:
        return None
    log.info("direct on cpu in 1 part(s): %d pairs", pairs)
    rows = output[pairs : pairs + count, None].view(a.values.dtype)
    error_bound = output[-1:].view(np.float64).item()
    report = Report("direct", "cpu", error_bound, (), {"pairs": time.perf_counter() - start})
    return make_vector(Terms(output[:count], rows), dtype, length, None, report)
