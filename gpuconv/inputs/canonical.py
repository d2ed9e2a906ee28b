"""From indices and values in any order to sorted, distinct, non-zero terms."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..backends import Backend, backend_at
from ..numbers.accuracy import finish_floats
from ..numbers.noise import survey_operand
from ..numbers.operand import Operand
from ..numbers.rationals import Fractions, look_up, tabulate
from ..ops.limbs import at_least, limbs_for, measure_integers, narrowed, resize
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
    """The GPU that those of the named arrays which are on one share."""
    devices = {device: name for name, device in named if device is not None}
    if len(devices) > 1:
        places = " and ".join(f"{name} is on GPU {device}" for device, name in devices.items())
        raise ValueError(f"{places}; copy them to one device")
    return next(iter(devices), None)


def read_terms(name: str, indices: Any, values: Any, length: int | None, are_keys: bool = False) -> Operand:
    """Sorts, sums duplicates exactly and drops zeros. The result may share memory with the arguments.

    Keys are distinct, and what rounding takes from their integers is kept beside them.
    """
    of = "" if name == "values" else f" of {name}"
    indices, index_device = read_indices(f"indices{of}", indices, are_keys)
    rows, dtype, value_device, by_position, fractions = read_values(name, values)
    if len(indices) != len(rows):
        raise ValueError(f"indices{of} and values differ in size: {len(indices)} and {len(rows)}")
    if fractions is not None:
        with (source := backend_at(index_device)).session():
            return _read_fractions(name, source.download(indices), look_up(fractions, rows), length)
    device = common_device(("indices", index_device), ("values", value_device))
    if device is None and length is None and not by_position and (terms := _plainly_canonical(indices, rows)):
        return operand_of(name, terms, dtype, None)
    backend, host = backend_at(device), backend_at(None)
    with backend.session():
        terms = Terms(
            indices if index_device == device else backend.upload(indices),
            rows if value_device == device else backend.upload(rows),
        )
        layers = [
            Terms(gather(backend, terms.indices, positions), rests)
            for positions, rests in (moved(layer, host, backend) for layer in by_position)
        ]
        if layers and not are_keys:
            alike = [
                Terms(x, as_complex(backend, rests, 0) if terms.words == 2 else rests) for x, rests in layers
            ]
            terms, layers = concatenate(backend, [terms, *alike]), []
        if terms.size:
            terms = _canonical(backend, name, terms, dtype, length)
        elif not terms.is_float:
            terms = Terms(terms.indices, resize(backend, terms.values, 1))
        batch = operand_of(name, terms, dtype, device, length)
    return batch._replace(remainders={0: tuple(sort(host, layer) for layer in layers)}) if layers else batch


def _read_fractions(name: str, indices: Any, numbers: Fractions, length: int | None) -> Operand:
    order = indices.argsort(kind="stable")
    distinct, starts = np.unique(indices[order], return_index=True)
    places, table = tabulate(np.add.reduceat(numbers[order], starts))
    return read_terms(name, distinct, places[:, 0].view(np.int64), length)._replace(fractions=table)


def operand_of(
    name: str, terms: Terms, dtype: np.dtype[np.generic], device: int | None, length: int | None = None
) -> Operand:
    """Of one vector of canonical terms."""
    first, last = 0, -1
    if terms.size and device is None:
        first, last = terms.indices.item(0), terms.indices.item(-1)
    elif terms.size:
        first, last = ends(backend_at(device), terms.indices)
    return Operand(name, one_row(terms, first, last), dtype, device, length)


def _plainly_canonical(indices: Any, rows: Any) -> Terms | None:
    """A few one-word terms on the host, if they need no more than sorting."""
    if len(indices) > FEW_TERMS or rows.shape[1] > 1 or len(set(indices.tolist())) < len(indices):
        return None
    numbers = rows.ravel().tolist()
    if not (all(numbers) and math.isfinite(sum(numbers))):
        return None
    order = indices.argsort()
    return Terms(indices[order], rows.take(order, axis=0))


def _canonical(
    backend: Backend, name: str, terms: Terms, dtype: np.dtype[np.generic], length: int | None
) -> Terms:
    def increases() -> bool:
        return bool(backend.download((terms.indices[1:] > terms.indices[:-1]).all()))

    if terms.is_float:
        survey_operand(backend, name, *terms)
    if not (is_distinct := increases()):
        terms = sort(backend, terms)
        is_distinct = increases()
    if length is not None:
        for index in ends(backend, terms.indices):
            if not 0 <= index < length:
                raise ValueError(f"index {index} lies outside [0, length) for length={length}")
    if terms.is_float:
        if is_distinct:
            # The kernel may write to its values, though it has no cause to here.
            is_locked = isinstance(terms.values, np.ndarray) and not terms.values.flags.writeable
            return apply_threshold(backend, Terms(terms.indices, terms.values.copy()) if is_locked else terms)
        return finish_floats(backend, _sum_floats(backend, terms), Fraction(0), dtype, None).terms
    if is_distinct:
        terms = at_least(backend, *terms)
    else:
        limbs = limbs_for(measure_integers(backend, terms.values).l1)
        terms = coalesce(backend, Terms(terms.indices, resize(backend, terms.values, limbs)))
    return Terms(terms.indices, narrowed(backend, terms.values))


def _sum_floats(backend: Backend, terms: Terms) -> Terms:
    """Each index's exact sum, rounded once."""
    norms = survey_floats(backend, terms.values)[0]
    exponent = min(exact_exponent(norms), math.frexp(norms.peak)[1])
    limbs = limbs_for(math.frexp(norms.peak)[1] - exponent + terms.size.bit_length())
    parts = []
    for number in range(terms.words):
        integers = to_fixed_point(backend, column(backend, terms.values, number), exponent, limbs)
        indices, sums = coalesce(backend, Terms(terms.indices, integers))
        reals = from_fixed_point(backend, sums, exponent)
        parts.append(Terms(indices, as_complex(backend, reals, number) if terms.words == 2 else reals))
    return coalesce(backend, *parts)
