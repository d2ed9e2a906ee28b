"""A small product in four residue classes that share their transforms, which no memory limit would split."""

from ..api.convolve import convolve
from ..paths import forcing


def product_by_classes(name: str, a: dict[int, int], b: dict[int, int]) -> dict[int, int]:
    """Return a * b on the backend `name`, by `peel` in four residue classes that share their transforms.

    If the call needed a retry, which would hide a fault in the shared tables, the result is empty.
    """
    with forcing("shared-transform", parts=4):
        product = convolve(a, b, method="peel", backend=name, seed=0)
    assert product.report is not None
    return {} if product.report.retries else product.to_dict()
