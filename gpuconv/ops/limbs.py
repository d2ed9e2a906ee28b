"""Wide integers as rows of 64-bit limbs: conversion, size, selection and reduction."""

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
    """Limbs for any integer of magnitude up to 2^bits, and its sign."""
    return int(max(bits, 0) + 1 + _SLACK) // 64 + 1


def to_limbs(numbers: Sequence[int], limbs: int) -> NDArray[np.uint64]:
    data = b"".join([number.to_bytes(8 * limbs, "little", signed=True) for number in numbers])
    return np.frombuffer(data, "<u8").astype(np.uint64).reshape(len(numbers), limbs)


def to_python_ints(rows: NDArray[np.uint64]) -> NDArray[Any]:
    size, step = 8 * rows.shape[1], 1 << 16
    numbers = np.empty(len(rows), object)
    for first in range(0, len(rows), step):
        records = rows[first : first + step].astype("<u8").view(f"V{size}").ravel().tolist()
        numbers[first : first + step] = [int.from_bytes(record, "little", signed=True) for record in records]
    return numbers


def require_memory(backend: Backend, size: int, what: str) -> None:
    if size > 32 << 20 and size > (free := backend.free_memory()):
        raise MemoryError(f"{what} needs {in_bytes(size)}, and {in_bytes(free)} are free")


@dataclass(frozen=True)
class Magnitudes:
    """Upper bounds on log2 of a vector's greatest magnitude and of its norms."""

    peak: float
    l1: float
    l2: float
    nonzero: int
    is_varied: bool = True  # its entries are not all equal
    is_signed: bool = False


_OF_ZEROS = Magnitudes(0, -math.inf, -math.inf, 0)


@dataclass(frozen=True)
class Widths:
    """The sizes of two integer operands. They hold for any subsets of their terms too."""

    a: Magnitudes
    b: Magnitudes

    @property
    def result(self) -> float:
        """Upper bound on log2 of any sum of |a_i b_j| along one index, by Hölder's inequality."""
        return min(self.a.peak + self.b.l1, self.a.l1 + self.b.peak, self.a.l2 + self.b.l2)

    @property
    def is_varied(self) -> bool:
        return self.a.is_varied and self.b.is_varied

    @property
    def limbs(self) -> int:
        return limbs_for(self.result + 2)


def queue_statistics(transfer: Transfer, partials: Array) -> Deferred[list[float]]:
    """Those of a whole array, from what a kernel that measures has written for each tile."""
    if partials.shape[1] > 1:
        of_tiles, partials = partials, transfer.backend.empty((len(partials), 1), np.float64)
        transfer.backend.launch(spec.combine.combine_partials, partials, of_tiles)
    statistics = transfer.ask(partials.reshape(-1))
    return lambda: list(statistics().tolist())


def measure_integers(backend: Backend, rows: Array, offset: int = 0, limbs: int | None = None) -> Magnitudes:
    """Of the integers in columns `offset` to `offset + limbs`, by default all."""
    return queue_measure(Transfer(backend), rows, offset, limbs)()


def queue_measure(
    transfer: Transfer, rows: Array, offset: int = 0, limbs: int | None = None
) -> Deferred[Magnitudes]:
    backend, (count, words) = transfer.backend, rows.shape
    limbs = words if limbs is None else limbs
    if not (count and limbs):
        return lambda: _OF_ZEROS
    partials = backend.empty((6, tiles_in(count)), np.float64)
    backend.launch(spec.measure.measure_integers, partials, rows, Limbs(offset, limbs))
    statistics = queue_statistics(transfer, partials)

    def magnitudes() -> Magnitudes:
        l1, squares, nonzero, bits, signed, varied = statistics()
        if not nonzero:
            return _OF_ZEROS
        # Where a sum overflowed, the count bounds it.
        l1 = min(math.log2(l1), bits + math.log2(nonzero)) + _SLACK
        l2 = min(math.log2(squares), 2 * bits + math.log2(nonzero)) / 2 + _SLACK
        return Magnitudes(bits, l1, l2, int(nonzero), bool(varied), bool(signed))

    return magnitudes


def resize(backend: Backend, rows: Array, limbs: int, is_signed: bool = True) -> Array:
    if limbs == rows.shape[1]:
        return rows
    resized = backend.empty((len(rows), limbs), np.uint64)
    backend.launch(spec.widths.resize_integers, resized, rows, is_signed)
    return resized


def narrowed(backend: Backend, rows: Array) -> Array:
    """The integers in as few limbs as hold them all."""
    limbs = rows.shape[1]
    if limbs == 1:
        return rows
    highest = new_flags(backend, limbs)
    backend.launch(spec.widths.mark_highest_limbs, highest, rows)
    return resize(backend, rows, int(np.flatnonzero(backend.download(highest)).max(initial=0)) + 1)


def at_least(backend: Backend, indices: Array | None, rows: Array, least: int = 1) -> Terms:
    """The terms of magnitude at least `least`. Without `indices`, those of a dense vector."""
    limbs = rows.shape[1]
    bound = to_limbs([min(least, (1 << 64 * limbs) - 1)], limbs + 1)[0, :limbs]
    keep = backend.empty(len(rows), np.uint8)
    backend.launch(spec.select.mark_integers, keep, rows, backend.upload(bound))
    return keep_flagged(backend, indices, rows, keep)


def reduce_modulo(backend: Backend, rows: Array, modulus: int) -> Array:
    """The integers reduced into [0, modulus)."""
    count, bits = len(rows), modulus.bit_length()
    width = 1 if bits < 64 else limbs_for(bits + 34)
    require_memory(backend, 8 * count * width, "reducing by this modulus")
    residues = backend.empty((count, width), np.uint64)
    if bits < 64:
        radix = (WORD_MASK + 1) % modulus
        ratios = (radix << 64) // modulus, (1 << 64) // modulus
        backend.launch(spec.modulo.reduce_by_word, residues, rows, WordModulus(modulus, radix, *ratios))
        return residues
    divisor, reciprocal = backend.upload(to_limbs([modulus], width)), (1 << bits) / modulus * (1 - 2.0**-40)
    backend.launch(spec.modulo.reduce_by_wide, residues, rows, divisor, bits, reciprocal)
    return resize(backend, residues, bits // 64 + 1)
