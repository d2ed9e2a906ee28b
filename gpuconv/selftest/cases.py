"""The table of the self-test's cases: small seeded jobs that together run every method and kernel.

A case takes the name of a backend, and raises `Mismatch` unless the public API gives the answer that Python's
own arithmetic does. runner.py runs them.
"""

from collections.abc import Callable
from functools import partial

from ..algorithms.methods import METHODS
from .batches import fifth_power, float_rows, integer_rows, long_rows, many_coins, many_factors, wide_power
from .events import EVENT_CASES
from .floats import (
    complex_floats,
    dense_floats,
    float_window,
    floats_in_fixed_point,
    floats_in_halves,
    heavy_entries,
    real_floats,
    relative_accuracy,
    single_precision,
    spikes_in_noise,
    spikes_over_a_floor,
)
from .integers import (
    cancellation,
    checksum,
    common_stride,
    integer_threshold,
    integer_window,
    many_digits,
    many_tiles,
    modulus,
    narrow_result,
    small_integers,
    sums_of_sets,
    two_word_values,
    wide_integers,
)
from .operands import Polynomial
from .pieces import long_runs, many_pieces, shared_classes, splitting
from .reference import require_equal
from .tensors import tensor_products

Case = Callable[[str], None]


def _require_outcome(case: Callable[[str], tuple[Polynomial, Polynomial]], backend: str) -> None:
    """Run a case that returns what it found and what it expected, and raise `Mismatch` if they differ."""
    require_equal(*case(backend))


def tensors(backend: str) -> None:
    """Run `convolve_nd` on three pairs of integer tensors, and compare with Python's exact products."""
    for found, expected in tensor_products(backend):
        require_equal(found, expected)


# These take no parameter but the backend, and are listed under their own names.
_PLAIN_CASES: tuple[Case, ...] = (
    dense_floats,
    two_word_values,
    common_stride,
    cancellation,
    complex_floats,
    integer_window,
    float_window,
    integer_threshold,
    spikes_in_noise,
    relative_accuracy,
    fifth_power,
    sums_of_sets,
    tensors,
    narrow_result,
    floats_in_fixed_point,
    single_precision,
    many_factors,
    floats_in_halves,
    long_runs,
    many_pieces,
    wide_power,
    checksum,
    many_coins,
    long_rows,
)

CASES: dict[str, Case] = {
    **{
        f"{case.__name__}-{method}": partial(case, method=method)
        for case in (small_integers, wide_integers, real_floats)
        for method in METHODS
    },
    **{f"many_tiles-{method}": partial(many_tiles, method=method) for method in ("direct", "fft", "peel")},
    **{f"integer_rows-{method}": partial(integer_rows, method=method) for method in ("auto", "fft", "peel")},
    **{f"many_digits-{method}": partial(many_digits, method=method) for method in ("fft", "iterative")},
    **{name: partial(_require_outcome, case) for name, case in EVENT_CASES.items()},
    "float_rows-real": partial(float_rows, unit=1.0),
    "float_rows-complex": partial(float_rows, unit=1 + 2j),
    "spikes_over_a_floor-real": partial(spikes_over_a_floor, unit=1.0, level=1e-4),
    "spikes_over_a_floor-complex": partial(spikes_over_a_floor, unit=1 + 1j, level=1e-7),
    "heavy_entries": heavy_entries,
    "modulus-word": partial(modulus, value=(1 << 61) - 2),
    "modulus-wide": partial(modulus, value=10**40 + 1),
    "splitting-by_range": partial(splitting, method="direct", span=1 << 30, bits=2000),
    "splitting-shared": shared_classes,
    "splitting-by_residue": partial(splitting, method="fft", span=25_000, bits=8),
    **{case.__name__: case for case in _PLAIN_CASES},
}
