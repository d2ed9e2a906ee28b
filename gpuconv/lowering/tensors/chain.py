"""The part of `power` and `convolve_all` that is for tensors."""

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
    return isinstance(given, SparseTensor) or has_tuple_keys(given)


def has_tensor_factor(factors: Sequence[Any]) -> bool:
    """The same for any of many factors, with no Python for each if they are plain dicts, lists or arrays."""
    kinds = set(map(type, factors))
    if kinds == {dict}:
        first_keys = map(next, map(iter, filter(None, factors)))
        return any(issubclass(kind, tuple) for kind in set(map(type, first_keys)))
    return not kinds <= {list, tuple, np.ndarray} and any(map(is_tensor_factor, factors))


def multiply_tensors(
    named: Mapping[str, Any], powers: Sequence[int], multiply: Multiply, settings: Settings, degree: Any
) -> SparseTensor | dict[tuple[int, ...], Any]:
    """The factors are packed once, for the box of the whole product. Mappings alone give a dict."""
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
        multiply_points(operands, powers, multiply, settings, degree), _shape(operands, powers)
    )
    return tensor if any(isinstance(x, SparseTensor) for x in named.values()) else tensor.to_dict()


def _shape(operands: Sequence[Points], powers: Sequence[int]) -> Shape | None:
    if len(shapes := [x.shape for x in operands if x.shape is not None]) < len(operands):
        return None
    used = (
        [(size, n) for size, n in zip(sizes, powers, strict=True) if n] for sizes in zip(*shapes, strict=True)
    )
    return tuple(
        all(size for size, _ in axis) * (sum(n * (size - 1) for size, n in axis) + 1) for axis in used
    )
