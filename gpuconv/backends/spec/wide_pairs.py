"""The products of pairs of wide integers.

This is the NumPy specification of kernels/wide_pairs.cu.
"""

from ..kernel import Array, kernel
from .arguments import Partners, Terms
from .pairs import multiply_pairs
from .words import stripes


@kernel(lambda _, products, a, b, __: stripes(products, 40 + a.words * b.words + 5 * products.shape[1]))
def multiply_wide_pairs(sums: Array, products: Array, a: Terms, b: Terms, partners: Partners) -> None:
    """Write each pair's sum of indices to `sums`, and its product of integer values to `products`.

    The result is that of `multiply_integer_pairs`, but the compiled kernel shares a product among threads.
    """
    multiply_pairs(sums, products, a, b, partners)
