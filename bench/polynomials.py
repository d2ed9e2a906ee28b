"""FLINT's polynomials, and their terms as sparse vectors."""

from typing import Any

import flint
import numpy as np

from gpuconv import SparseVector


def ring(variables: int) -> Any:
    return flint.fmpz_mpoly_ctx.get(("x", variables), "lex")


def fateman(exponent: int) -> tuple[Any, Any]:
    """f and f + 1, for f = (1 + x + y + z + t)^exponent."""
    f = (1 + sum(ring(4).gens())) ** exponent
    return f, f + 1


def pearce(exponent: int) -> tuple[Any, Any]:
    x, y, z, t, u = ring(5).gens()
    f, g = 1 + x + y + 2 * z**2 + 3 * t**3 + 5 * u**5, 1 + u + t + 2 * z**2 + 3 * y**3 + 5 * x**5
    return f**exponent, g**exponent


def packed(polynomial: Any, base: int = 1) -> SparseVector:
    """The terms, with their exponents as the digits of one index."""
    variables = polynomial.context().nvars()
    exponents = np.array([list(map(int, monomial)) for monomial in polynomial.monoms()]).reshape(
        -1, variables
    )
    return SparseVector(exponents @ base ** np.arange(variables)[::-1], list(map(int, polynomial.coeffs())))


def univariate(vector: SparseVector) -> Any:
    return ring(1).from_dict({(index,): value for index, value in vector.to_dict().items()})
