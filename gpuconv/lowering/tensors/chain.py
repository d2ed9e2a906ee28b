"""The part of `power` and `convolve_all` that is for tensors.

It tells tensors from vectors, reads them as points, and hands them to `multiply_points`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...containers.tensor import Points, SparseTensor, make_tensor, read_points
from ...execution.settings import Settings
from ...inputs.entries import Shape, has_tuple_keys
from ...inputs.scalars import whole_number
from .frame import Multiply
from .product import multiply_points


def is_tensor_factor(given: Any) -> bool:
    """Return whether a factor is a `SparseTensor`, or a mapping whose first key is a tuple. `{}` is
    neither.
    """
    return isinstance(given, SparseTensor) or has_tuple_keys(given)


def has_tensor_factor(factors: Sequence[Any]) -> bool:
    """Return whether any factor is a tensor. Plain dicts, lists and arrays need no Python loop for that."""
    kinds = set(map(type, factors))
    if kinds == {dict}:
        first_keys = map(next, map(iter, filter(None, factors)))
        return any(issubclass(kind, tuple) for kind in set(map(type, first_keys)))
    return not kinds <= {list, tuple, np.ndarray} and any(map(is_tensor_factor, factors))


def multiply_tensors(
    named: Mapping[str, Any], powers: Sequence[int], multiply: Multiply, settings: Settings, degree: Any
) -> SparseTensor | dict[tuple[int, ...], Any]:
    """Return the product of the named tensors, each to its power, up to the total `degree` if one is given.

    The factors are mapped to vectors once, for the box of the whole product, and `multiply` does the chain on
    those. The result is a dict if no factor is a `SparseTensor`. Raise `TypeError` if there is a window, or a
    factor that is neither a tensor nor an empty mapping.
    """
    if settings.request.window:
        raise TypeError("window needs vectors. For tensors use degree")
    for name, x in named.items():
        if not (is_tensor_factor(x) or (isinstance(x, Mapping) and not x)):
            raise TypeError(
                f"{name} must be a SparseTensor or a mapping with tuple keys, as another factor is"
            )
    degree = None if degree is None else whole_number("degree", degree)
    operands = [read_points(name, x) for name, x in named.items()]
    tensor = make_tensor(
        multiply_points(operands, powers, multiply, settings, degree), _product_shape(operands, powers)
    )
    return tensor if any(isinstance(x, SparseTensor) for x in named.values()) else tensor.to_dict()


def _product_shape(operands: Sequence[Points], powers: Sequence[int]) -> Shape | None:
    """Return the shape of the full product of the operands' powers, or None if an operand has no shape."""
    shapes = [x.shape for x in operands if x.shape is not None]
    if len(shapes) < len(operands):
        return None
    shape = []
    for sizes in zip(*shapes, strict=True):
        used = [(size, power) for size, power in zip(sizes, powers, strict=True) if power]
        is_empty = any(size == 0 for size, _ in used)
        shape.append(0 if is_empty else sum(power * (size - 1) for size, power in used) + 1)
    return tuple(shape)
