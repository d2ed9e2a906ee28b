"""Every public function, with every form of input in docs/api.md, in every place that takes one.

A form gives the same value, the same warning or the same error wherever it stands. Libraries that are too
heavy to install for this are played by stand-ins, and tried themselves too where they are installed.
"""

import array
import warnings
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import dask.array
import flint
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
import sparse
import sympy

import gpuconv
from gpuconv import (
    SparseBatch,
    SparseTensor,
    SparseVector,
    convolve,
    convolve_all,
    convolve_batch,
    convolve_nd,
    convolve_pieces,
    correlate,
    correlogram,
    power,
    sumset,
)

from ..containers.stand_ins import GF7, CsrTensor, DataArray, Masked, PintQuantity, Quantity, Tensor


class Form(NamedTuple):
    make: object  # from a list, or from a list of lists
    warning: str | None = None
    error: tuple | None = None  # the types that it has, and a part of its message


def entries(convert):
    return lambda x: [entries(convert)(row) if isinstance(row, list) else convert(row) for row in x]


def viewed(kind):
    return lambda x: np.array(x).view(kind)


class DlpackAlone:
    """It states no shape and has no length."""

    def __init__(self, x):
        self._array = np.array(x)

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()


class ScalarQuantity(PintQuantity):
    """Of pint, without a dimension. Its class has a length, and only `ndim` tells that it has no entries."""

    units, shape = "dimensionless", None

    def __len__(self):
        return len(self.data)

    def __int__(self):
        return self.data


def labels(x):
    return np.arange(len(x)) + 10


def with_null(x):
    return [None, *x[1:]]


def installed(module, forms):
    """The forms of a library that the tests do not install."""
    return (
        {f"{module}: {name}": x for name, x in forms(import_module(module)).items()}
        if find_spec(module)
        else {}
    )


LABELS = "ignores the index", "ignores the coordinates"
GRAD = (TypeError,), "requires grad"
MASK, NULL = ((TypeError,), "masked array"), ((TypeError, ValueError), "masked as null")
ANY_AXES = {
    "list": Form(list),
    "tuple": Form(lambda x: tuple(tuple(row) if isinstance(row, list) else row for row in x)),
    "array": Form(np.array),
    "narrow": Form(lambda x: np.array(x, np.uint8)),
    "floats": Form(lambda x: np.array(x, np.float32)),
    "swapped": Form(lambda x: np.array(x, ">i4")),
    "strided": Form(lambda x: np.repeat(x, 2, axis=-1)[..., ::2]),
    "objects": Form(lambda x: np.array(x, object)),
    "memoryview": Form(lambda x: memoryview(np.array(x))),
    "DLPack alone": Form(DlpackAlone),
    "scalar quantities": Form(entries(ScalarQuantity)),
    "NumPy scalars": Form(entries(np.int16)),
    "0-d arrays": Form(entries(np.array)),
    "SymPy integers": Form(entries(sympy.Integer)),
    "FLINT integers": Form(entries(flint.fmpz)),
    "Dask": Form(lambda x: dask.array.from_array(np.array(x))),
    "tensor": Form(Tensor),
    "negated tensor": Form(lambda x: Tensor(-np.array(x), is_neg=True)),
    "DataArray": Form(lambda x: DataArray(np.array(x), x=np.arange(len(x)))),
    "labelled DataArray": Form(lambda x: DataArray(np.array(x), x=labels(x)), LABELS[1]),
    "DataArray with units": Form(lambda x: DataArray(np.array(x), {"units": "m"}), "has the unit"),
    "astropy": Form(viewed(Quantity), "has the unit"),
    "pint": Form(lambda x: PintQuantity(np.array(x)), "has the unit"),
    "0-d quantities": Form(entries(viewed(Quantity)), "has the unit"),
    "galois": Form(viewed(GF7), "finite field"),
    "masked": Form(lambda x: np.ma.array(x, mask=np.array(x) == 3), error=MASK),
    "masked by astropy": Form(viewed(Masked), error=MASK),
    "masked in a DataArray": Form(lambda x: DataArray(np.ma.array(x)), error=MASK),
    "masked entries": Form(entries(lambda x: np.ma.array(x, mask=True)), error=MASK),
    "requires grad": Form(lambda x: Tensor(x, requires_grad=True), error=GRAD),
    "modular": Form(entries(lambda x: flint.nmod(x, 7)), error=((TypeError,), "modular values")),
    "Decimal": Form(entries(Decimal), error=((TypeError,), "Decimal")),
    "text": Form(entries(str), error=((TypeError,), "must be|holds a str")),
    **installed("torch", lambda torch: {
        "dense": Form(torch.tensor),
        "grad": Form(lambda x: torch.tensor(x).double().requires_grad_(), error=GRAD),
    }),
    **installed("xarray", lambda xarray: {
        "plain": Form(xarray.DataArray),
        "labelled": Form(lambda x: xarray.DataArray(x).assign_coords(dim_0=labels(x)), LABELS[1]),
    }),
    **installed("pint", lambda pint: {
        "scalars": Form(entries(pint.Quantity)),
        "metres": Form(lambda x: pint.Quantity(np.array(x), "m"), "has the unit"),
    }),
}  # fmt: skip
ONE_AXIS = ANY_AXES | {
    "typed buffer": Form(lambda x: array.array("h", x)),
    "Series": Form(pd.Series),
    "nullable Series": Form(lambda x: pd.Series(x, dtype="Int64")),
    "Arrow-backed Series": Form(lambda x: pd.Series(x, dtype="int64[pyarrow]")),
    "Index": Form(pd.Index),
    "Arrow": Form(pa.array),
    "chunked Arrow": Form(lambda x: pa.chunked_array([x[:1], x[1:]])),
    "labelled Series": Form(lambda x: pd.Series(x, labels(x)), LABELS[0]),
    "FLINT polynomial": Form(flint.fmpz_poly),
    "poly1d": Form(np.poly1d, "is a poly1d"),
    "null in pandas": Form(lambda x: pd.Series(with_null(x), dtype="Int64"), error=NULL),
    "null in Arrow": Form(lambda x: pa.array(with_null(x)), error=NULL),
    "Polynomial": Form(np.polynomial.Polynomial, error=((TypeError,), "Polynomial")),
    **installed("polars", lambda polars: {
        "Series": Form(polars.Series),
        "null": Form(lambda x: polars.Series(with_null(x)), error=NULL),
    }),
}  # fmt: skip


def in_rows(form):
    return form._replace(make=lambda x: list(map(form.make, x)))


def columns_of(x, change=list):
    return {str(number): change(column) for number, column in enumerate(zip(*x, strict=True))}


TWO_AXES = {
    **ANY_AXES,
    **{f"rows of {name}": in_rows(form) for name, form in ONE_AXIS.items()},
    "unlike rows": Form(lambda x: [np.array(x[0], np.uint64), x[1]]),
    "DataFrame": Form(pd.DataFrame),
    "DataFrame of unlike columns": Form(lambda x: pd.DataFrame(x).astype({0: np.uint64, 1: "Int8"})),
    "DataFrame with an index": Form(lambda x: pd.DataFrame(x, labels(x)), LABELS[0]),
    "DataFrame with names": Form(lambda x: pd.DataFrame(columns_of(x)), "ignores the columns"),
    "DataFrame with a null": Form(lambda x: pd.DataFrame(map(with_null, x), dtype="Int64"), error=NULL),
    "Arrow table": Form(lambda x: pa.table(columns_of(x))),
    "Arrow table with a null": Form(lambda x: pa.table(columns_of(x, with_null)), error=NULL),
    **installed("polars", lambda polars: {
        "DataFrame": Form(lambda x: polars.DataFrame(columns_of(x))),
        "DataFrame with a null": Form(lambda x: polars.DataFrame(columns_of(x, with_null)), error=NULL),
    }),
}  # fmt: skip


def listed(array):
    return (array if isinstance(array, np.ndarray) else array.get()).tolist()


def dense(result):
    return listed(result.to_dense())


# Each place for an argument, and what comes of ROW or of ROWS there, worked out by hand.
ROW, ROWS = [1, 3, 4], [[1, 3, 4], [2, 5, 6]]
TIMES_1_1 = [1, 4, 7, 4]
OPERANDS = {
    "convolve: a": (lambda x: dense(convolve(x, [1, 1])), TIMES_1_1),
    "convolve: b": (lambda x: dense(convolve([1, 1], x)), TIMES_1_1),
    "convolve: under a limit": (lambda x: dense(convolve(x, [1, 1], memory_limit=64 << 20)), TIMES_1_1),
    "convolve_pieces": (lambda x: dense(sum(convolve_pieces(x, [1, 1]))), TIMES_1_1),
    "correlate": (lambda x: listed(correlate([1], x).to_dense((-2, 1))), [4, 3, 1]),
    "power": (lambda x: dense(power(x, 2)), [1, 6, 17, 24, 16]),
    "convolve_batch: a vector": (lambda x: dense(convolve_batch([[1, 1]], x)), [TIMES_1_1]),
    "convolve_batch: a row": (lambda x: dense(convolve_batch([x], [1, 1])), [TIMES_1_1]),
    "convolve_all: a factor": (lambda x: dense(convolve_all([x, [1, 1]])), TIMES_1_1),
    "SparseBatch: a row": (lambda x: dense(SparseBatch([x])), [ROW]),
}
ND_OPERAND = {"convolve_nd": (lambda x: dense(convolve_nd(x, [1, 1])), TIMES_1_1)}
POSITIONS = {
    "sumset": (lambda x: listed(sumset([0, 10], x)), [1, 3, 4, 11, 13, 14]),
    "correlogram: a": (lambda x: listed(correlogram(x, [0], bins=[0, 2, 9])), [1, 2]),
    "correlogram: b": (lambda x: listed(correlogram([5], x, bins=[0, 2, 9])), [1, 2]),
    "correlogram: a train": (lambda x: listed(correlogram([x], [0], bins=[0, 2, 9])), [[1, 2]]),
}
NUMBERS = {
    "correlogram: bins": (lambda x: listed(correlogram([1, 2, 3], [0], bins=x)), [2, 1]),
    "convolve_all: powers": (lambda x: convolve_all([{1: 1}, {10: 1}, {100: 1}], x).to_dict(), {431: 1}),
    "SparseVector: values": (lambda x: dense(SparseVector([0, 1, 2], x)), ROW),
    "SparseVector: indices": (lambda x: dense(SparseVector(x, 1)), [0, 1, 0, 1, 1]),
    "SparseTensor: values": (lambda x: dense(SparseTensor([[0, 1, 2]], x)), ROW),
    "SparseTensor: an axis": (lambda x: dense(SparseTensor([x], 1)), [0, 1, 0, 1, 1]),
}
BATCHES = {
    "convolve_batch": (lambda x: dense(convolve_batch(x, [1, 1])), [TIMES_1_1, [2, 7, 11, 6]]),
    "convolve_all": (lambda x: dense(convolve_all(x)), [2, 11, 29, 38, 24]),
    "SparseBatch": (lambda x: dense(SparseBatch(x)), ROWS),
}
MATRICES = {
    "convolve_nd: a": (lambda x: dense(convolve_nd(x, [[1], [1]])), [ROWS[0], [3, 8, 10], ROWS[1]]),
    "convolve_nd: b": (lambda x: dense(convolve_nd([[1, 1]], x)), [TIMES_1_1, [2, 7, 11, 6]]),
}
DENSE_MATRICES = {
    "convolve_nd: a plane": (lambda x: dense(convolve_nd([x], [[[2]]])), [[[2, 6, 8], [4, 10, 12]]]),
    "correlogram": (lambda x: listed(correlogram(x, [0], bins=[0, 4, 9])), [[2, 1], [1, 2]]),
    "SparseTensor": (lambda x: SparseTensor(x, 1).to_dict(), {(1, 2): 1, (3, 5): 1, (4, 6): 1}),
}
ONE_AXIS_PLACES = OPERANDS | ND_OPERAND | POSITIONS | NUMBERS
TWO_AXES_PLACES = BATCHES | MATRICES | DENSE_MATRICES


@contextmanager
def outcome_of(form):
    """Requires the form's error, or else its warning and no other."""
    if form.error:
        kinds, message = form.error
        with pytest.raises(kinds[0], match=message) as raised:
            yield
        assert all(isinstance(raised.value, kind) for kind in kinds)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert bool(caught) == bool(form.warning), [str(x.message) for x in caught]
    assert all(form.warning in str(x.message) and x.filename == __file__ for x in caught)


def try_everywhere(form, numbers, places):
    for name, (use, expected) in places.items():
        given = form.make(numbers)
        try:
            with outcome_of(form):
                assert use(given) == expected
        except BaseException as failure:
            failure.add_note(f"in {name}")
            raise


def test_every_public_function_has_a_place():
    tried = {name.partition(":")[0] for name in ONE_AXIS_PLACES | TWO_AXES_PLACES}
    assert tried == set(gpuconv.__all__) - {"BackendError", "RecoveryError"}


@pytest.mark.parametrize("name", ONE_AXIS)
def test_a_dense_vector(name):
    try_everywhere(ONE_AXIS[name], ROW, ONE_AXIS_PLACES)


@pytest.mark.parametrize("name", TWO_AXES)
def test_a_dense_matrix(name):
    form, places = TWO_AXES[name], TWO_AXES_PLACES
    if name.startswith("rows of") and form.warning in LABELS:
        # Coordinates that are columns of one table share their labels, and lose nothing.
        try_everywhere(form._replace(warning=None), ROWS, {"SparseTensor": places["SparseTensor"]})
        places = {place: x for place, x in places.items() if place != "SparseTensor"}
    try_everywhere(form, ROWS, places)


def test_arrays_on_a_gpu(cupy):
    form = Form(lambda x: cupy.asarray(np.array(x)))
    try_everywhere(form, ROW, ONE_AXIS_PLACES)
    try_everywhere(form, ROWS, TWO_AXES_PLACES)
    try_everywhere(in_rows(form), ROWS, TWO_AXES_PLACES)


SPARSE_ARRAYS = {
    "SciPy": lambda x: scipy.sparse.coo_array(np.array(x)),
    "SciPy's DOK": lambda x: scipy.sparse.dok_array(np.array(x)),
    "pydata": lambda x: sparse.COO.from_numpy(np.array(x)),
    "CSR tensor": CsrTensor,
    **installed("torch", lambda torch: {
        "COO": lambda x: torch.tensor(x).to_sparse(),
        "CSR": lambda x: torch.tensor(x).to_sparse_csr() if np.ndim(x) == 2 else torch.tensor(x).to_sparse(),
        "CSC": lambda x: torch.tensor(x).to_sparse_csc() if np.ndim(x) == 2 else torch.tensor(x).to_sparse(),
    }),
}  # fmt: skip
AMBIGUOUS = (TypeError,), "ambiguous"


@pytest.mark.parametrize("make", SPARSE_ARRAYS.values(), ids=SPARSE_ARRAYS)
def test_a_sparse_array(make):
    make(ROWS)  # whose library may warn once
    try_everywhere(Form(make), ROW, OPERANDS | ND_OPERAND)
    try_everywhere(Form(make), ROWS, BATCHES | MATRICES)
    try_everywhere(Form(make, error=AMBIGUOUS), ROW, POSITIONS)
    try_everywhere(Form(make, error=AMBIGUOUS), ROWS, {"correlogram": DENSE_MATRICES["correlogram"]})


def test_a_mapping():
    def make(x):
        return dict(enumerate(x))

    try_everywhere(Form(make), ROW, OPERANDS)
    try_everywhere(Form(make, error=AMBIGUOUS), ROW, POSITIONS)
    try_everywhere(Form(lambda x: dict(np.ndenumerate(x))), ROWS, MATRICES)


def test_the_containers():
    try_everywhere(Form(lambda x: SparseVector([0, 1, 2], x)), ROW, OPERANDS | ND_OPERAND)
    try_everywhere(Form(lambda x: SparseTensor([[0, 1, 2]], x)), ROW, ND_OPERAND)
    try_everywhere(Form(lambda x: SparseTensor.from_dict(dict(np.ndenumerate(x)))), ROWS, MATRICES)
    try_everywhere(Form(SparseBatch), ROWS, BATCHES)
    for members in (lambda x: SparseVector(x, 1), lambda x: SparseTensor([x], 1), set, iter):
        try_everywhere(Form(members), ROW, POSITIONS)
    trains = Form(lambda x: SparseBatch([dict.fromkeys(row, 1) for row in x]))
    try_everywhere(trains, ROWS, {"correlogram": DENSE_MATRICES["correlogram"]})


@pytest.mark.parametrize("kind", [Fraction, sympy.Rational, flint.fmpq])
def test_fractions(kind):
    form = Form(entries(kind))
    try_everywhere(form, ROW, OPERANDS | ND_OPERAND | {"bins": NUMBERS["correlogram: bins"]})
    try_everywhere(form, ROWS, BATCHES | MATRICES)


@pytest.mark.parametrize("floats", [False, True])
def test_no_table_or_list_of_rows_rounds_its_integers(floats):
    large = 2**63 + 1
    columns = {0: np.array([large, 1], np.uint64), 1: np.array([-1.0, 2] if floats else [-1, 2])}
    for table in pd.DataFrame(columns), pa.table({str(name): x for name, x in columns.items()}):
        # With a float among them, only a tolerance asks for all of the integer.
        (first, _) = convolve_batch(table, {0: 1, 1: 2**63}, atol=2.0**80)
        assert abs(first[1] - (large * 2**63 - 1)) <= first.report.error_bound
        assert convolve_nd(table, [[1]])[0, 0] == (float(large) if floats else large)
    assert convolve_nd(list(columns.values()), [[1]])[0, 0] == (float(large) if floats else large)


def test_a_constructor_may_take_its_arguments_from_one_table():
    table = pd.DataFrame({"i": [5, 0], "j": [1, 2], "x": [7, 8]}, ["p", "q"])
    with outcome_of(Form(None)):
        assert SparseVector(table.i, table.x).to_dict() == {0: 8, 5: 7}
        assert SparseTensor([table.i, table.j], table.x).to_dict() == {(0, 2): 8, (5, 1): 7}


def test_a_sparse_identity_as_a_batch():
    assert dense(convolve_batch(CsrTensor(np.eye(3)), [1.0, 2.0])) == [
        [1, 2, 0, 0],
        [0, 1, 2, 0],
        [0, 0, 1, 2],
    ]


@pytest.mark.parametrize("kernel", [((1, 2), (3, 4)), [(1, 2), (3, 4)], ([1, 2], (3, 4))])
def test_pairs_of_numbers_are_the_rows_of_a_matrix(kernel):
    assert dense(convolve_nd([[1, 1]], kernel)) == [[1, 3, 2], [3, 7, 4]]
    assert dense(convolve_nd((kernel, kernel), [[[2]]])) == [[[2, 4], [6, 8]]] * 2


def test_nested_lists_that_are_no_array():
    endless = []
    endless.append(endless)
    for given, kind, message in (
        ([((0, 1), 2.0), ((1, 1), 3.0)], TypeError, r"pass dict\(a\)"),
        ([[1, 2], [3]], ValueError, "rows of a differ in size"),
        ([[1, 2], 3], ValueError, "rows of a differ in size"),
        ([1, [2, 3]], ValueError, "rows of a differ in size"),
        ([np.ones(2), np.ones((2, 1))], ValueError, "rows of a differ in size"),
        (endless, ValueError, "nested more than 64 deep"),
    ):
        with pytest.raises(kind, match=message):
            convolve_nd(given, [[1]])


def test_powers_are_never_rounded():
    for powers in (
        [2**60 + 1, 2.0],
        np.array([2**60 + 1, 2.0], object),
        pd.Series([2**60 + 1, 2.0], dtype=object),
    ):
        assert convolve_all([{1: 1}, [1]], powers).to_dict() == {2**60 + 1: 1}
    assert dense(convolve_all([[1, 1], [2]], scipy.sparse.coo_array(np.array([1, 2])))) == [4, 4]


def test_tables_that_are_no_matrix():
    class Records:
        """Of astropy, which has rows as pandas does, and becomes a structured array."""

        def __array__(self, dtype=None, copy=None):
            return np.zeros(2, "i8, i8")

        def iterrows(self):
            return iter(np.asarray(self))

    class ArrayColumns:
        """Of polars, whose columns may hold an array in each row."""

        __array__ = Records.__array__

        def get_columns(self):
            return list(np.ones((2, 2, 2)))

    for table in Records(), ArrayColumns():
        with pytest.raises(TypeError, match=r"must be an array of numbers|one number in each row"):
            convolve_nd(table, [[1]])
