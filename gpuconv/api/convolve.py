"""convolve, convolve_pieces and correlate."""

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, Unpack

from ..backends import HostOptions, under_host_options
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
    on_call,
)
from ..numbers.base import Piece
from ..numbers.noise import survey_operand
from ..numbers.operand import Operand
from ..ops.rows import listed, mirrored, shifted
from ..ops.terms import INDEX_LIMIT, Terms
from .options import Options, read_options
from .public import public
from .small import convolve_small


@public
def convolve(a: Any, b: Any, mode: str = "full", **options: Unpack[Options]) -> SparseVector:
    """The convolution c[k] = sum of a[i] * b[k - i], checked before it is returned.

    Unlike `scipy.signal.convolve`, it returns only the non-zero terms, is exact for integers of any
    size, and states a bound on the error of floats, in `result.report.error_bound`.

    Args:
        a, b: each a SparseVector, a dense 1-D array, an {index: value} mapping, a SciPy or pydata
            sparse vector, or a CuPy or DLPack array.
        mode: "full", "same" or "valid", cropped and re-based as SciPy does. The last two need lengths.

    Raises:
        ValueError, TypeError: an argument is bad, or holds a NaN or an infinity.
        MemoryError: the work cannot fit.
        BackendError: the named backend cannot run here.
        RecoveryError: no attempt passed the final check.
    """
    if type(mode) is str and mode == "full" and (small := convolve_small(a, b, options)) is not None:
        return small
    settings = read_options(options)
    return convolve_operands(*read_operands(a, b, settings), settings, mode)


@public
def convolve_pieces(a: Any, b: Any, mode: str = "full", **options: Unpack[Options]) -> Iterator[SparseVector]:
    """`convolve`, for a result that need not fit in memory: yields checked pieces that add up to it.

    No two pieces share an index, and none is empty. Each is sorted, but their ranges may interleave.
    `memory_limit` sets their size, and `delta` covers them all.
    """
    settings = read_options(options)
    x, y = read_operands(a, b, settings)
    crop = crop_for(x, y, mode, settings.request.window)
    request = settings.request._replace(window=crop.window)

    def planned(
        context: Context, x: Operand, y: Operand
    ) -> tuple[Context, Any, Generator[Piece, None, None] | Pieces]:
        if are_rational(x, y):
            return context, None, fraction_pieces(context, x, y, request)
        job = Product(a=x, b=y, request=request)
        return context, job.dtype, multiply_in_pieces(context, job)

    context, dtype, stream = on_call(settings, x, y, planned, keeps_open=True)

    @in_default_environment
    def step() -> SparseVector | None:
        """Between steps the caller has its own device and floating-point environment."""
        with under_host_options(HostOptions(settings.backend, settings.workers)), context.backend.session():
            if (piece := next(stream, None)) is None:
                return None
            if isinstance(piece, dict):
                return deliver_fractions(context, fraction_batch("a piece", [piece]).pick(0), crop)
            result_backend = context.result_backend(request)
            rows = operand_of("", piece.terms, dtype, result_backend.device).rows
            return deliver(
                context, rows, result_backend, dtype, crop, context.record.report(piece.error_bound)
            )

    def vectors() -> Iterator[SparseVector]:
        is_finished = False
        try:
            with closing(stream):
                while (vector := step()) is not None:
                    if vector.nnz:
                        yield vector
                    del vector
            is_finished = True
        finally:
            context.close(is_finished)

    return vectors()


@public
def correlate(a: Any, b: Any, mode: str | None = None, **options: Unpack[Options]) -> SparseVector:
    """The cross-correlation c[lag] = sum of a[i + lag] * conj(b[i]).

    Args:
        a, b: as in `convolve`.
        mode: None to index by the lag itself, which may be negative. "full", "same" or "valid" crop and
            re-base as `scipy.signal.correlate` does, and need lengths.
    """
    settings = read_options(options)
    x, y = read_operands(a, b, settings)
    crop = (
        Crop(settings.request.window, -1) if mode is None else crop_for(x, y, mode, settings.request.window)
    )
    origin = 0 if mode is None else _last_index(y, mode)

    def by_lag(context: Context, x: Operand, y: Operand) -> SparseVector:
        with context.stage("prepare"):
            layers = y.remainders and {
                0: tuple(Terms(origin - i[::-1], rests[::-1].copy()) for i, rests in y.remainders[0])
            }
            rows = mirrored(context.backend, y.rows)
            backwards = y._replace(
                rows=shifted(context.backend, rows, origin) if origin else rows, remainders=layers
            )
        try:
            return multiply_vectors(context, x, backwards, settings.request, crop)
        except ValueError:
            if y.rows.terms.is_float and y.rows.extents.size:  # names a bad value by its own index
                survey_operand(context.backend, y.name, *listed(context.backend, y.rows))
            raise

    return on_call(settings, x, y, by_lag)


def _last_index(b: Operand, mode: str) -> int:
    """SciPy reverses `b` within its length, so lag 0 is this index of the full result."""
    if b.length is None:
        raise ValueError(
            f"mode={mode!r} needs the length of b, which has none. "
            "Pass it as SparseVector(indices, values, length), or give no mode to index by lag"
        )
    if b.length > INDEX_LIMIT:
        raise RangeError(f"mode={mode!r} reverses b within its length, which must be at most 2**62")
    return max(int(b.length) - 1, 0)
