"""The operands' side of the final check of a product under a window.

This is the NumPy specification of kernels/check_band.cu.
"""

from ..kernel import Array, Work, kernel, tiles
from .arguments import Partners, Powers, Terms
from .check import as_quarters, at_point, tile_quarters, times
from .words import runs_of


@kernel(lambda _, terms, __: Work(terms.size, 23 + 2 * terms.words))
def evaluate_terms(quarters: Array, terms: Terms, powers: Powers) -> None:
    """Write each term's value at the final check's point to a column of `quarters`, from column 1 on.

    That is value * point^index / 2^(64 limbs), as the 32-bit halves of its real and imaginary parts.
    """
    quarters[:, 1:] = as_quarters(at_point(terms, powers))


@kernel(lambda _, a, *__: tiles(a.size, 33 + 2 * a.words))
def evaluate_band(total: Array, a: Terms, partners: Partners, running: Array, powers: Powers) -> None:
    """Add to `total` the value at the final check's point of the pairs whose indices sum into a window.

    That is the sum of each term of `a` times the sum of its run of `partners` in b, over 2^(64 (limbs + 2)),
    as four 32-bit quarters. `running` holds the running totals, modulo 2^64, of what `evaluate_terms` gave
    for b.
    """
    firsts, ends = runs_of(partners)
    prime = powers.prime
    # The quarters of the sum of each term's partners, which are then joined into field elements.
    sums = (running[:, ends] - running[:, firsts]).astype(object) * pow(2, -128, prime)
    of_partners = sums[0] + (sums[1] << 32), sums[2] + (sums[3] << 32)
    total[:4] += tile_quarters(times(at_point(a, powers), of_partners, prime), prime).sum(axis=1)
