"""Wide integers as rows of 64-bit limbs: conversion, size, selection and reduction.

An array of integers has one row for each, in two's complement with the least significant limb first. Every
path that computes exactly holds its values so.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends import Array, Backend, spec, tiles_in
from ..backends.spec.arguments import Limbs
from ..backends.spec.modulo import WordModulus
from ..errors import in_bytes
from .terms import WORD_MASK, Terms, keep_flagged, new_flags
from .transfer import Deferred, Transfer

# Added to logarithms of sums computed in floating point, to make them upper bounds.
_SLACK = 1e-6


def limbs_for(bits: float) -> int:
    """Return the number of limbs that hold any integer of magnitude up to 2^bits, with its sign."""
    return int(max(bits, 0) + 1 + _SLACK) // 64 + 1


def to_limbs(numbers: Sequence[int], limbs: int) -> NDArray[np.uint64]:
    """Return Python ints as a host array with a row of `limbs` words for each. They must fit."""
    data = b"".join([number.to_bytes(8 * limbs, "little", signed=True) for number in numbers])
    return np.frombuffer(data, "<u8").astype(np.uint64).reshape(len(numbers), limbs)


def to_python_ints(rows: NDArray[np.uint64]) -> NDArray[Any]:
    """Return a host array of limbs as an object array, with a Python int for each row."""
    size = 8 * rows.shape[1]  # of an integer, in bytes
    step = 1 << 16  # integers at a time, which bounds the temporary lists
    numbers = np.empty(len(rows), object)
    for first in range(0, len(rows), step):
        records = rows[first : first + step].astype("<u8").view(f"V{size}").ravel().tolist()
        numbers[first : first + step] = [int.from_bytes(record, "little", signed=True) for record in records]
    return numbers


def require_memory(backend: Backend, size: int, what: str) -> None:
    """Raise `MemoryError`, which names `what` needs them, if `size` bytes are not free on the backend.

    Sizes up to 32 MiB pass without asking the backend.
    """
    if size > 32 << 20 and size > (free := backend.free_memory()):
        raise MemoryError(f"{what} needs {in_bytes(size)}, and {in_bytes(free)} are free")


@dataclass(frozen=True)
class Magnitudes:
    """Upper bounds on log2 of an integer vector's greatest magnitude, 1-norm and 2-norm.

    `nonzero` counts its non-zero entries, and `is_signed` says that some are negative. A vector of zeros has
    a `peak` of 0, and -inf for both norms.
    """

    peak: float
    l1: float
    l2: float
    nonzero: int
    is_varied: bool = True  # its entries are not all equal
    is_signed: bool = False


_OF_ZEROS = Magnitudes(0, -math.inf, -math.inf, 0)


@dataclass(frozen=True)
class Widths:
    """Bounds on log2 of two integer operands' peaks and norms, from which their product's width follows.

    The bounds hold for any subsets of their terms too.
    """

    a: Magnitudes
    b: Magnitudes

    @property
    def result(self) -> float:
        """Return an upper bound on log2 of any sum of |a_i b_j| along one index, by Hölder's inequality."""
        return min(self.a.peak + self.b.l1, self.a.l1 + self.b.peak, self.a.l2 + self.b.l2)

    @property
    def is_varied(self) -> bool:
        """Return whether each operand has at least two different values."""
        return self.a.is_varied and self.b.is_varied

    @property
    def limbs(self) -> int:
        """Return the number of limbs that hold any entry of the product, with two bits to spare."""
        return limbs_for(self.result + 2)


def queue_statistics(transfer: Transfer, partials: Array) -> Deferred[list[float]]:
    """Queue the reduction of per-tile statistics to those of the whole array, and their download.

    `partials` has a row for each statistic and a column for each tile, as a measuring kernel writes it. The
    kernel `combine_partials` sums the first three rows, and takes the maximum of each other.
    """
    if partials.shape[1] > 1:
        of_tiles = partials
        partials = transfer.backend.empty((len(of_tiles), 1), np.float64)
        transfer.backend.launch(spec.combine.combine_partials, partials, of_tiles)
    statistics = transfer.ask(partials.reshape(-1))
    return lambda: list(statistics().tolist())


def measure_integers(backend: Backend, rows: Array, offset: int = 0, limbs: int | None = None) -> Magnitudes:
    """Return upper bounds on log2 of the integers' peak, 1-norm and 2-norm, and how many are not zero.

    Each integer lies in `limbs` columns of its row from `offset` on; by default it is the whole row. With no
    non-zero integer the peak is 0 and the norms are -inf. This is `queue_measure`, and a wait.
    """
    return queue_measure(Transfer(backend), rows, offset, limbs)()


def queue_measure(
    transfer: Transfer, rows: Array, offset: int = 0, limbs: int | None = None
) -> Deferred[Magnitudes]:
    """Queue the kernel `measure_integers`. The `Deferred` gives bounds on log2 of their peak and norms.

    Each integer lies in `limbs` columns of its row from `offset` on; by default it is the whole row. With no
    rows, no limbs or only zeros, the peak is 0 and the norms are -inf.
    """
    backend = transfer.backend
    count, words = rows.shape
    limbs = words if limbs is None else limbs
    if not (count and limbs):
        return lambda: _OF_ZEROS
    partials = backend.empty((6, tiles_in(count)), np.float64)
    backend.launch(spec.measure.measure_integers, partials, rows, Limbs(offset, limbs))
    statistics = queue_statistics(transfer, partials)

    def magnitudes() -> Magnitudes:
        """Wait for the statistics, and turn them into upper bounds on logarithms."""
        l1, squares, nonzero, bits, signed, varied = statistics()
        if not nonzero:
            return _OF_ZEROS
        # Where a sum overflowed, the count bounds it.
        l1 = min(math.log2(l1), bits + math.log2(nonzero)) + _SLACK
        l2 = min(math.log2(squares), 2 * bits + math.log2(nonzero)) / 2 + _SLACK
        return Magnitudes(bits, l1, l2, int(nonzero), bool(varied), bool(signed))

    return magnitudes


def resize(backend: Backend, rows: Array, limbs: int, is_signed: bool = True) -> Array:
    """Return the integers in `limbs` words each: the same array, or a copy by `resize_integers`.

    Widening extends the sign, or adds zeros unless `is_signed`. Narrowing drops the high limbs unchecked.
    """
    if limbs == rows.shape[1]:
        return rows
    resized = backend.empty((len(rows), limbs), np.uint64)
    backend.launch(spec.widths.resize_integers, resized, rows, is_signed)
    return resized


def narrowed(backend: Backend, rows: Array) -> Array:
    """Return the integers in as few limbs as hold them all, which `mark_highest_limbs` finds.

    If no limb can be dropped, the same array is returned.
    """
    limbs = rows.shape[1]
    if limbs == 1:
        return rows
    highest = new_flags(backend, limbs)
    backend.launch(spec.widths.mark_highest_limbs, highest, rows)
    needed = int(np.flatnonzero(backend.download(highest)).max(initial=0)) + 1
    return resize(backend, rows, needed)


def keep_at_least(backend: Backend, indices: Array | None, rows: Array, least: int = 1) -> Terms:
    """Return the integer terms of magnitude at least `least`, which by default are the non-zero ones.

    `least` must be positive. Without `indices`, the rows are a dense vector from index 0. If all are kept,
    the result shares the given arrays. Launches `mark_integers`.
    """
    limbs = rows.shape[1]
    # The bound is unsigned, so the limb that holds its sign is dropped.
    bound = to_limbs([min(least, (1 << 64 * limbs) - 1)], limbs + 1)[0, :limbs]
    keep = backend.empty(len(rows), np.uint8)
    backend.launch(spec.select.mark_integers, keep, rows, backend.upload(bound))
    return keep_flagged(backend, indices, rows, keep)


def reduce_modulo(backend: Backend, rows: Array, modulus: int) -> Array:
    """Return the integers reduced into [0, modulus), in the limbs that the modulus needs.

    Launches `reduce_by_word` for a modulus below 2^63, and else `reduce_by_wide`. Raises `MemoryError` if the
    residues would not fit.
    """
    count, bits = len(rows), modulus.bit_length()
    width = 1 if bits < 64 else limbs_for(bits + 34)
    require_memory(backend, 8 * count * width, "reducing by this modulus")
    residues = backend.empty((count, width), np.uint64)
    if bits < 64:
        radix = (WORD_MASK + 1) % modulus
        ratios = (radix << 64) // modulus, (1 << 64) // modulus
        backend.launch(spec.modulo.reduce_by_word, residues, rows, WordModulus(modulus, radix, *ratios))
        return residues
    divisor = backend.upload(to_limbs([modulus], width))
    # Lowered a little, so that the kernel's estimate of a quotient digit is never too large.
    reciprocal = (1 << bits) / modulus * (1 - 2.0**-40)
    backend.launch(spec.modulo.reduce_by_wide, residues, rows, divisor, bits, reciprocal)
    return resize(backend, residues, bits // 64 + 1)
