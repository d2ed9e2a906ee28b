"""Turning indices and values in any order into canonical terms: sorted, distinct and non-zero.

The readers of sparse vectors, batches and tensors all call `read_terms`, as every path relies on that form.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..backends import Backend, backend_at
from ..numbers.accuracy import finish_floats
from ..numbers.noise import finite_norms
from ..numbers.operand import Operand
from ..numbers.rationals import Fractions, look_up, tabulate
from ..ops.limbs import keep_at_least, limbs_for, measure_integers, narrowed, resize
from ..ops.reals import (
    apply_threshold,
    as_complex,
    column,
    exact_exponent,
    from_fixed_point,
    survey_floats,
    to_fixed_point,
)
from ..ops.rows import one_row
from ..ops.terms import Terms, coalesce, concatenate, ends, gather, moved, sort
from .arrays import read_indices, read_values

# Up to this many terms, Python looks them over faster than a kernel can be launched.
FEW_TERMS = 64


def common_device(*named: tuple[str, int | None]) -> int | None:
    """Given (name, device) pairs of arrays, return the GPU that they use, or None if all are on the host.

    Host arrays may be mixed with those of one GPU. Raise a ValueError with the names if there are two GPUs.
    """
    devices = {device: name for name, device in named if device is not None}
    if len(devices) > 1:
        places = " and ".join(f"{name} is on GPU {device}" for device, name in devices.items())
        raise ValueError(f"{places}; copy them to one device")
    return next(iter(devices), None)


def read_terms(name: str, indices: Any, values: Any, length: int | None, are_keys: bool = False) -> Operand:
    """Read indices and values as one sparse vector: sort them, sum duplicates exactly, and drop zeros.

    Raise ValueError for NaN or infinity, or for an index outside [0, length) if there is a length. The result
    may share memory with the arguments.

    Large integers among floats lose digits in float64. If the indices `are_keys` of a mapping, and hence
    distinct, what is lost is kept as the operand's remainders. Otherwise it joins its index's exact sum.
    """
    indices_name = "indices" if name == "values" else f"indices of {name}"
    indices, index_device = read_indices(indices_name, indices, are_keys)
    rows, dtype, value_device, remainders, fractions = read_values(name, values)
    if len(indices) != len(rows):
        raise ValueError(f"{indices_name} and values differ in size: {len(indices)} and {len(rows)}")
    if fractions is not None:
        source = backend_at(index_device)
        with source.session():
            return _read_fractions(name, source.download(indices), look_up(fractions, rows), length)
    device = common_device(("indices", index_device), ("values", value_device))
    if device is None and length is None and not remainders:
        terms = _sorted_if_few_and_clean(indices, rows)
        if terms is not None:
            return operand_of(name, terms, dtype, None)
    backend, host = backend_at(device), backend_at(None)
    with backend.session():
        terms = Terms(
            indices if index_device == device else backend.upload(indices),
            rows if value_device == device else backend.upload(rows),
        )
        # The remainders came by position among the values. Give them the indices at those positions.
        layers = [
            Terms(gather(backend, terms.indices, positions), rests)
            for positions, rests in (moved(layer, host, backend) for layer in remainders)
        ]
        if layers and not are_keys:
            if terms.words == 2:
                layers = [Terms(layer.indices, as_complex(backend, layer.values, 0)) for layer in layers]
            terms = concatenate(backend, [terms, *layers])
            layers = []
        if terms.size:
            terms = _make_canonical(backend, name, terms, dtype, length)
        elif not terms.is_float:
            terms = Terms(terms.indices, resize(backend, terms.values, 1))
        vector = operand_of(name, terms, dtype, device, length)
    if layers:
        return vector._replace(remainders={0: tuple(sort(host, layer) for layer in layers)})
    return vector


def _read_fractions(name: str, indices: Any, numbers: Fractions, length: int | None) -> Operand:
    """Return Fractions at host indices as one sorted vector, with duplicates summed and zeros dropped."""
    order = indices.argsort(kind="stable")
    distinct, starts = np.unique(indices[order], return_index=True)
    places, table = tabulate(np.add.reduceat(numbers[order], starts))
    return read_terms(name, distinct, places[:, 0].view(np.int64), length)._replace(fractions=table)


def operand_of(
    name: str, terms: Terms, dtype: np.dtype[np.generic], device: int | None, length: int | None = None
) -> Operand:
    """Label sorted, distinct, non-zero terms as a single vector with its name, type, device and length.

    They are neither checked nor copied. On a GPU, this waits to read the first and the last index.
    """
    first, last = 0, -1
    if terms.size and device is None:
        first, last = terms.indices.item(0), terms.indices.item(-1)
    elif terms.size:
        first, last = ends(backend_at(device), terms.indices)
    return Operand(name, one_row(terms, first, last), dtype, device, length)


def _sorted_if_few_and_clean(indices: Any, rows: Any) -> Terms | None:
    """Return host terms sorted by index, as a shortcut for small inputs that launches no kernel.

    Return None unless there are at most `FEW_TERMS`, with distinct indices and finite, non-zero values of one
    word each.
    """
    if len(indices) > FEW_TERMS or rows.shape[1] > 1 or len(set(indices.tolist())) < len(indices):
        return None
    numbers = rows.ravel().tolist()
    if not (all(numbers) and math.isfinite(sum(numbers))):
        return None
    order = indices.argsort()
    return Terms(indices[order], rows.take(order, axis=0))


def _make_canonical(
    backend: Backend, name: str, terms: Terms, dtype: np.dtype[np.generic], length: int | None
) -> Terms:
    """Return the terms, of which there is at least one, sorted, with duplicates summed and zeros dropped.

    Sums are exact; those of floats are then rounded to `dtype`. Integers get as few limbs as hold them. Raise
    ValueError for NaN or infinity, or for an index outside [0, length).
    """

    def indices_increase() -> bool:
        """Return whether the indices, as they now stand, are sorted and distinct."""
        return bool(backend.download((terms.indices[1:] > terms.indices[:-1]).all()))

    if terms.is_float:
        finite_norms(backend, name, *terms)  # raises for NaN and infinity
    is_distinct = indices_increase()
    if not is_distinct:
        terms = sort(backend, terms)
        is_distinct = indices_increase()
    if length is not None:
        for index in ends(backend, terms.indices):
            if not 0 <= index < length:
                raise ValueError(f"index {index} lies outside [0, length) for length={length}")
    if terms.is_float:
        if is_distinct:
            # The kernel that drops zeros needs writeable values, though it has no cause to change them here.
            if isinstance(terms.values, np.ndarray) and not terms.values.flags.writeable:
                terms = Terms(terms.indices, terms.values.copy())
            return apply_threshold(backend, terms)
        return finish_floats(backend, _sum_floats(backend, terms), Fraction(0), dtype, None).terms
    if is_distinct:
        terms = keep_at_least(backend, *terms)  # drops zeros
    else:
        limbs = limbs_for(measure_integers(backend, terms.values).l1)
        terms = coalesce(backend, Terms(terms.indices, resize(backend, terms.values, limbs)))
    return Terms(terms.indices, narrowed(backend, terms.values))


def _sum_floats(backend: Backend, terms: Terms) -> Terms:
    """Return one term for each index, whose value is the exact sum of that index's floats, rounded once.

    The sums are taken in fixed point, wide enough to lose no bit, so they do not depend on the terms' order.
    """
    norms, _ = survey_floats(backend, terms.values)
    _, peak_exponent = math.frexp(norms.peak)
    unit_exponent = min(exact_exponent(norms), peak_exponent)
    limbs = limbs_for(peak_exponent - unit_exponent + terms.size.bit_length())
    components = []
    for component in range(terms.words):  # the real part, and the imaginary one if there is any
        integers = to_fixed_point(backend, column(backend, terms.values, component), unit_exponent, limbs)
        indices, sums = coalesce(backend, Terms(terms.indices, integers))
        reals = from_fixed_point(backend, sums, unit_exponent)
        components.append(
            Terms(indices, as_complex(backend, reals, component) if terms.words == 2 else reals)
        )
    return coalesce(backend, *components)
