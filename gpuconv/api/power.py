"""power: repeated squaring, with one error budget for the whole chain. docs/accuracy.md derives it."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from ..arithmetic.base import Operand, Piece
from ..arithmetic.floats import Floats
from ..chains.budget import FloatChain
from ..containers.operands import read_operand
from ..containers.scalars import whole_number
from ..containers.vector import SparseVector
from ..engine.settings import DEFAULT_ACCURACY
from ..primitives.limbs import limbs_for, measure_integers, require_memory
from ..primitives.problem import Window, check_index
from ..primitives.terms import Terms, ends
from .call import Call, Product
from .options import Options, read_options
from .public import public


@public
def power(a: Any, n: int, **options: Unpack[Options]) -> SparseVector:
    """`a` convolved with itself to `n` factors; {0: 1} for n = 0.

    `atol`, `rtol`, `delta` and `report.error_bound` cover the whole chain of products. `threshold`,
    `window` and `k` refer to the result.
    """
    n = whole_number("n, the power,", n, 0)
    settings = read_options(options)
    base = read_operand("a", a)
    call = Call(settings, base)
    with call.working():
        base = call.local(base)
        one = read_operand("1", np.ones(1, bool))
        if n < 3:
            product = call.prepare(base, base if n == 2 else one)  # which also refuses a NaN
            if n == 0:
                product = call.prepare(read_operand("1", np.ones(1, product.dtype)), one)
            piece = call.multiply(call.run, product, settings.window)
        else:
            product = call.prepare(base, base, DEFAULT_ACCURACY)
            piece = _by_squaring(call, product, n)
        length = base.length and n * (base.length - 1) + 1
        return call.deliver(piece, product.dtype, 1 if n == 0 and length == 0 else length)


def _exponents(n: int) -> list[int]:
    """The powers on the way to n. Each is twice the one before, or one more."""
    exponents = [n]
    while exponents[-1] > 2:
        exponents.append(exponents[-1] - 1 if exponents[-1] % 2 else exponents[-1] // 2)
    return exponents[::-1]


def _by_squaring(call: Call, square: Product, n: int) -> Piece:
    settings, exponents = call.settings, _exponents(n)
    if not (square.factors and (terms := square.factors[0][0]).size):
        return call.multiply(call.run, square, None)
    first, last = ends(call.backend, terms.indices)
    if settings.window is None:
        _refuse_too_large(call, terms, n, first, last)

    def window(exponent: int) -> Window | None:
        """What the remaining factors can still bring into the result's window."""
        rest = n - exponent
        return settings.window and (settings.window[0] - rest * last, settings.window[1] - rest * first)

    chain = None
    if terms.is_float:
        chain = FloatChain(call.backend, terms, last - first, exponents, settings.accuracy, square.dtype)
    working_type = np.dtype(np.complex128 if terms.words == 2 else np.float64) if chain else square.dtype
    base = current = Operand("a", *terms, working_type, None, call.backend.device)
    for exponent in exponents:
        other = base if exponent % 2 else current
        call.settings = settings if exponent == n else settings._replace(k=None)
        if chain:
            product = call.prepare(current, other, chain.begin(exponent))
            if isinstance(product.arithmetic, Floats):
                product = product._replace(arithmetic=chain.adapt(product.arithmetic))
        else:
            product = call.prepare(current, other, settings.accuracy if exponent == n else DEFAULT_ACCURACY)
        # Later products are larger, and count for more on the progress bar.
        run = replace(call.run.share(len(exponents)), weight=exponent / sum(exponents))
        piece = call.multiply(run, product, window(exponent))
        if chain:
            piece = chain.end(piece, is_empty=product.arithmetic is None)
        current = replace(base, indices=piece.terms.indices, values=piece.terms.values)
    return piece


def _refuse_too_large(call: Call, terms: Terms, n: int, first: int, last: int) -> None:
    """Before any product, where the operand alone shows that the last cannot be held."""
    check_index(n * first)
    check_index(n * last)
    if not terms.is_float and not call.settings.modulus:
        # The 2-norm of the power is at least the operand's to that power, and its signs may cancel terms.
        sizes = measure_integers(call.backend, terms.values)
        count = 2 if sizes.is_signed else n * (terms.size - 1) + 1
        bits = n * Fraction(max(sizes.l2 - 1e-5, 0)) - math.ceil(math.log2(n * (last - first) + 1))
        size = min(count, n * (terms.size - 1) + 1) * (8 + 8 * limbs_for(float(min(bits, Fraction(1 << 80)))))
        require_memory(call.backend, size, f"a to the power n={n}")
