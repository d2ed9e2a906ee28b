"""kernels/wide_pairs.cu."""

from ..kernel import Array, kernel
from .arguments import Partners, Terms
from .pairs import multiply_pairs
from .words import stripes


@kernel(lambda _, products, a, b, __: stripes(products, 40 + a.words * b.words + 5 * products.shape[1]))
def multiply_wide_pairs(sums: Array, products: Array, a: Terms, b: Terms, partners: Partners) -> None:
    multiply_pairs(sums, products, a, b, partners)
