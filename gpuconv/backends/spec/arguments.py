"""The structs that kernels of several files take. The kernel headers say what their fields mean."""

from typing import NamedTuple

from ..kernel import Array


class Terms(NamedTuple):
    """Never changed once handed on, so slices may share memory.

    A row of `values` is a two's complement integer in uint64 limbs, least significant first, or one
    float64, or the two parts of a complex number.
    """

    indices: Array
    values: Array

    @property
    def size(self) -> int:
        return len(self.indices)

    @property
    def words(self) -> int:
        return int(self.values.shape[1])

    @property
    def is_float(self) -> bool:
        return bool(self.values.dtype.kind == "f")

    def rows(self, begin: int, end: int) -> "Terms":
        return Terms(self.indices[begin:end], self.values[begin:end])


class Finds(NamedTuple):
    indices: Array
    values: Array
    sources: Array
    counters: Array


class Range(NamedTuple):
    begin: int
    end: int


class Limbs(NamedTuple):
    offset: int
    size: int


class Divisor(NamedTuple):
    value: int
    reciprocal: int

    @classmethod
    def of(cls, value: int) -> "Divisor":
        return cls(value, (2**64 - 1) // value)


class Partners(NamedTuple):
    firsts: Array
    ends: Array


class Powers(NamedTuple):
    table: Array
    bits: int
    prime: int


class Tables(NamedTuple):
    cells: Array
    layout: Array
    v_limbs: int
    rows: int
    pitch: Divisor
