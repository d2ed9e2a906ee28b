"""convolve_nd."""

from collections.abc import Mapping
from typing import Any, Unpack

from ..backends import backend_at
from ..containers.packed import Packed
from ..containers.tensor import Points, SparseTensor, common_ndim, make_tensor
from ..containers.vector import SparseVector, from_stored
from ..dispatch.select import dispatch
from ..execution.calls import context_for_a_choice
from ..execution.settings import Settings
from ..inputs.entries import Shape
from ..inputs.operands import is_sparse
from ..inputs.scalars import one_of, whole_number
from ..lowering.modes import MODES
from ..lowering.tensors.arrays import ArrayProduct, DenseArray, as_points, read_tensor
from ..lowering.tensors.product import flags_inside, multiply_points
from ..lowering.vectors import convolve_operands
from ..numbers.operand import Operand
from ..ops.limbs import narrowed
from ..ops.terms import INDEX_LIMIT, Terms, keep_flagged
from .options import ValueOptions, read_options
from .public import public


@public
def convolve_nd(
    a: Any, b: Any, mode: str = "full", *, degree: int | None = None, **options: Unpack[ValueOptions]
) -> Any:
    """The N-D convolution, or product of polynomials in any number of variables.

    Two mappings give a dict, two SciPy or two pydata sparse arrays give one in COO format, and
    everything else gives a SparseTensor.

    Args:
        a, b: each a SparseTensor, a dense or sparse N-D array, or a mapping with tuples of integers as keys.
        mode: "full", "same" or "valid", cropped and re-based as SciPy does. The last two need shapes.
        degree: keep only the terms whose coordinates sum to at most this, and do not pay for the others.
    """
    settings, mode = read_options(options), one_of("mode", mode, MODES)
    degree = None if degree is None else whole_number("degree", degree)
    if degree is not None and mode != "full":
        raise ValueError(f"degree needs mode='full', not mode={mode!r}")
    x = read_tensor("a", a)
    y = x if b is a else read_tensor("b", b)
    common_ndim(("a", _ndim(x)), ("b", _ndim(y)))
    kinds, (shape, ranges) = {_kind(a, _device(x)), _kind(b, _device(y))}, _crop(x, y, mode)
    kind = kinds.pop() if len(kinds) == 1 else None

    def multiply(vectors: list[Operand], settings: Settings) -> SparseVector:
        return convolve_operands(vectors[0], vectors[0 if y is x else 1], settings)

    def as_listed_points() -> Packed:
        first = as_points(x)
        limit = INDEX_LIMIT * (2 if kind else 1)  # other containers hold any sum of two coordinates
        operands = [first, first if y is x else as_points(y)]
        product = multiply_points(operands, [1, 1], multiply, settings, degree, ranges, limit)
        return _cropped(product, ranges) if ranges else product

    # Tiles must between them read all of the array, which under "same" is sure only of `a`.
    array, other = (y, x) if _cells(y) > _cells(x) and mode != "same" else (x, y)
    if not (isinstance(array, DenseArray) and shape and all(shape) and degree is None):
        return _like(a, kind, make_tensor(as_listed_points(), shape))
    job = ArrayProduct(
        array=array,
        other=other,
        ranges=ranges or [(0, size) for size in shape],
        request=settings.request,
        settings=settings,
        multiply_points=as_listed_points,
    )
    return make_tensor(dispatch(job, context_for_a_choice(settings)), shape)


def _ndim(operand: DenseArray | Points) -> int:
    return len(operand.shape if isinstance(operand, DenseArray) else operand.coords)


def _device(operand: DenseArray | Points) -> int | None:
    return operand.device if isinstance(operand, DenseArray) else operand.vector.device


def _cells(operand: DenseArray | Points) -> int:
    return int(operand.array.size) if isinstance(operand, DenseArray) else 0


def _kind(given: Any, device: int | None) -> str | None:
    """If a result can be of it."""
    if not is_sparse(given):
        return "mapping" if isinstance(given, Mapping) else None
    if hasattr(given, "fill_value"):
        return "pydata"
    return "scipy" if hasattr(given, "tocoo") and device is None else None


def _crop(
    a: DenseArray | Points, b: DenseArray | Points, mode: str
) -> tuple[Shape | None, list[tuple[int, int]] | None]:
    """The result's shape, and unless that is all of the full convolution, its range there on each axis."""
    if a.shape is None or b.shape is None:
        if mode != "full":
            raise ValueError(
                f"mode={mode!r} needs both shapes, and {'a' if a.shape is None else 'b'} has none. "
                "Pass it as SparseTensor(coords, values, shape)"
            )
        return None, None
    sizes = list(zip(a.shape, b.shape, strict=True))
    if mode == "full":
        return tuple(m and n and m + n - 1 for m, n in sizes), None
    if mode == "valid" and any(m < n for m, n in sizes) and any(m > n for m, n in sizes):
        raise ValueError(
            f"mode='valid' needs one operand at least as large as the other on every axis, "
            f"not {a.shape} and {b.shape}"
        )
    shape = tuple(m and n and (m if mode == "same" else abs(m - n) + 1) for m, n in sizes)
    starts = (max(m + n - 1 - size, 0) // 2 for (m, n), size in zip(sizes, shape, strict=True))
    return shape, [(start, start + size) for start, size in zip(starts, shape, strict=True)]


def _cropped(product: Packed, ranges: list[tuple[int, int]]) -> Packed:
    """Moving the box's origins re-bases the terms, which keep their indices."""
    vector, cells = product.ordered()[:2]
    stored = vector._stored()
    with (backend := backend_at(stored.device)).session():
        terms = keep_flagged(backend, *stored.terms, flags_inside(cells, ranges, backend, vector.indices))
        terms = terms if terms.is_float else Terms(terms.indices, narrowed(backend, terms.values))
    origins = tuple(origin - low for origin, (low, _) in zip(cells.box.origins, ranges, strict=True))
    cells = cells._replace(box=cells.box._replace(origins=origins))
    return Packed(from_stored(stored._replace(terms=terms), None, vector.report), cells)


def _like(given: Any, kind: str | None, result: SparseTensor) -> Any:
    if kind == "mapping":
        return result.to_dict()
    if kind == "pydata":
        import sparse

        return sparse.COO(
            result.coords.copy(), result.values.copy(), result.shape, has_duplicates=False, sorted=True
        )
    if kind == "scipy":
        import scipy.sparse

        return (
            scipy.sparse.coo_matrix(result.to_scipy())
            if scipy.sparse.isspmatrix(given)
            else result.to_scipy()
        )
    return result
