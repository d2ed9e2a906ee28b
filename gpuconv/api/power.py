"""power and convolve_all: chains of products with one error budget. docs/internals/accuracy.md derives it."""

import math
from collections.abc import Iterable, Mapping, Set
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from ..algorithms.chains.job import UnreadChain
from ..algorithms.chains.product import BYTES_PER_FACTOR, multiply_all
from ..containers.batch import SparseBatch
from ..containers.vector import SparseVector
from ..dispatch.context import Context
from ..dispatch.prices import HOST_PAIRS_PER_CHAIN_TERM, HOST_WORK
from ..dispatch.request import Result
from ..dispatch.select import dispatch
from ..execution.calls import perform
from ..execution.settings import Settings
from ..inputs.batches import is_one_vector, join_vectors
from ..inputs.foreign import count_axes, is_array, read_array
from ..inputs.iterables import as_list
from ..inputs.meaning import is_numpy_polynomial
from ..inputs.operands import is_sparse, read_operand
from ..inputs.polynomials import fraction_batch
from ..inputs.row_source import RowSource
from ..inputs.scalars import whole_number
from ..inputs.stretches import stretch_length, stretches
from ..inputs.thinning import thinned
from ..lowering.fraction_chains import multiply_all_fractions
from ..lowering.modes import Crop
from ..lowering.tensors.chain import has_tensor_factor, is_tensor_factor, multiply_tensors
from ..lowering.vectors import deliver, deliver_fractions, device_of
from ..numbers.accuracy import DEFAULT_ACCURACY
from ..numbers.operand import Operand, result_type
from ..numbers.rationals import above
from ..ops.lists import on_host
from ..ops.rows import EVERYWHERE, Table
from .options import Options, read_options
from .public import public


@overload
def power(
    a: Mapping[int, Any] | SparseVector | NDArray[Any] | list[Any],
    n: int,
    *,
    degree: int | None = None,
    **options: Unpack[Options],
) -> SparseVector: ...
@overload
def power(a: Any, n: int, *, degree: int | None = None, **options: Unpack[Options]) -> Any: ...
@public
def power(a: Any, n: int, *, degree: int | None = None, **options: Unpack[Options]) -> Any:
    """`a` convolved with itself to `n` factors; {0: 1} for n = 0.

    `atol`, `rtol`, `delta` and `report.error_bound` cover the whole chain of products. `threshold`,
    `window` and `k` refer to the result.

    A SparseTensor gives one back, a mapping with tuple keys gives a dict, and any vector a SparseVector.
    `degree` keeps only the terms whose coordinates sum to at most that.
    """
    n = whole_number("n, the power,", n, 0)
    settings = read_options(options)
    if is_tensor_factor(a):
        return _tensor_chain({"a": a}, _as_powers([n]), settings, degree, is_power=True)
    settings = _up_to(degree, settings)
    base = read_operand("a", thinned({"a": a}, settings)[0] if settings.memory_limit else a)
    return _chain(base, _as_powers([n]), settings, is_power=True)


@public
def convolve_all(
    factors: Any, powers: Any = None, *, degree: int | None = None, **options: Unpack[Options]
) -> Any:
    """The product of many vectors, each to its power; {0: 1} if there are none.

    The options cover the whole chain of products, as in `power`. The default `atol` is 1e-12 times the
    product of the factors' 1-norms, as far as float64 allows.

    Args:
        factors: the rows of a SparseBatch or of a dense or sparse 2-D array, or any iterable of vectors.
            SparseTensors give one back, and mappings with tuple keys give a dict.
        powers: a non-negative integer for each factor; by default, all 1.
        degree: keep only the terms whose coordinates sum to at most this.
    """
    settings = read_options(options)
    if not isinstance(factors, SparseBatch) and is_one_vector(factors):
        raise TypeError("factors must be many vectors, not one. Pass a list of them, or use power")
    if not (isinstance(factors, SparseBatch) or is_array(factors) or is_sparse(factors)):
        factors = as_list("factors", factors)
        if has_tensor_factor(factors):
            named = {f"row {number} of factors": x for number, x in enumerate(factors)}
            return _tensor_chain(named, _read_powers(powers, len(named)), settings, degree, is_power=False)
    source = RowSource("factors", factors, settings.memory_limit)
    powers, settings = _read_powers(powers, source.count or 0), _up_to(degree, settings)
    if source.whole is not None and source.whole.fractions is not None:
        return _chain(source.whole, powers, settings, is_power=False)
    return _unread_chain(source, powers, settings)


def _up_to(degree: Any, settings: Settings) -> Settings:
    """A vector's degree is its index."""
    if degree is None:
        return settings
    (low, high), end = settings.request.window or EVERYWHERE, whole_number("degree", degree) + 1
    return settings.asking(window=(low, max(low, min(high, end))))


def _tensor_chain(
    named: dict[str, Any], powers: Table, settings: Settings, degree: Any, is_power: bool
) -> Any:
    def multiply(vectors: list[Operand], settings: Settings) -> SparseVector:
        return _chain(
            vectors[0] if is_power else join_vectors("factors", vectors), powers, settings, is_power
        )

    return multiply_tensors(named, powers.tolist(), multiply, settings, degree)


def _as_powers(numbers: list[int]) -> Table:
    """As int64 if sums of their products with sizes cannot overflow that, and else as Python ints."""
    return np.array(numbers, np.int64 if sum(numbers) < 2**40 else object)


def _read_powers(given: Any, count: int) -> Table:
    if given is None:
        return np.broadcast_to(np.int64(1), count)
    is_in_order = isinstance(given, Iterable) and not isinstance(given, Mapping | Set | str | bytes)
    if is_array(given) and not is_sparse(given) and count_axes(given) == 1:
        array = on_host(*read_array("powers", given))
        if (
            array.dtype.kind in "iu"
            and len(array) == count
            and count
            and 0 <= array.min() <= array.max() < 2**40 / count
        ):
            return np.asarray(array, np.int64)
        numbers = array.tolist()
    elif is_in_order and getattr(given, "ndim", 1) == 1 and not is_numpy_polynomial(given):
        numbers = as_list("powers", given)
    else:
        raise TypeError(
            f"powers must be a sequence with an integer for each factor, not {type(given).__name__}"
        )
    if len(numbers) != count:
        raise ValueError(f"there are {count} factors and {len(numbers)} powers; they must match")
    if set(map(type, numbers)) - {int} or min(numbers, default=0) < 0:
        numbers = [whole_number(f"the power of row {row}", x, 0) for row, x in enumerate(numbers)]
    return _as_powers(numbers)


def _length(factors: Operand, powers: Table) -> int:
    lengths = np.atleast_1d(-1 if factors.length is None else factors.length)
    if (lengths < 0).any() or ((lengths == 0) & (powers > 0)).any():
        return min(int(lengths.min()), 0)
    return (
        int((powers * (lengths - 1).astype(object if lengths.max(initial=0) > 2**20 else np.int64)).sum()) + 1
    )


def _is_little_work(factors: Operand, powers: Table, settings: Settings) -> bool:
    """By the most terms that the result can have, and for exact integers how wide they can be."""
    _, sizes, firsts, lasts = factors.rows.repeated(1).extents
    counts = np.minimum(powers, 2**40).astype(float)
    log_terms = (counts * np.log2(sizes.clip(1))).sum()
    terms = min(2 ** min(log_terms, 100), (counts * (lasts - firsts).clip(0)).sum() + 1)
    if window := settings.request.window:
        terms = min(terms, 2 * (window[1] - window[0]))
    words = factors.rows.terms.words
    if not (factors.rows.terms.is_float or settings.request.modulus):
        words = math.ceil(words + counts.sum() / 16)
    return bool(max(terms * words * HOST_PAIRS_PER_CHAIN_TERM, sizes.sum()) <= HOST_WORK)


def _chain(factors: Operand, powers: Table, settings: Settings, is_power: bool) -> SparseVector:
    crop = Crop(None, _length(factors, powers))

    def of_fractions(context: Context) -> SparseVector:
        exact = settings.request._replace(accuracy=DEFAULT_ACCURACY)
        product = multiply_all_fractions(context, context.local(factors), powers, exact)
        kept = fraction_batch("the result", [above(product, settings.request.accuracy.threshold)])
        return deliver_fractions(context, kept.pick(0), crop)

    def work(context: Context) -> SparseVector:
        product = multiply_all(context, context.local(factors), powers, settings.request, is_power)
        return _delivered(context, product, factors, crop)

    device, is_small = device_of(settings, factors, factors), _is_little_work(factors, powers, settings)
    return perform(settings, device, is_small, work if factors.fractions is None else of_fractions)


def _unread_chain(source: RowSource, powers: Table, settings: Settings) -> SparseVector:
    """Return the product of rows that are not Fractions. They need not all fit in memory at once."""
    at_once = stretch_length(settings.memory_limit, BYTES_PER_FACTOR + source.bytes_per_row)
    lengths, is_small = [], len(powers) <= at_once
    for rows in stretches(len(powers), at_once):
        factors = source.read(rows)
        lengths.append(_length(factors, powers[rows]))
        is_small = is_small and _is_little_work(factors, powers, settings)
    crop = Crop(None, min(lengths) if min(lengths) <= 0 else sum(lengths) - len(lengths) + 1)

    def work(context: Context) -> SparseVector:
        job = UnreadChain(
            read=lambda rows: context.local(source.read(rows)),
            powers=powers,
            bytes_per_row=source.bytes_per_row,
            request=settings.request,
        )
        return _delivered(context, dispatch(job, context), factors, crop)

    return perform(settings, device_of(settings, factors, factors), is_small, work)


def _delivered(context: Context, product: Result, factors: Operand, crop: Crop) -> SparseVector:
    report = context.record.report(product.error_bound)
    return deliver(context, product.rows, context.backend, result_type(factors, factors), crop, report)
