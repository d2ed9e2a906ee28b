"""The transform along residue classes of the index.

This is the NumPy specification of kernels/shared_transform.cu. A row of n cells is a polynomial modulo y^n +
1: what a rotation carries past its end comes back negated. algorithms/methods/hashing/shared_transform.py
describes the method.
"""

from typing import NamedTuple

import numpy as np

from ..kernel import Array, Work, kernel
from .arguments import Divisor, Tables, Terms
from .words import add_to, load, load_for, store


class Turn(NamedTuple):
    """Names one row of the transform: turn `number` out of `turns`, which is a power of two.

    A term's class is its index modulo `classes`. A step is a rotation by `step` cells, and `turns` steps go
    twice round the row. `centre` is subtracted from the quotients by the prime.
    """

    prime: Divisor
    classes: Divisor
    number: int
    turns: int
    step: int
    centre: int


@kernel(lambda row, terms, _: Work(terms.size, 6 + row.cells.shape[1], terms.size))
def fold_turned(row: Tables, terms: Terms, turn: Turn) -> None:
    """Add the terms to the hash table `row` modulo the turn's prime, each rotated by its residue class.

    As in `fold`, V sums values and W sums values times centred quotients. A term of class s moves on by
    `turn.number` times s steps, and changes sign each time that it passes the end of the row.
    """
    quotients, residues = np.divmod(terms.indices, turn.prime.value)
    steps = terms.indices % turn.classes.value * turn.number % turn.turns
    rounds, cells = np.divmod(residues + steps * turn.step, len(row.cells))
    buckets, slots = np.unique(cells, return_inverse=True)
    signs = 1 - 2 * (rounds % 2)
    v, w = np.split(row.cells, [row.v_limbs], axis=1)
    for columns, weights in ((v, signs), (w, signs * (quotients - turn.centre))):
        width = columns.shape[1]
        if width:
            sums = load_for(columns[buckets], width)
            np.add.at(sums, slots, load_for(terms.values, width) * weights)
            columns[buckets] = store(sums, width)


@kernel(lambda out, *_: Work(len(out.cells) // 2, 2 * out.cells.shape[1]))
def join_turns(out: Tables, cells: Array, length: Divisor, half: int) -> None:
    """Run one pass of Stockham's inverse transform across rows of `length` cells, from `cells` into `out`.

    The pass joins transforms of `half` rows in pairs. Its twiddle factors are rotations of a row.
    """
    n = length.value
    rounds, sources = np.divmod(np.arange(n) + np.arange(half)[:, None] * (n // half), n)
    for columns in slice(out.v_limbs), slice(out.v_limbs, None):
        width = cells[:, columns].shape[1]
        if width:
            x, y = load_for(cells[:, columns], width).reshape(2, -1, half, n)
            y = np.take_along_axis(y, sources[None], axis=2) * (1 - 2 * rounds)
            out.cells[:, columns] = store(np.stack([x + y, x - y], axis=1).reshape(-1), width)


@kernel(lambda table, row, *_: Work(len(table.cells), 4 * row.shape[1]))
def wrap_class(table: Tables, row: Array, row_v_limbs: int, shift: int, centre: int) -> None:
    """Add the cells of `row`, divided by 2^shift, to one `table` of p cells.

    Cell r + p wraps to cell r with a quotient of one more, and all quotients gain `centre`. The row's V has
    `row_v_limbs` words.
    """
    prime = len(table.cells)
    for wraps in range(2):
        source = row[wraps * prime :][:prime]
        if len(source):
            v_cells, w_cells = np.split(table.cells[: len(source)], [table.v_limbs], axis=1)
            v = load(source[:, :row_v_limbs]) >> shift
            add_to(v_cells, v)
            if w_cells.shape[1]:
                add_to(w_cells, (load(source[:, row_v_limbs:]) >> shift) + v * (centre + wraps))
