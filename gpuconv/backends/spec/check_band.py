"""kernels/check_band.cu."""

from ..kernel import Array, Work, kernel, tiles
from .arguments import Partners, Powers, Terms
from .check import as_quarters, at_point, tile_quarters, times
from .words import runs_of


@kernel(lambda _, terms, __: Work(terms.size, 23 + 2 * terms.words))
def evaluate_terms(quarters: Array, terms: Terms, powers: Powers) -> None:
    quarters[:, 1:] = as_quarters(at_point(terms, powers))


@kernel(lambda _, a, *__: tiles(a.size, 33 + 2 * a.words))
def evaluate_band(total: Array, a: Terms, partners: Partners, running: Array, powers: Powers) -> None:
    (firsts, ends), prime = runs_of(partners), powers.prime
    sums = (running[:, ends] - running[:, firsts]).astype(object) * pow(2, -128, prime)
    of_partners = sums[0] + (sums[1] << 32), sums[2] + (sums[3] << 32)
    total[:4] += tile_quarters(times(at_point(a, powers), of_partners, prime), prime).sum(axis=1)
