"""The tables of all residue classes of a product, for the FFTs of one table of the whole.

With A_s the terms of A whose index is s modulo m, the table of class s is the sum of fold(A_t) * fold(B_u)
over t + u = s: a cyclic convolution of length m, whose entries are tables. As polynomials modulo y^n + 1,
with n at least twice the prime, tables multiply without wrapping, and ω = y^(2n/m) is an m-th root of unity
if m is a power of two. A product by ω only rotates cells, so the transform of length m is exact.

1. Turn j multiplies Σ ω^(js) fold(A_s) by Σ ω^(js) fold(B_s), which gives one row of n cells.
2. The inverse transform mixes only cells that are a multiple of 2n/m apart, so it goes slab by slab.
3. Row s is then m times the linear convolution for class s, and is wrapped to that class's table.

Any other number of classes takes the transform that holds their linear convolution.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ....backends import spec
from ....backends.spec.arguments import Divisor
from ....backends.spec.shared_transform import Turn
from ....dispatch.context import Context
from ....errors import AttemptFailed
from ....ops.digits import Digits
from ....ops.integer_tables import IntegerTables
from ....ops.lengths import fast_length, table_length
from ....ops.limbs import Widths, limbs_for
from ....ops.problem import Problem, Stack
from ....ops.spectra import add_integer_products, measured_digits
from ....ops.terms import Terms
from .tables import HashTables

Slab = NDArray[np.uint64]  # on the host: some of the cells of a row, or the same ones of all rows

# A bucket may hold so many bits more than a term. One that overflows fails its class's first attempt.
_BUCKET_BITS = 6
_ATTEMPTS = 3
# Each row's share of a slab is moved alone, at a fixed cost. So few slabs are smaller than this in all rows.
_LEAST_SLAB_BYTES, _LEAST_SLABS = 1 << 20, 4


def next_power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def turns_for(classes: int) -> int:
    return classes if classes == next_power_of_two(classes) else next_power_of_two(2 * classes - 1)


@dataclass(frozen=True)
class Sheet:
    """The rows that give every class its table for one prime."""

    classes: int
    prime: int
    widths: Widths
    weighted: bool
    span: int
    operand_spans: tuple[int, int]

    @cached_property
    def turns(self) -> int:
        return turns_for(self.classes)

    @cached_property
    def length(self) -> int:
        """Of a row. For two classes ω is -1, so rows are wrapped at once, and are half as long."""
        return self.prime if self.turns == 2 else 2 * table_length(max(self.prime, self.turns))

    @property
    def step(self) -> int:
        return 2 * self.length // self.turns

    @cached_property
    def slabs(self) -> list[slice]:
        """The columns of each, when a row is laid out in lines of one step."""
        worthwhile = max(self.turns * self.row_bytes // _LEAST_SLAB_BYTES, _LEAST_SLABS)
        count = min(self.turns, self.step, worthwhile)
        return [slice(*ends) for ends in pairwise(self.step * i // count for i in range(count + 1))]

    @property
    def centres(self) -> list[int]:
        return [span // (2 * self.prime) * self.weighted for span in self.operand_spans]

    def limbs(self, bits: float) -> tuple[int, int]:
        return limbs_for(bits), limbs_for(bits + math.log2(self.span / self.prime + 1)) * self.weighted

    @cached_property
    def row_limbs(self) -> tuple[int, int]:
        """The division by the number of turns needs true sums, where a table's may wrap."""
        widths = self.widths
        return self.limbs(
            min(widths.a.l1 + widths.b.l1, widths.result + _BUCKET_BITS) + math.log2(self.turns)
        )

    @property
    def row_bytes(self) -> int:
        return 8 * self.length * sum(self.row_limbs)

    def rows_of(self, residue: int) -> range:
        """Those that add up to a class."""
        return range(residue, min(self.turns, 2 * self.classes - 1), self.classes)


def multiply_turn(context: Context, problem: Problem, sheet: Sheet, number: int) -> list[Slab]:
    """The slabs of one row. Digits shrink if rounding is in doubt; in the end each class's check decides."""
    backend, widths, divisors = (
        context.backend,
        sheet.widths,
        (Divisor.of(sheet.prime), Divisor.of(sheet.classes)),
    )

    def fold(a: Terms, b: Terms) -> list[IntegerTables]:
        sides = list(zip((a, b), (widths.a, widths.b), sheet.centres, strict=True))
        sides = sides[: 1 if b is a and sheet.centres[0] == sheet.centres[1] else 2]
        folded = IntegerTables.empty(
            backend, [sheet.length], problem.stack, *(sheet.limbs(x.l1) for _, x, _ in sides)
        )
        for cells, (terms, _, centre) in zip(folded, sides, strict=True):
            turn = Turn(*divisors, number, sheet.turns, sheet.step, centre)
            backend.launch(spec.shared_transform.fold_turned, cells.argument, terms, turn)
        return folded

    for attempt in range(_ATTEMPTS):
        (row,) = IntegerTables.empty(backend, [sheet.length], problem.stack, sheet.row_limbs)
        for a, b in problem.factors:
            with context.stage("fold"):
                folded = fold(a, b)
            digits = measured_digits(context, folded, attempt, widths.is_varied)
            if sheet.turns > 2 and digits.pitch > 1:
                folded, digits = [folded[0], folded[-1]], _filling(digits, sheet.length)
            add_integer_products(context, row, folded, digits, 0 if sheet.turns == 2 else None)
        with suppress(AttemptFailed):
            row.read_counters()
            break
    with context.stage("exchange"):
        lines = backend.download(row.cells).reshape(-1, sheet.step, sum(sheet.row_limbs))
        return [np.ascontiguousarray(lines[:, columns]) for columns in sheet.slabs]


def _filling(digits: Digits, length: int) -> Digits:
    """With leading zeros in the first operand, until a row fills its plane, and so wraps where that does."""
    while fast_length(points := length // 2 * digits.pitch) != points:
        v, w = digits.of_a
        digits = digits._replace(of_a=(v + 1, w and w + 1))
    return digits


def separate_classes(context: Context, sheet: Sheet, slabs: Slab) -> Slab:
    """The inverse transform of one slab of all rows, which it uses up."""
    backend, (v_limbs, _) = context.backend, sheet.row_limbs
    cells = backend.upload(slabs.reshape(-1, slabs.shape[-1]))
    spare, length = backend.empty(cells.shape, np.uint64), Divisor.of(len(cells) // sheet.turns)
    for level in range(sheet.turns.bit_length() - 1):
        out = IntegerTables(backend, (len(cells),), spare, v_limbs, Stack(1, sheet.span))
        backend.launch(spec.shared_transform.join_turns, out.argument, cells, length, 1 << level)
        cells, spare = spare, cells
    return backend.download(cells).reshape(slabs.shape)


def class_tables(
    context: Context, sheets: Sequence[Sheet], rows: Iterable[Iterable[Iterable[Slab]]]
) -> HashTables:
    """What `run_trials` would give for one class, from the slabs of its rows in each sheet."""
    backend, primes = context.backend, tuple(sheet.prime for sheet in sheets)
    limbs = max(sheet.limbs(sheet.widths.result + 2) for sheet in sheets)
    context.record.primes.append(primes)
    with context.stage("exchange"):
        (tables,) = HashTables.empty(backend, primes, Stack(1, sheets[0].span), limbs)
        for number, (sheet, of_sheet) in enumerate(zip(sheets, rows, strict=True)):
            lines = np.empty((sheet.turns // 2, sheet.step, sum(sheet.row_limbs)), np.uint64)
            for slabs in of_sheet:
                for columns, slab in zip(sheet.slabs, slabs, strict=True):
                    lines[:, columns] = slab
                backend.launch(
                    spec.shared_transform.wrap_class,
                    tables.some(number, number + 1).argument,
                    backend.upload(lines.reshape(sheet.length, -1)),
                    sheet.row_limbs[0],
                    sheet.turns.bit_length() - 1,
                    sum(sheet.centres),
                )
    return tables
