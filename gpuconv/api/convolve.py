"""The public functions on two vectors: `convolve`, `convolve_pieces` and `correlate`.

Each reads its options and operands, and hands the product to `lowering/vectors.py`.
"""

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, Unpack

from ..backends import Backend, HostOptions, under_host_options
from ..backends.float_environment import in_default_environment
from ..containers.vector import SparseVector
from ..dispatch.context import Context
from ..dispatch.product import Product, multiply_in_pieces
from ..errors import RangeError
from ..inputs.canonical import operand_of
from ..inputs.operands import read_operands
from ..inputs.polynomials import fraction_batch
from ..lowering.fraction_pieces import Pieces, fraction_pieces
from ..lowering.fractions import are_rational
from ..lowering.modes import Crop, crop_for
from ..lowering.vectors import (
    convolve_operands,
    deliver,
    deliver_fractions,
    multiply_vectors,
    run_with_operands,
)
from ..numbers.base import Piece
from ..numbers.noise import finite_norms
from ..numbers.operand import Operand
from ..ops.rows import list_terms, mirrored, shifted
from ..ops.terms import INDEX_LIMIT, Terms
from .options import Options, read_options
from .public import public
from .small import convolve_small


@public
def convolve(a: Any, b: Any, mode: str = "full", **options: Unpack[Options]) -> SparseVector:
    """Return the convolution `c[k] = sum(a[i] * b[k - i])`, which is also the product of two polynomials.

    Unlike `scipy.signal.convolve`, it returns only the non-zero terms, is exact for integers of any size
    and for Fractions, and states a bound on the error of floats, in `result.report.error_bound`. The result
    is checked before it is returned, and the operands are never changed.

    Values are bools, integers of any size, Fractions, floats or complex numbers. Fractions, alone or with
    integers, give Fractions on the host. Beside floats they are first rounded to float64, and error bounds
    refer to the rounded operands.

    The modes are those of `scipy.signal.convolve`. For operands of lengths m and n:

    | `mode` | Length of the result | Its index 0 is this index of the full result |
    | --- | --- | --- |
    | `"full"` | `m + n - 1` | 0 |
    | `"same"` | `m` | `(n - 1) // 2` |
    | `"valid"` | `abs(m - n) + 1` | `min(m, n) - 1` |

    An operand of length 0 gives length 0.

    Args:
        a: A `SparseVector`; a dense 1-D array or sequence; a mapping `{index: value}`; a sparse array of
            SciPy, pydata `sparse` or PyTorch that is 1-D, 1 x n or n x 1; or a CuPy or DLPack array. A
            mapping has no length, and a `SparseVector` has one only if it was given one.
        b: The other operand, in any of the same forms.
        mode: `"full"`, `"same"` or `"valid"`. The last two need both lengths.
        **options: All options. With a `mode`, `window` is in that mode's indices.

    Returns:
        The non-zero terms, of which there are none if an operand is empty or all zero. The result has a
            length if both operands do, and is on a GPU if either is.

    Raises:
        TypeError: An argument has a type that is not read, such as `Decimal` or a long double that float64
            cannot hold exactly, or `modulus` is given for Fractions.
        ValueError: An argument is bad, an operand holds a NaN or an infinity, or the result is out of
            range. The message names the cause.
        MemoryError: The work cannot fit. The message gives the size.
        BackendError: The named backend cannot run on this machine.
        RecoveryError: No attempt passed the final check.

    Examples:
        >>> from gpuconv import convolve
        >>> convolve({0: 1, 10**15: 2}, [3, -1]).to_dict()
        {0: 3, 1: -1, 1000000000000000: 6, 1000000000000001: -2}
        >>> convolve([1, 2, 3], [1, 1], "valid").to_dense().tolist()
        [3, 5]

        Integers never overflow:

        >>> convolve([2**70], [3])[0] == 3 * 2**70
        True
    """
    if type(mode) is str and mode == "full":
        product = convolve_small(a, b, options)
        if product is not None:
            return product
    settings = read_options(options)
    return convolve_operands(*read_operands(a, b, settings), settings, mode)


@public
def convolve_pieces(a: Any, b: Any, mode: str = "full", **options: Unpack[Options]) -> Iterator[SparseVector]:
    """Return the result of `convolve` in pieces, so that it need not fit in memory as a whole.

    The arguments are checked at the call. A result that fits in memory whole may be computed there too.
    Otherwise each piece is computed when it is asked for, so the operands must not change meanwhile.

    Args:
        a: A vector, in any form that `convolve` takes.
        b: The other vector.
        mode: `"full"`, `"same"` or `"valid"`, as in `convolve`.
        **options: All options. `memory_limit` sets the size of the pieces, and `delta` covers them all.

    Returns:
        An iterator of checked `SparseVector`s that add up to the result of `convolve`. No piece is empty,
            and no two share an index. Each is sorted, but their ranges may interleave.

    Raises:
        TypeError: An argument has a type that is not read.
        ValueError: An argument is bad, or the result is out of range.
        MemoryError: The work on a piece cannot fit.
        BackendError: The named backend cannot run on this machine.
        RecoveryError: No attempt at a piece passed the final check.

    Examples:
        >>> from gpuconv import convolve_pieces
        >>> sum(piece.sum() for piece in convolve_pieces([1, 2, 3], [4, 5]))
        54
    """
    settings = read_options(options)
    x, y = read_operands(a, b, settings)
    crop = crop_for(x, y, mode, settings.request.window)
    request = settings.request._replace(window=crop.window)

    def open_stream(
        context: Context, x: Operand, y: Operand
    ) -> tuple[Context, Any, Generator[Piece, None, None] | Pieces]:
        """Return the context, the type of the values (None for Fractions), and a generator of raw pieces."""
        if are_rational(x, y):
            return context, None, fraction_pieces(context, x, y, request)
        job = Product(a=x, b=y, request=request)
        return context, job.dtype, multiply_in_pieces(context, job)

    context, dtype, stream = run_with_operands(settings, x, y, open_stream, keeps_open=True)

    @in_default_environment
    def next_vector() -> SparseVector | None:
        """Compute the next piece and return it as a vector, which may be empty; None after the last.

        Between pieces the caller has its own device and floating-point environment, so each piece enters
        those of the call again.
        """
        with under_host_options(HostOptions(settings.backend, settings.workers)), context.backend.session():
            piece = next(stream, None)
            if piece is None:
                return None
            if isinstance(piece, dict):
                return deliver_fractions(context, fraction_batch("a piece", [piece]).pick(0), crop)
            result_backend = context.result_backend(request)
            rows = operand_of("", piece.terms, dtype, result_backend.device).rows
            report = context.record.report(piece.error_bound)
            return deliver(context, rows, result_backend, dtype, crop, report)

    def nonempty_vectors() -> Iterator[SparseVector]:
        """Yield the pieces that have terms, and close the context when they end or the caller stops."""
        is_finished = False
        try:
            with closing(stream):
                while (vector := next_vector()) is not None:
                    if vector.nnz:
                        yield vector
                    del vector  # so that it is not held while the next piece is computed
            is_finished = True
        finally:
            context.close(is_finished)

    return nonempty_vectors()


@public
def correlate(a: Any, b: Any, mode: str | None = None, **options: Unpack[Options]) -> SparseVector:
    """Return the cross-correlation `c[lag] = sum(a[i + lag] * conj(b[i]))`.

    Unlike `scipy.signal.correlate`, it is by default indexed by the lag itself, which may be negative. With
    a `mode` it is cropped and re-based as SciPy's is. Values and accuracy are as in `convolve`.

    Args:
        a: A vector, in any form that `convolve` takes.
        b: The vector that is shifted and conjugated.
        mode: None to index by the lag; or `"full"`, `"same"` or `"valid"`, as in `convolve`. `"full"` needs
            the length of `b`, and the other two need both lengths.
        **options: All options. `window` selects lags, or with a `mode` is in that mode's indices.

    Returns:
        The non-zero terms. Without a `mode` the result has no length. It is on a GPU if either operand is.

    Raises:
        TypeError: An argument has a type that is not read.
        ValueError: An argument is bad, `mode` lacks a length that it needs, or the result is out of range.
        MemoryError: The work cannot fit.
        BackendError: The named backend cannot run on this machine.
        RecoveryError: No attempt passed the final check.

    Examples:
        >>> from gpuconv import correlate
        >>> correlate({100: 1, 250: 1}, {103: 1, 240: 1}, window=(-20, 20)).to_dict()
        {-3: 1, 10: 1}
        >>> correlate([1, 2, 3], [1, 1], "valid").to_dense().tolist()
        [3, 5]
    """
    settings = read_options(options)
    x, y = read_operands(a, b, settings)
    if mode is None:
        crop = Crop(settings.request.window, length=-1)
        zero_lag = 0
    else:
        crop = crop_for(x, y, mode, settings.request.window)
        zero_lag = _index_of_zero_lag(y, mode)

    def convolve_with_reversed(context: Context, x: Operand, y: Operand) -> SparseVector:
        """Return the convolution of `x` with `y` reversed and conjugated, which is their correlation."""
        with context.stage("prepare"):
            backwards = _reversed_conjugate(context.backend, y, zero_lag)
        try:
            return multiply_vectors(context, x, backwards, settings.request, crop)
        except ValueError:
            # If `y` holds a NaN or an infinity, this raises with its index in `y`, not in `backwards`.
            if y.rows.terms.is_float and y.rows.extents.size:
                finite_norms(context.backend, y.name, *list_terms(context.backend, y.rows))
            raise

    return run_with_operands(settings, x, y, convolve_with_reversed)


def _reversed_conjugate(backend: Backend, vector: Operand, origin: int) -> Operand:
    """Return the vector with its values conjugated, and the term at each index i moved to `origin - i`.

    Its remainders, which are what rounding left of large integers among floats, move in the same way.
    """
    remainders = vector.remainders
    if remainders:
        layers = (Terms(origin - indices[::-1], values[::-1].copy()) for indices, values in remainders[0])
        remainders = {0: tuple(layers)}
    rows = mirrored(backend, vector.rows)
    if origin:
        rows = shifted(backend, rows, origin)
    return vector._replace(rows=rows, remainders=remainders)


def _index_of_zero_lag(b: Operand, mode: str) -> int:
    """Return the index of lag 0 in SciPy's full correlation, which is the last index within `b`'s length.

    SciPy reverses `b` within its length, so raise `ValueError` if `b` has none, or one above 2**62. Raise
    `RangeError` if the length is above 2^62.
    """
    if b.length is None:
        raise ValueError(
            f"mode={mode!r} needs the length of b, which has none. "
            "Pass it as SparseVector(indices, values, length), or give no mode to index by lag"
        )
    if b.length > INDEX_LIMIT:
        raise RangeError(f"mode={mode!r} reverses b within its length, which must be at most 2**62")
    return max(int(b.length) - 1, 0)
