"""Other libraries' objects are read for what they mean, or with a warning, or refused with advice."""

import collections
from fractions import Fraction

import dask.array
import flint
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
import sparse

from gpuconv import SparseVector, convolve, convolve_nd, convolve_pieces, correlate, power, sumset

from ..containers.stand_ins import GF7, DataArray, Masked, PintQuantity, Quantity, Tensor
from ..oracle import product

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CLEAN = np.array([2, 5])
MASKED = np.ma.array(CLEAN, mask=[0, 1])
# Each gives [2, 5] back.
READERS = {
    "convolve": lambda x: convolve([1], x).values,
    "convolve_pieces": lambda x: next(convolve_pieces(x, [1])).values,
    "correlate": lambda x: correlate(x, [1]).values,
    "power": lambda x: power(x, 1).values,
    "sumset": lambda x: sumset(x, [0]),
    "indices": lambda x: SparseVector(x, [1, 1]).indices,
    "values": lambda x: SparseVector([0, 1], x).values,
}
EACH_READER = pytest.mark.parametrize("read", READERS.values(), ids=READERS)


def scalars(kind):
    return [np.array(x).view(kind) for x in CLEAN]


@EACH_READER
def test_what_is_dropped_is_warned_of_at_the_callers_line(read):
    for given, advice in [
        (pd.Series(CLEAN, index=[7, 3]), r"index.*SparseVector\("),
        (pd.Series(CLEAN, index=pd.to_timedelta([0, 1])), "to_numpy"),
        (pd.Series(CLEAN, index=["mask", "unit"]), "to_numpy"),
        (DataArray(CLEAN, x=np.array([0.5, 1])), "coordinates"),
        (DataArray(CLEAN, {"units": "K"}), "unit 'K'"),
        (CLEAN.view(Quantity), "unit 'm'"),
        (DataArray(PintQuantity(CLEAN)), "unit 'meter'"),
        (CLEAN.view(GF7), "modulus=7"),
        (scalars(GF7), "modulus=7"),
        (np.poly1d(CLEAN), r"coeffs\[::-1\]"),
    ]:
        with pytest.warns(UserWarning, match=advice) as caught:
            assert read(given).tolist() == [2, 5]
        assert [warning.filename for warning in caught] == [__file__]


@EACH_READER
def test_plain_forms_are_quiet(read):
    for given in [
        pd.Series(CLEAN),
        pd.Series(CLEAN, index=[0, 1], dtype="Int64"),
        DataArray(CLEAN, x=np.arange(2), time=np.array(3)),
        dask.array.from_array(CLEAN),
        pa.array([9, 2, 5], pa.uint8())[1:],
        pa.array(CLEAN).dictionary_encode(),
        pa.chunked_array([[2.0], [5.0]]),
        list(pa.array([2.0, 5.0])),
        [flint.fmpz(2), np.array(5)],
        Tensor(-CLEAN, is_neg=True),
        [Tensor(-2, is_neg=True), Tensor(5)],
    ]:
        assert read(given).tolist() == [2, 5]


def test_labels_that_are_used_or_shared_are_quiet():
    table = pd.DataFrame({"i": [4, 9], "x": CLEAN}, index=[7, 3])
    assert SparseVector(table.i, table.x).to_dict() == {4: 2, 9: 5}
    assert SparseVector(table.index, table.x).to_dict() == {7: 2, 3: 5}


@EACH_READER
def test_refusals_say_what_to_do(read):
    for given, advice in [
        (CLEAN.view(Masked), "masked"),
        (scalars(Masked), "masked"),
        (list(MASKED), "masked"),
        (np.array([2**70, np.ma.masked], object), "masked"),
        (PintQuantity(MASKED), "masked"),
        (dask.array.from_array(MASKED), "masked"),
        (pa.array([2, None]), "fill_null"),
        (pa.chunked_array([[2.0], [None]]), "fill_null"),
        (pd.array([2, None]), "fillna"),
        (pd.Series([2, None], dtype="int64[pyarrow]"), "fillna"),
        (Tensor(CLEAN, requires_grad=True), r"detach\(\)"),
        (np.polynomial.Polynomial(CLEAN), r"\.coef"),
        ([flint.nmod(2, 7)] * 2, r"int\(x\).*modulus="),
        ([flint.fmpz_mod_ctx(7)(2)] * 2, r"int\(x\).*modulus="),
        (flint.nmod_poly([2, 5], 7), r"int\(x\).*modulus="),
    ]:
        with pytest.raises(TypeError, match=advice):
            read(given)


def test_the_values_of_mappings():
    for multiply, key in (convolve, 0), (convolve_nd, (0,)):
        with pytest.warns(UserWarning, match=r"GF\(7\)"):
            assert multiply({key: scalars(GF7)[1]}, {key: 3}) == multiply({key: 15}, {key: 1})
        with pytest.raises(TypeError, match="masked"):
            multiply({key: np.ma.masked}, {key: 3})


def test_pairs_are_pointed_to_dict():
    with pytest.raises(ValueError, match=r"dict\(a\)"):
        convolve([(0, 1), (5, 2**70)], {})  # which is a matrix to convolve_nd
    for pairs in {0: 1}.items(), zip([0], [1], strict=True), [((0, 1), 2)]:
        for multiply in convolve, convolve_nd:
            with pytest.raises((TypeError, ValueError), match=r"dict\(a\)"):
                multiply(pairs, {})


def test_narrow_floats_and_arrow_booleans():
    result = convolve(Tensor([1.5, 2], dtype="torch.bfloat16"), np.float32([2]))
    assert (result.to_dict(), result.values.dtype) == ({0: 3, 1: 4}, np.float32)
    assert convolve(pa.array([True, False, True]), [1, 2]).to_dict() == product([1, 0, 1], [1, 2])


def test_bools_are_keys_but_not_index_arrays():
    assert convolve({True: 2, False: 3}, {np.True_: 1}).to_dict() == {1: 3, 2: 2}
    assert convolve_nd({(True, False): 2}, {(1, 1): 3}) == {(2, 1): 6}
    assert sumset({False, True}, [5]).tolist() == [5, 6]
    with pytest.raises(TypeError, match="flatnonzero"):
        SparseVector([True, False], [1, 1])


def test_integers_are_never_rounded_nor_floats_cut():
    assert convolve([np.array(2**63 + 1, np.uint64), -1], [1]).values.tolist() == [2**63 + 1, -1]
    for form in collections.deque, lambda x: np.array(x, object):
        assert sumset(form([2**60 + 1, 1.0]), [0]).tolist() == [1, 2**60 + 1]
    with pytest.raises(ValueError, match="fractional"):
        sumset([np.array(2.5), 1.0], [0])


def test_a_repeated_true_counts_once():
    coo = scipy.sparse.coo_array(([True, True, False, True], ([0] * 4, [1, 1, 2, 2])), shape=(1, 4))
    csr = scipy.sparse.csr_array((coo.data, coo.col, [0, 4]), shape=(1, 4))
    for given in coo, csr:
        dense = given.toarray()[0].astype(int).tolist()
        assert convolve(given, [1, 2]).to_dict() == product(dense, [1, 2])
        assert convolve_nd(given, given).toarray()[0].tolist() == np.convolve(dense, dense).tolist()
        assert given.data.tolist() == [True, True, False, True]


def test_the_members_of_a_vector_are_its_indices(backend):
    assert sumset(SparseVector([5, 7], [1, 1]), [0, 100], backend=backend).tolist() == [5, 7, 105, 107]
    assert sumset(SparseVector([-5, 2**60], [0.5, -1]), [1], backend=backend).tolist() == [-4, 2**60 + 1]


def test_the_members_of_other_sparse_forms_are_ambiguous():
    for given in {5: 0}, scipy.sparse.dok_array(CLEAN), sparse.COO.from_numpy(CLEAN):
        with pytest.raises(TypeError, match=r"ambiguous.*SparseVector"):
            sumset(given, [0])


def test_a_comparison_that_ignores_the_entries_warns():
    vector = SparseVector([0, 1], CLEAN)
    for other in 2, 2.0, Fraction(2), [2, 5], {0: 2, 1: 5}, Tensor(CLEAN):
        with pytest.warns(UserWarning, match=r"\.values") as caught:
            assert [vector == other, other == vector, vector != other] == [False, False, True]
        assert [warning.filename for warning in caught] == [__file__] * 3
    assert (vector == CLEAN).tolist() == [True, True] and (vector != np.float64(2)).tolist() == [False, True]
    assert vector not in (None, "text")


def test_a_range_as_a_window():
    for low, high in (0, 2), (1, 2), (-1, 3), (2, 2), (1, 10**30):
        expected = {i: x for i, x in product([1, 2, 3], [4, 5]).items() if low <= i < high}
        assert convolve([1, 2, 3], [4, 5], window=range(low, high)).to_dict() == expected
    assert sumset([0, 1, 2], [0], window=pd.RangeIndex(0, 2)).tolist() == [0, 1]
    with pytest.raises(ValueError, match="step 1"):
        convolve([1], [1], window=range(0, 4, 2))


@pytest.mark.parametrize("form", [np.array, flint.fmpz, pa.scalar, Tensor, lambda x: np.array(float(x))])
def test_any_integer_or_0d_array_is_an_option(form):
    options = {"k": 3, "seed": 1, "workers": 1, "memory_limit": 10**8, "modulus": 11, "threshold": 5}
    options = {name: form(number) for name, number in options.items()}
    result = power([2, 3], form(2), window=(form(0), form(3)), **options)
    assert result.to_dict() == {2: 9}  # of 4, 12 and 9
    assert SparseVector([0], [1], form(4)).length == 4


def test_real_options_and_flags_as_0d_arrays():
    options = {"atol": Tensor(1e-9), "delta": np.array(1e-3), "progress": np.array(False)}
    assert convolve([0.5, 2], [1], threshold=Tensor(-1.5, is_neg=True), **options).to_dict() == {1: 2}
    for bad in np.ma.array(3, mask=True), np.array(3.0).view(Quantity), np.array(True), flint.nmod(3, 7):
        for name in "k", "seed", "threshold":
            with pytest.raises(TypeError, match=name):
                convolve([1], [1], **{name: bad})
