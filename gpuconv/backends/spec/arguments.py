"""The structs that kernels of several files take. Each has the fields of a struct in the kernel headers."""

from typing import NamedTuple

from ..kernel import Array


class Terms(NamedTuple):
    """The indices and values of a sparse vector.

    They never change once handed on, so slices may share memory. A row of `values` is a two's complement
    integer in uint64 limbs, least significant first, or one float64, or the two parts of a complex number.
    """

    indices: Array
    values: Array

    @property
    def size(self) -> int:
        """The number of terms, counted by their indices, so 0 for a dense vector that has none."""
        return len(self.indices)

    @property
    def words(self) -> int:
        """The number of 8-byte words in each value."""
        return int(self.values.shape[1])

    @property
    def is_float(self) -> bool:
        """Whether the values are real or complex floats, and not integers."""
        return bool(self.values.dtype.kind == "f")

    def rows(self, begin: int, end: int) -> "Terms":
        """Return a view of the terms from position `begin` up to `end`."""
        return Terms(self.indices[begin:end], self.values[begin:end])


class Finds(NamedTuple):
    """The terms that recovery has read out of hash tables, and the cells that gave them (`sources`).

    Each tile of cells has TILE slots of its own, which it fills in order. Row r of `counters` holds how many
    each tile found in round r.
    """

    indices: Array
    values: Array
    sources: Array
    counters: Array


class Range(NamedTuple):
    """The half-open range [begin, end)."""

    begin: int
    end: int


class Limbs(NamedTuple):
    """The `size` words of each row, from `offset` on, that hold one integer."""

    offset: int
    size: int


class Divisor(NamedTuple):
    """A divisor with its reciprocal floor((2^64 - 1) / value), so that a kernel can divide by multiplying."""

    value: int
    reciprocal: int

    @classmethod
    def of(cls, value: int) -> "Divisor":
        """Return `value` with its reciprocal."""
        return cls(value, (2**64 - 1) // value)


class Partners(NamedTuple):
    """The pairs of terms of two operands whose indices sum into a window.

    Term i of `a` pairs with a run of terms of `b` from `firsts[i]` on. `ends` holds the running totals of the
    runs' lengths, and pairs are numbered in that order.
    """

    firsts: Array
    ends: Array


class Powers(NamedTuple):
    """The powers of the final check's point in the field Z[i] / prime, each times R = 2^64.

    Entry j of the table's block w, which has 2^bits entries, holds point^(j 2^(w bits)).
    """

    table: Array
    bits: int
    prime: int


class Tables(NamedTuple):
    """Hash tables that share one array of cells, with a cell for each residue of each table's prime p.

    A cell is V, in `v_limbs` words, and then W. V sums the values of the terms that fall into it, and W sums
    each value times the quotient of its index by p. Row t of `layout` holds a table's prime, the reciprocal
    of that, and its first cell. For a stack of `rows` products, each table has a part for each row, and index
    x of row r is r * pitch + x.
    """

    cells: Array
    layout: Array
    v_limbs: int
    rows: int
    pitch: Divisor
