"""convolve, convolve_pieces and correlate."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple, Unpack

from ..arithmetic.base import Operand
from ..backends import Backend
from ..backends.float_environment import in_default_environment
from ..containers.operands import read_operands
from ..containers.vector import SparseVector
from ..engine.settings import Settings
from ..primitives.problem import Window
from ..primitives.reals import conjugate
from ..primitives.terms import Terms, affine, counting, take
from .call import Call
from .options import Options, one_of, read_options
from .public import public

_MODES = ("full", "same", "valid")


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
    settings = read_options(options)
    return convolve_operands(*read_operands(a, b), settings, mode)


def convolve_operands(a: Operand, b: Operand, settings: Settings, mode: str = "full") -> SparseVector:
    crop = _crop(a, b, mode, settings.window)
    call = Call(settings, a, b)
    with call.working():
        product = call.prepare(a, b)
        return call.deliver(
            call.multiply(call.run, product, crop.window), product.dtype, crop.length, crop.shift
        )


@public
def convolve_pieces(a: Any, b: Any, mode: str = "full", **options: Unpack[Options]) -> Iterator[SparseVector]:
    """`convolve`, for a result that need not fit in memory: yields checked pieces that add up to it.

    No two pieces share an index, and none is empty. Each is sorted, but their ranges may interleave.
    `memory_limit` sets their size, and `delta` covers them all.
    """
    settings = read_options(options)
    x, y = read_operands(a, b)
    crop, call = _crop(x, y, mode, settings.window), Call(settings, x, y)
    with call.backend.session():
        product = call.prepare(x, y)
        pieces = call.pieces(call.run, product, crop.window, keeps_result=False)

    @in_default_environment
    def step() -> SparseVector | None:
        """Between steps the caller has its own device and floating-point environment."""
        with call.backend.session():
            piece = next(pieces, None)
            return piece and call.deliver(call.narrowed(piece), product.dtype, crop.length, crop.shift)

    def vectors() -> Iterator[SparseVector]:
        with call.progress(), closing(pieces):
            while True:
                vector = step()
                if vector is None:
                    return
                if vector.nnz:
                    yield vector
                del vector

    return vectors()


@public
def correlate(a: Any, b: Any, **options: Unpack[Options]) -> SparseVector:
    """The cross-correlation c[lag] = sum of a[i + lag] * conj(b[i]).

    Unlike `scipy.signal.correlate`, it is indexed by the lag itself, which may be negative.
    """
    settings = read_options(options)
    x, y = read_operands(a, b)
    call = Call(settings, x, y)
    with call.working():
        product = call.prepare(x, y)
        with call.run.stage("prepare"):
            product = product._replace(factors=[(a, _mirrored(call.backend, b)) for a, b in product.factors])
        return call.deliver(call.multiply(call.run, product, settings.window), product.dtype)


def _mirrored(backend: Backend, terms: Terms) -> Terms:
    indices, values = take(backend, terms, affine(backend, counting(backend, terms.size), -1, terms.size - 1))
    return Terms(affine(backend, indices, -1, 0), conjugate(backend, values) if terms.is_float else values)


class _Crop(NamedTuple):
    window: Window | None  # of the full convolution
    length: int | None
    shift: int = 0


def _crop(a: Operand, b: Operand, mode: str, window: Window | None) -> _Crop:
    one_of("mode", mode, _MODES)
    if a.length is None or b.length is None:
        if mode != "full":
            name = a.name if a.length is None else b.name
            raise ValueError(
                f"mode={mode!r} needs both lengths, and {name} has none. "
                "Pass it as SparseVector(indices, values, length), or use window"
            )
        return _Crop(window, None)
    if not (a.length and b.length):
        return _Crop(window, 0)
    full = a.length + b.length - 1
    if mode == "full":
        return _Crop(window, full)
    length = a.length if mode == "same" else abs(a.length - b.length) + 1
    start = (full - length) // 2
    low, high = window or (0, length)
    return _Crop((start + max(low, 0), start + min(high, length)), length, -start)
