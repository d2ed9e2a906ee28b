"""The public function `convolve_nd`.

It works out the result's shape, has `lowering/tensors/` turn the product into products of vectors, and gives
the result back in the operands' own format where it can.
"""

from collections.abc import Mapping
from typing import Any, Unpack

from ..backends import backend_at
from ..containers.packed import Packed
from ..containers.tensor import Points, SparseTensor, common_ndim, make_tensor
from ..containers.vector import SparseVector, vector_from_stored
from ..execution.settings import Settings
from ..inputs.entries import Shape
from ..inputs.operands import is_sparse
from ..inputs.scalars import one_of, whole_number
from ..lowering.modes import MODES
from ..lowering.tensors.arrays import ArrayProduct, DenseArray, as_points, read_tensor
from ..lowering.tensors.product import flags_inside, multiply_points
from ..lowering.tensors.tiles import multiply_array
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
    """Return the convolution in any number of axes, which is also the product of multivariate polynomials.

    Unlike `scipy.signal.convolve`, it takes sparse operands, returns only the non-zero terms, and is exact
    for integers of any size. Values and accuracy are as in `convolve`. The operands decide the result's type:

    - Two mappings give a dict of Python numbers, in lexicographic order.
    - Two SciPy sparse arrays or matrices give a `coo_array`, or a `coo_matrix` if `a` is a matrix. The
      values must be floats or fit int64.
    - Two pydata `sparse` arrays give a `sparse.COO`.
    - Anything else, two different kinds included, gives a `SparseTensor`. It has a report, has a shape if
      both operands do, and is on a GPU if either is.

    Args:
        a: A `SparseTensor`; a mapping whose keys are tuples of integers, negative ones too; a dense array,
            a table, or nested lists, tuples or arrays; or a sparse array of SciPy, pydata `sparse`, PyTorch
            or CuPy.
        b: The other operand, in any of the same forms, with as many axes.
        mode: That of `scipy.signal.convolve`, applied to each axis as in `convolve`. `"same"` and `"valid"`
            need both shapes, and `"valid"` one operand that is at least as large as the other on every axis.
        degree: Keep only the terms whose coordinates sum to at most this integer, and do not pay for the
            others. It needs mode `"full"`.
        **options: All options but `window`.

    Returns:
        The non-zero terms, in the type that is listed above.

    Raises:
        TypeError: An argument has a type that is not read.
        ValueError: The operands differ in their number of axes or do not suit `mode`, an argument is bad,
            or the result is out of range.
        MemoryError: The work cannot fit.
        BackendError: The named backend cannot run on this machine.
        RecoveryError: No attempt passed the final check.

    Examples:
        >>> from gpuconv import convolve_nd
        >>> x_plus_y, x_minus_y = {(1, 0): 1, (0, 1): 1}, {(1, 0): 1, (0, 1): -1}
        >>> convolve_nd(x_plus_y, x_minus_y)
        {(0, 2): -1, (2, 0): 1}
        >>> convolve_nd([[1, 2], [3, 4]], [[1, 1]], "valid").to_dense().tolist()
        [[3], [7]]
    """
    settings = read_options(options)
    mode = one_of("mode", mode, MODES)
    degree = None if degree is None else whole_number("degree", degree)
    if degree is not None and mode != "full":
        raise ValueError(f"degree needs mode='full', not mode={mode!r}")
    x = read_tensor("a", a)
    y = x if b is a else read_tensor("b", b)
    common_ndim(("a", _ndim(x)), ("b", _ndim(y)))
    result_format = _result_format(a, _device(x))
    if result_format != _result_format(b, _device(y)):
        result_format = None
    shape, ranges = _shape_and_ranges(x, y, mode)

    def multiply_as_vectors(vectors: list[Operand], settings: Settings) -> SparseVector:
        """Return the product of the two operands, once their points have been mapped to indices."""
        first, second = vectors
        return convolve_operands(first, first if y is x else second, settings)

    def multiply_as_points() -> Packed:
        """List the non-zero points of both operands, and return their product, cut to `mode` and `degree`."""
        first = as_points(x)
        operands = [first, first if y is x else as_points(y)]
        # Unlike a SparseTensor, the other formats can hold any sum of two coordinates.
        limit = 2 * INDEX_LIMIT if result_format else INDEX_LIMIT
        product = multiply_points(operands, [1, 1], multiply_as_vectors, settings, degree, ranges, limit)
        return _cropped(product, ranges) if ranges else product

    # A dense array may be multiplied in tiles, and the larger one is chosen for that. But the tiles must
    # between them read all of the array, which under "same" is sure only of `a`.
    array, other = (y, x) if _dense_size(y) > _dense_size(x) and mode != "same" else (x, y)
    if not (isinstance(array, DenseArray) and shape and all(shape) and degree is None):
        return _in_format(make_tensor(multiply_as_points(), shape), result_format, a)
    job = ArrayProduct(
        array=array,
        other=other,
        ranges=ranges or [(0, size) for size in shape],
        request=settings.request,
        settings=settings,
        multiply_points=multiply_as_points,
    )
    return make_tensor(multiply_array(job), shape)


def _ndim(operand: DenseArray | Points) -> int:
    """Return the operand's number of axes."""
    return len(operand.shape if isinstance(operand, DenseArray) else operand.coords)


def _device(operand: DenseArray | Points) -> int | None:
    """Return the number of the GPU that the operand is on, or None for the host."""
    return operand.device if isinstance(operand, DenseArray) else operand.vector.device


def _dense_size(operand: DenseArray | Points) -> int:
    """Return the number of entries of a dense array, or 0 for an operand that is a list of points."""
    return int(operand.array.size) if isinstance(operand, DenseArray) else 0


def _result_format(given: Any, device: int | None) -> str | None:
    """Return the operand's format ("mapping", "pydata" or "scipy") if a result can be given back in it.

    Return None for any other operand, such as a dense array or a sparse array of CuPy.
    """
    if not is_sparse(given):
        return "mapping" if isinstance(given, Mapping) else None
    if hasattr(given, "fill_value"):
        return "pydata"
    return "scipy" if hasattr(given, "tocoo") and device is None else None


def _shape_and_ranges(
    a: DenseArray | Points, b: DenseArray | Points, mode: str
) -> tuple[Shape | None, list[tuple[int, int]] | None]:
    """Return the result's shape, and the range [low, high) of the full convolution that it is on each axis.

    The shape is None unless both operands have one, and the ranges are None for mode "full". Raise
    `ValueError` if the operands' shapes do not suit the mode.
    """
    if a.shape is None or b.shape is None:
        if mode != "full":
            raise ValueError(
                f"mode={mode!r} needs both shapes, and {'a' if a.shape is None else 'b'} has none. "
                "Pass it as SparseTensor(coords, values, shape)"
            )
        return None, None
    sizes = list(zip(a.shape, b.shape, strict=True))
    if mode == "valid" and any(m < n for m, n in sizes) and any(m > n for m, n in sizes):
        raise ValueError(
            f"mode='valid' needs one operand at least as large as the other on every axis, "
            f"not {a.shape} and {b.shape}"
        )
    shape = tuple(_result_size(m, n, mode) for m, n in sizes)
    if mode == "full":
        return shape, None
    # As in SciPy, the result is centred in the full convolution.
    starts = (max(m + n - 1 - size, 0) // 2 for (m, n), size in zip(sizes, shape, strict=True))
    return shape, [(start, start + size) for start, size in zip(starts, shape, strict=True)]


def _result_size(m: int, n: int, mode: str) -> int:
    """Return the result's size under this mode, on an axis where the operands have the sizes m and n."""
    if m == 0 or n == 0:
        return 0
    if mode == "full":
        return m + n - 1
    return m if mode == "same" else abs(m - n) + 1


def _cropped(product: Packed, ranges: list[tuple[int, int]]) -> Packed:
    """Return the terms whose points lie within the ranges, re-based so that each range starts at 0.

    The terms keep their indices. Only the origins of the box that maps indices to points are moved.
    """
    ordered = product.ordered()
    vector, point_index = ordered.vector, ordered.cells
    stored = vector._stored()
    with (backend := backend_at(stored.device)).session():
        terms = keep_flagged(
            backend, *stored.terms, flags_inside(point_index, ranges, backend, vector.indices)
        )
        if not terms.is_float:  # the widest integers may be gone
            terms = Terms(terms.indices, narrowed(backend, terms.values))
    box = point_index.box
    origins = tuple(origin - low for origin, (low, _) in zip(box.origins, ranges, strict=True))
    rebased = point_index._replace(box=box._replace(origins=origins))
    return Packed(vector_from_stored(stored._replace(terms=terms), None, vector.report), rebased)


def _in_format(result: SparseTensor, result_format: str | None, first_operand: Any) -> Any:
    """Convert the result to a format that `_result_format` names. For None, return it as it is.

    SciPy's result is a matrix if the user's `first_operand` is one, and else an array.
    """
    if result_format == "mapping":
        return result.to_dict()
    if result_format == "pydata":
        import sparse

        return sparse.COO(
            result.coords.copy(), result.values.copy(), result.shape, has_duplicates=False, sorted=True
        )
    if result_format == "scipy":
        import scipy.sparse

        array = result.to_scipy()
        return scipy.sparse.coo_matrix(array) if scipy.sparse.isspmatrix(first_operand) else array
    return result
