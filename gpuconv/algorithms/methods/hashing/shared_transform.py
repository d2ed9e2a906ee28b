"""The hash tables of all residue classes of a product, for the FFTs that one table of the whole would take.

With A_s the terms of A whose index is s modulo m, the table of class s is the sum of fold(A_t) * fold(B_u)
over t + u = s: a cyclic convolution of length m, whose entries are tables. As polynomials modulo y^n + 1,
with n at least twice the prime, tables multiply without wrapping, and ω = y^(2n/m) is an m-th root of unity
if m is a power of two. A product by ω only rotates cells, so the transform of length m is exact.

1. `multiply_turn`: turn j multiplies Σ ω^(js) fold(A_s) by Σ ω^(js) fold(B_s), which gives a row of n cells.
2. `separate_classes`: the inverse transform mixes only cells that are a multiple of 2n/m apart. So it splits
   into independent slabs, each of which is some of the cells of every row.
3. `class_tables`: row s is then m times the linear convolution for class s, and is wrapped to its table.

Any other number of classes takes a transform long enough for their linear convolution. planned/exchange.py
runs these steps on one machine, and execution/cluster_parts.py on a cluster.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ....backends import Backend, spec
from ....backends.spec.arguments import Divisor
from ....backends.spec.shared_transform import Turn
from ....dispatch.context import Context
from ....errors import AttemptFailed
from ....ops.digits import Digits
from ....ops.integer_tables import IntegerTables
from ....ops.lengths import fast_length, table_length
from ....ops.limbs import Widths, limbs_for
from ....ops.problem import Factors, Problem, Stack
from ....ops.spectra import add_integer_products, measured_digits
from .tables import HashTables

Slab = NDArray[np.uint64]  # on the host: some of the cells of a row, or the same ones of all rows

# A bucket may hold so many bits more than a term. One that overflows fails its class's first attempt.
_BUCKET_BITS = 6
_ATTEMPTS = 3  # of a turn, each with smaller digits
# Each row's share of a slab is moved alone, at a fixed cost. So slabs are no smaller than this, over all
# rows, unless that would leave too few of them.
_LEAST_SLAB_BYTES = 1 << 20
_LEAST_SLABS = 4


def next_power_of_two(least: int) -> int:
    """Return the smallest power of two that is `least` or more."""
    return 1 << (least - 1).bit_length()


def turns_for(classes: int) -> int:
    """Return the length of the transform along so many classes, which is its number of turns.

    A power of two is its own length. Any other number is padded to hold the classes' linear convolution.
    """
    return classes if classes == next_power_of_two(classes) else next_power_of_two(2 * classes - 1)


@dataclass(frozen=True)
class Sheet:
    """The layout of the rows, one for each turn, that give every residue class its table for one prime."""

    classes: int
    prime: int
    widths: Widths
    weighted: bool  # whether cells hold W as well as V
    span: int
    operand_spans: tuple[int, int]

    @cached_property
    def turns(self) -> int:
        """Return the number of rows, which is the length of the transform along the classes."""
        return turns_for(self.classes)

    @cached_property
    def length(self) -> int:
        """Return n, the cells in a row. For two classes ω is -1, so rows wrap at once at the prime."""
        return self.prime if self.turns == 2 else 2 * table_length(max(self.prime, self.turns))

    @property
    def step(self) -> int:
        """Return the number of cells by which a product with ω rotates a row."""
        return 2 * self.length // self.turns

    @cached_property
    def slabs(self) -> list[slice]:
        """Return the columns of each slab, when a row is laid out as a matrix with lines of `step` cells."""
        worthwhile = max(self.turns * self.row_bytes // _LEAST_SLAB_BYTES, _LEAST_SLABS)
        count = min(self.turns, self.step, worthwhile)
        edges = (self.step * i // count for i in range(count + 1))
        return [slice(begin, end) for begin, end in pairwise(edges)]

    @property
    def centres(self) -> list[int]:
        """Return for each operand the quotient at its middle, from which W counts. It is 0 without W."""
        return [span // (2 * self.prime) if self.weighted else 0 for span in self.operand_spans]

    def limbs(self, bits: float) -> tuple[int, int]:
        """Return the limbs of V and of W in a cell whose V has so many bits. W has none unless `weighted`."""
        quotient_bits = math.log2(self.span / self.prime + 1)
        return limbs_for(bits), limbs_for(bits + quotient_bits) if self.weighted else 0

    @cached_property
    def row_limbs(self) -> tuple[int, int]:
        """Return the limbs of V and of W in a cell of a row.

        They may exceed a table's, whose sums may wrap: dividing by the number of turns needs the true sums.
        """
        widths = self.widths
        bucket_bits = min(widths.a.l1 + widths.b.l1, widths.result + _BUCKET_BITS)
        return self.limbs(bucket_bits + math.log2(self.turns))

    @property
    def row_bytes(self) -> int:
        """Return the bytes in the row of one turn: its cells, each with its limbs of V and of W."""
        return 8 * self.length * sum(self.row_limbs)

    def rows_of(self, residue: int) -> range:
        """Return the numbers of the rows that, after the inverse transform, add up to this class's table."""
        return range(residue, min(self.turns, 2 * self.classes - 1), self.classes)


def multiply_turn(context: Context, problem: Problem, sheet: Sheet, number: int) -> list[Slab]:
    """Compute the sheet's row for turn `number`, and return it on the host, cut into its slabs.

    If the FFT's rounding is in doubt, the row is computed again with smaller digits. The last attempt is
    returned in any case, since each class's final check decides.
    """
    backend = context.backend
    for attempt in range(_ATTEMPTS):
        (row,) = IntegerTables.empty(backend, [sheet.length], problem.stack, sheet.row_limbs)
        for factors in problem.factors:
            with context.stage("fold"):
                folded = _fold_turned(backend, factors, problem.stack, sheet, number)
            digits = measured_digits(context, folded, attempt, sheet.widths.is_varied)
            if sheet.turns > 2 and digits.pitch > 1:
                # Padding gives the two operands different digits, so even a square needs both.
                folded = [folded[0], folded[-1]]
                digits = _pad_to_fill_plane(digits, sheet.length)
            # A centre asks for a cyclic convolution, and None for a product modulo y^n + 1.
            centre = 0 if sheet.turns == 2 else None
            add_integer_products(context, row, folded, digits, centre)
        with suppress(AttemptFailed):
            row.read_counters()  # raises if a rounding was in doubt
            break
    with context.stage("exchange"):
        lines = backend.download(row.cells).reshape(-1, sheet.step, sum(sheet.row_limbs))
        return [np.ascontiguousarray(lines[:, columns]) for columns in sheet.slabs]


def _fold_turned(
    backend: Backend, factors: Factors, stack: Stack, sheet: Sheet, number: int
) -> list[IntegerTables]:
    """Return Σ ω^(js) fold(A_s) for turn j = `number` and each operand A, or only once for a square."""
    a, b = factors
    a_centre, b_centre = sheet.centres
    sides = [(a, sheet.widths.a, a_centre)]
    if b is not a or b_centre != a_centre:
        sides.append((b, sheet.widths.b, b_centre))
    limbs = (sheet.limbs(magnitudes.l1) for _, magnitudes, _ in sides)
    folded = IntegerTables.empty(backend, [sheet.length], stack, *limbs)
    prime, classes = Divisor.of(sheet.prime), Divisor.of(sheet.classes)
    for table, (terms, _, centre) in zip(folded, sides, strict=True):
        turn = Turn(prime, classes, number, sheet.turns, sheet.step, centre)
        backend.launch(spec.shared_transform.fold_turned, table.argument, terms, turn)
    return folded


def _pad_to_fill_plane(digits: Digits, length: int) -> Digits:
    """Give the first operand leading zero digits, until a row of `length` cells fills an FFT plane exactly.

    Only then does the row wrap where the plane does, which a product modulo y^n + 1 needs.
    """
    while True:
        points = length // 2 * digits.pitch
        if fast_length(points) == points:
            return digits
        v_digits, w_digits = digits.of_a
        digits = digits._replace(of_a=(v_digits + 1, w_digits + 1 if w_digits else 0))


def separate_classes(context: Context, sheet: Sheet, slabs: Slab) -> Slab:
    """Return the inverse transform along the turns of one slab, given for all rows of the sheet.

    The result has the same shape, and is not yet divided by the number of turns. `slabs` may be overwritten.
    """
    backend = context.backend
    v_limbs, _ = sheet.row_limbs
    cells = backend.upload(slabs.reshape(-1, slabs.shape[-1]))
    spare = backend.empty(cells.shape, np.uint64)
    cells_per_row = Divisor.of(len(cells) // sheet.turns)
    for level in range(sheet.turns.bit_length() - 1):  # of radix-2 butterflies
        out = IntegerTables(backend, (len(cells),), spare, v_limbs, Stack(1, sheet.span))
        backend.launch(spec.shared_transform.join_turns, out.argument, cells, cells_per_row, 1 << level)
        cells, spare = spare, cells
    return backend.download(cells).reshape(slabs.shape)


def class_tables(
    context: Context, sheets: Sequence[Sheet], rows: Iterable[Iterable[Iterable[Slab]]]
) -> HashTables:
    """Return one residue class's hash table for each sheet, as `run_trials` would have computed them.

    `rows` gives, for each sheet and each of the class's rows in it, the slabs from `separate_classes`. Each
    row is divided by the number of turns, wrapped at the sheet's prime, and added to the table.
    """
    backend = context.backend
    primes = tuple(sheet.prime for sheet in sheets)
    limbs = max(sheet.limbs(sheet.widths.result + 2) for sheet in sheets)  # spare bits as in `trial_layout`
    context.record.primes.append(primes)
    with context.stage("exchange"):
        (tables,) = HashTables.empty(backend, primes, Stack(1, sheets[0].span), limbs)
        for number, (sheet, rows_of_sheet) in enumerate(zip(sheets, rows, strict=True)):
            row_v_limbs, _ = sheet.row_limbs
            log2_turns = sheet.turns.bit_length() - 1
            lines = np.empty((sheet.turns // 2, sheet.step, sum(sheet.row_limbs)), np.uint64)
            for slabs in rows_of_sheet:
                for columns, slab in zip(sheet.slabs, slabs, strict=True):
                    lines[:, columns] = slab
                # Divide the row by the number of turns, wrap it at the prime, and add it to the table.
                backend.launch(
                    spec.shared_transform.wrap_class,
                    tables.subset(number, number + 1).argument,
                    backend.upload(lines.reshape(sheet.length, -1)),
                    row_v_limbs,
                    log2_turns,
                    sum(sheet.centres),
                )
    return tables
