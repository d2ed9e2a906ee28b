"""The public functions `power` and `convolve_all`.

Both are a chain: the product of many factors, each to a power, under one error budget, which
docs/internals/accuracy.md derives. They read the factors and hand them to `algorithms/chains/`, by way of
`lowering/` for tensors and Fractions.
"""

import math
from collections.abc import Iterable, Mapping, Set
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from ..algorithms.chains.job import UnreadChain
from ..algorithms.chains.product import BYTES_PER_FACTOR, multiply_chain
from ..containers.batch import SparseBatch
from ..containers.vector import SparseVector
from ..dispatch.context import Context
from ..dispatch.prices import HOST_PAIRS_PER_CHAIN_TERM, HOST_WORK
from ..dispatch.request import Result
from ..dispatch.select import dispatch
from ..execution.calls import run_in_context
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
from ..inputs.thinning import thin_operands
from ..lowering.fraction_chains import multiply_all_fractions
from ..lowering.modes import Crop
from ..lowering.tensors.chain import has_tensor_factor, is_tensor_factor, multiply_tensors
from ..lowering.vectors import deliver, deliver_fractions, device_of
from ..numbers.accuracy import DEFAULT_ACCURACY
from ..numbers.operand import Operand, result_type
from ..numbers.rationals import above_threshold
from ..ops.lists import on_host
from ..ops.rows import EVERYWHERE, Table
from .options import Options, read_options
from .public import public

_SMALL_POWERS = 2**40  # powers with a sum below this are held as int64
_SMALL_LENGTH = 2**20  # such powers times lengths up to this cannot overflow int64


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
    """Return `a` convolved with itself to `n` factors, which is the nth power of a polynomial.

    It goes by repeated squaring; for a long power of a distribution by one transform; and for wide integers
    from a short polynomial by a recurrence.

    `atol`, `rtol`, `delta` and `report.error_bound` cover the whole chain of products. `threshold`, `window`
    and `k` refer to the result. The default `atol` is `1e-12 * norm(a, 2)**2 * norm(a, 1)**(n - 2)`, as far
    as float64 allows; the bound that holds is always reported.

    Args:
        a: A vector in any form that `convolve` takes, a `SparseTensor`, or a mapping with tuple keys. `{}`
            is a vector.
        n: The number of factors, a non-negative integer. For 0 the result is the constant 1, `{0: 1}`.
        degree: Keep only the terms whose coordinates sum to at most this integer. For a vector it bounds
            the index.
        **options: All options. A tensor takes `degree` in place of `window`.

    Returns:
        A `SparseVector` for a vector, a `SparseTensor` for a `SparseTensor`, and a dict for a mapping with
            tuple keys.

    Raises:
        TypeError: An argument has a type that is not read, or `window` is given for a tensor.
        ValueError: `n` is negative, another argument is bad, or the result is out of range.
        MemoryError: The work cannot fit.
        BackendError: The named backend cannot run on this machine.
        RecoveryError: No attempt at some product passed the final check.

    Examples:
        >>> from gpuconv import power
        >>> power([1, 1], 4).to_dense().tolist()
        [1, 4, 6, 4, 1]
        >>> power([1, 1], 7**3, modulus=7).to_dict()
        {0: 1, 343: 1}

        The terms of `(1 + x + y)**10` up to degree 1:

        >>> power({(0, 0): 1, (1, 0): 1, (0, 1): 1}, 10, degree=1)
        {(0, 0): 1, (0, 1): 10, (1, 0): 10}
    """
    n = whole_number("n, the power,", n, 0)
    settings = read_options(options)
    if is_tensor_factor(a):
        return _multiply_tensor_factors({"a": a}, _powers_array([n]), settings, degree, is_power=True)
    settings = _with_degree_as_window(settings, degree)
    base = read_operand("a", thin_operands({"a": a}, settings)[0] if settings.memory_limit else a)
    return _multiply_factors(base, _powers_array([n]), settings, is_power=True)


@public
def convolve_all(
    factors: Any, powers: Any = None, *, degree: int | None = None, **options: Unpack[Options]
) -> Any:
    """Return the convolution of many vectors or tensors, each raised to its entry of `powers`.

    The options cover the whole chain of products, as in `power`. The default `atol` is 1e-12 times the
    product of `norm(factors[i], 1)**powers[i]`, as far as float64 allows.

    Args:
        factors: The rows of a `SparseBatch` or of a dense or sparse 2-D array, or any iterable of vectors.
            An iterable of `SparseTensor`s and mappings with tuple keys is taken too. `{}` is a vector unless
            another factor is a tensor.
        powers: A non-negative integer for each factor. By default all are 1.
        degree: Keep only the terms whose coordinates sum to at most this integer. For vectors it bounds
            the index.
        **options: All options. Tensors take `degree` in place of `window`.

    Returns:
        For vectors, a `SparseVector`, which is `{0: 1}` if there are no factors. If all factors have lengths,
            its length is `sum(powers[i] * (lengths[i] - 1)) + 1`. For tensors, a dict if all are mappings,
            and otherwise a `SparseTensor`.

    Raises:
        TypeError: `factors` is one bare vector or mixes vectors with tensors, `window` is given for tensors,
            or an argument has a type that is not read.
        ValueError: There are not as many powers as factors, another argument is bad, or the result is out
            of range.
        MemoryError: The work cannot fit.
        BackendError: The named backend cannot run on this machine.
        RecoveryError: No attempt at some product passed the final check.

    Examples:
        The distribution of the number of heads among 1,000 unlike coins:

        >>> import numpy as np
        >>> from gpuconv import convolve_all
        >>> p = np.linspace(0.1, 0.9, 1000)
        >>> heads = convolve_all(np.stack([1 - p, p], axis=1))
        >>> int(heads.to_dense().argmax()), round(heads.sum(), 9)
        (500, 1.0)

        The first terms of Euler's product of all `1 - x**n`:

        >>> convolve_all([{0: 1, n: -1} for n in range(1, 13)], window=(0, 13)).to_dict()
        {0: 1, 1: -1, 2: -1, 5: 1, 7: 1, 12: -1}
    """
    settings = read_options(options)
    if not isinstance(factors, SparseBatch) and is_one_vector(factors):
        raise TypeError("factors must be many vectors, not one. Pass a list of them, or use power")
    if not (isinstance(factors, SparseBatch) or is_array(factors) or is_sparse(factors)):
        factors = as_list("factors", factors)
        if has_tensor_factor(factors):
            named = {f"row {number} of factors": factor for number, factor in enumerate(factors)}
            powers = _read_powers(powers, len(named))
            return _multiply_tensor_factors(named, powers, settings, degree, is_power=False)
    source = RowSource("factors", factors, settings.memory_limit)
    powers = _read_powers(powers, source.count or 0)
    settings = _with_degree_as_window(settings, degree)
    if source.whole is not None and source.whole.fractions is not None:
        return _multiply_factors(source.whole, powers, settings, is_power=False)
    return _multiply_unread_factors(source, powers, settings)


def _with_degree_as_window(settings: Settings, degree: Any) -> Settings:
    """Return the settings with the window cut to the indices up to `degree`, if that is not None.

    In a vector, a term's degree is its index.
    """
    if degree is None:
        return settings
    low, high = settings.request.window or EVERYWHERE
    high = min(high, whole_number("degree", degree) + 1)
    return settings.asking(window=(low, max(low, high)))


def _multiply_tensor_factors(
    named: dict[str, Any], powers: Table, settings: Settings, degree: Any, is_power: bool
) -> Any:
    """Return the product of tensors to their powers: a dict if all are mappings, and else a SparseTensor.

    `named` holds the user's factors under the names that errors give them. Unless `degree` is None, terms of
    a higher total degree are left out. `is_power` says that the caller is `power`, with one factor.
    """

    def multiply_as_vectors(vectors: list[Operand], settings: Settings) -> SparseVector:
        """Return the product of the factors to their powers, once their points are mapped to indices."""
        factors = vectors[0] if is_power else join_vectors("factors", vectors)
        return _multiply_factors(factors, powers, settings, is_power)

    return multiply_tensors(named, powers.tolist(), multiply_as_vectors, settings, degree)


def _powers_array(powers: list[int]) -> Table:
    """Return the powers as int64 if sums of their products with sizes cannot overflow, else as objects."""
    return np.array(powers, np.int64 if sum(powers) < _SMALL_POWERS else object)


def _read_powers(given: Any, count: int) -> Table:
    """Return the argument `powers` as a host array of `count` non-negative integers, all 1 if it is None.

    Raise `TypeError` or `ValueError` unless it is a 1-D array or an ordered iterable of so many.
    """
    if given is None:
        return np.broadcast_to(np.int64(1), count)
    is_in_order = isinstance(given, Iterable) and not isinstance(given, Mapping | Set | str | bytes)
    if is_array(given) and not is_sparse(given) and count_axes(given) == 1:
        array = on_host(*read_array("powers", given))
        has_integer_per_factor = array.dtype.kind in "iu" and len(array) == count and count > 0
        if has_integer_per_factor and 0 <= array.min() <= array.max() < _SMALL_POWERS / count:
            return np.asarray(array, np.int64)
        powers = array.tolist()
    elif is_in_order and getattr(given, "ndim", 1) == 1 and not is_numpy_polynomial(given):
        powers = as_list("powers", given)
    else:
        raise TypeError(
            f"powers must be a sequence with an integer for each factor, not {type(given).__name__}"
        )
    if len(powers) != count:
        raise ValueError(f"there are {count} factors and {len(powers)} powers; they must match")
    # Plain non-negative ints are spared a Python call each.
    if set(map(type, powers)) - {int} or min(powers, default=0) < 0:
        powers = [whole_number(f"the power of row {row}", x, 0) for row, x in enumerate(powers)]
    return _powers_array(powers)


def _product_length(factors: Operand, powers: Table) -> int:
    """Return the length of the product of the rows to their powers, `sum(power * (length - 1)) + 1`.

    It is -1 if some row has no length, and otherwise 0 if a row of length 0 has a positive power.
    """
    lengths = np.atleast_1d(-1 if factors.length is None else factors.length)
    if (lengths < 0).any():
        return -1
    if ((lengths == 0) & (powers > 0)).any():
        return 0
    exact_type = object if lengths.max(initial=0) > _SMALL_LENGTH else np.int64
    return int((powers * (lengths - 1).astype(exact_type)).sum()) + 1


def _is_little_work(factors: Operand, powers: Table, settings: Settings) -> bool:
    """Return whether the chain is so small that host inputs should not be sent to a GPU.

    It goes by the most terms that the result can have, and for exact integers by a guess at their width.
    """
    extents = factors.rows.repeated(1).extents
    counts = np.minimum(powers, _SMALL_POWERS).astype(float)
    log_combinations = (counts * np.log2(extents.size.clip(1))).sum()
    span = (counts * (extents.last - extents.first).clip(0)).sum() + 1
    terms = min(2 ** min(log_combinations, 100), span)
    if settings.request.window:
        low, high = settings.request.window
        terms = min(terms, 2 * (high - low))
    words = factors.rows.terms.words
    if not (factors.rows.terms.is_float or settings.request.modulus):
        words = math.ceil(words + counts.sum() / 16)  # as if each factor added four bits
    return bool(max(terms * words * HOST_PAIRS_PER_CHAIN_TERM, extents.size.sum()) <= HOST_WORK)


def _multiply_factors(factors: Operand, powers: Table, settings: Settings, is_power: bool) -> SparseVector:
    """Return the product of the rows of `factors`, each to its power, computed in a context of its own.

    `is_power` says that the caller is `power`, whose default tolerance differs from that of `convolve_all`.
    """
    crop = Crop(None, _product_length(factors, powers))

    def multiply_fractions(context: Context) -> SparseVector:
        """Return the exact product of Fractions. The threshold is applied only to the finished product."""
        exact = settings.request._replace(accuracy=DEFAULT_ACCURACY)
        product = multiply_all_fractions(context, context.local(factors), powers, exact)
        kept = fraction_batch("the result", [above_threshold(product, settings.request.accuracy.threshold)])
        return deliver_fractions(context, kept.pick(0), crop)

    def multiply_numbers(context: Context) -> SparseVector:
        """Return the product of integers, floats or complex numbers."""
        product = multiply_chain(context, context.local(factors), powers, settings.request, is_power)
        return _as_vector(context, product, factors, crop)

    device = device_of(settings, factors, factors)
    is_small = _is_little_work(factors, powers, settings)
    work = multiply_numbers if factors.fractions is None else multiply_fractions
    return run_in_context(settings, device, is_small, work)


def _multiply_unread_factors(source: RowSource, powers: Table, settings: Settings) -> SparseVector:
    """Return the product of the source's rows, each to its power. They must not be Fractions.

    The rows need not all fit in memory at once. They are read a stretch at a time, first for their lengths
    and then by the path that multiplies them.
    """
    rows_at_once = stretch_length(settings.memory_limit, BYTES_PER_FACTOR + source.bytes_per_row)
    is_small = len(powers) <= rows_at_once
    lengths = []  # of each stretch's product
    for rows in stretches(len(powers), rows_at_once):
        factors = source.read(rows)
        lengths.append(_product_length(factors, powers[rows]))
        is_small = is_small and _is_little_work(factors, powers, settings)
    # From here on `factors` is the last stretch, which has the type and the device of all.
    length = min(lengths) if min(lengths) <= 0 else sum(lengths) - len(lengths) + 1
    crop = Crop(None, length)

    def dispatch_chain(context: Context) -> SparseVector:
        """Return the product by the cheapest path that fits in memory."""
        job = UnreadChain(
            read=lambda rows: context.local(source.read(rows)),
            powers=powers,
            bytes_per_row=source.bytes_per_row,
            request=settings.request,
        )
        return _as_vector(context, dispatch(job, context), factors, crop)

    return run_in_context(settings, device_of(settings, factors, factors), is_small, dispatch_chain)


def _as_vector(context: Context, product: Result, factors: Operand, crop: Crop) -> SparseVector:
    """Return a chain's product as the user's vector, with its report, where the inputs are.

    `factors` gives the type of the values, and `crop` the length.
    """
    report = context.record.report(product.error_bound)
    return deliver(context, product.rows, context.backend, result_type(factors, factors), crop, report)
