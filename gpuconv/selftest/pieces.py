"""The self-test's cases for products that are made in pieces."""

import re
from functools import partial
from typing import Any

from ..api.convolve import convolve, convolve_pieces
from ..backends import TILE
from ..containers.vector import SparseVector
from ..paths import forcing
from .operands import Polynomial, random_indices, random_integers
from .reference import Mismatch, default_atol, product, require, require_close, require_equal
from .splits import product_by_classes


def _by_direct(backend: str, a: Polynomial, b: Polynomial, **options: Any) -> SparseVector:
    """Return a * b by the `direct` method itself, as so small a product would go to the row kernel."""
    with forcing("direct"):
        return convolve(a, b, method="direct", backend=backend, seed=13, **options)


def long_runs(backend: str) -> None:
    """Sum more pairs on one index than a tile holds, as integers and as floats, against Python's sums."""
    count = 2 * TILE + 50
    a, b = random_integers(34, range(count), 40), random_integers(35, range(count), 40)
    sums = {k: sum(a[i] * b[k - i] for i in range(k + 1)) for k in (count - 2, count - 1)}
    require_equal(_by_direct(backend, a, b, window=(count - 2, count)).to_dict(), sums)
    x, y = ({i: float(value) for i, value in operand.items()} for operand in (a, b))
    atol = 10 * default_atol(x, y)  # loose enough for so long a sum in floating point
    require_close(_by_direct(backend, x, y, window=(count - 2, count), atol=atol), sums, atol)


def many_pieces(backend: str) -> None:
    """Multiply more pairs than `direct` sorts at once under a memory limit, against Python's product."""
    a, b = random_integers(36, range(700), 9), random_integers(37, range(60), 9)
    require_equal(_by_direct(backend, a, b, memory_limit=12 << 20, workers=1).to_dict(), product(a, b))


def splitting(backend: str, method: str, span: int, bits: int) -> None:
    """Run `convolve_pieces` under the least possible memory_limit, and compare with Python's product.

    That limit is the one which the refusal of a lower one names. The operands, of `span` indices and `bits`
    bits, grow until the result comes in several pieces, and it is a `Mismatch` if it never does.
    """
    for scale in (1, 2, 4):  # until the product outgrows the slack in that figure
        a, b = (
            random_integers(seed, random_indices(seed, 40, span * scale), bits * scale) for seed in (27, 28)
        )
        in_pieces = partial(convolve_pieces, a, b, method=method, backend=backend, seed=8, workers=1)
        try:
            in_pieces(memory_limit=1)
        except MemoryError as refusal:
            least = int(re.findall(r"memory_limit=(\d+)", str(refusal))[-1])
        else:
            raise Mismatch("memory_limit=1 was accepted")
        with forcing("planned"):
            pieces = list(in_pieces(memory_limit=least))
        found = {index: value for piece in pieces for index, value in piece.to_dict().items()}
        require(len(found) == sum(piece.nnz for piece in pieces), "two pieces share an index")
        require_equal(found, product(a, b))
        if len(pieces) > 1:
            return
    raise Mismatch("the product was never split")


def shared_classes(backend: str) -> None:
    """Multiply in residue classes that share their transforms, and compare with Python's product.

    The split is forced, as a product that memory splits so would take long.
    """
    a, b = (
        random_integers(seed, random_indices(seed, 12, 1 << 40), bits) for seed, bits in ((38, 70), (39, 9))
    )
    a, b = ({index + (1 << 40): value for index, value in x.items()} for x in (a, b))
    require_equal(product_by_classes(backend, a, b), product(a, b))
