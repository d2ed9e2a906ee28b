"""Every path of the table is forced, on every backend, with every pair of options. It is right or declines.

A path joins by being in the table. Only a new kind of job needs a line in `CALLS`.
"""

import random
import re
from fractions import Fraction
from functools import cache, partial

import numpy as np
import pytest

import gpuconv
from bench.internals import watching
from gpuconv import SparseTensor, SparseVector
from gpuconv.containers.vector import vector_from_stored
from gpuconv.paths import PATHS, using

from ..differential.events import counted_lags, summed_sets
from ..differential.exact import Exact
from ..differential.spreading import with_client
from ..differential.validate import UNIT, power_scale, validate_floats, validate_integers
from ..oracle import product
from .combinations import FACTORS, PLAIN_ROWS, covering_rows, pairs_of, valid_rows

ROWS = covering_rows()
# The indices of two operands. A path is tried on the first that it ever takes.
SUPPORTS = {
    "dense": (range(17), range(9)),
    "gappy": ([0, 1, 5, 6, 14, 30, 31, 47], [2, 3, 9, 20]),
    "wide": (range(200), range(90)),
    "long": (range(1100), range(260)),
}
POWER = 33
OF_THE_CPU_ALONE = {"fft", "wide-fft"}
VALUES = {
    "small": lambda rng, place: rng.choice([-1, 1]) * rng.randint(1, 99),
    "wide": lambda rng, place: rng.randint(1, 2**40) if place else 3**400,
    "Fraction": lambda rng, place: Fraction(rng.randint(1, 99), rng.choice([2, 3, -7])),
    "positive": lambda rng, place: rng.randint(64, 128) / 1024,
    "signed": lambda rng, place: rng.choice([-1, 1]) * rng.randint(1, 128) / 512,
    "float32": lambda rng, place: rng.randint(64, 128) / 1024,
    "complex": lambda rng, place: complex(rng.randint(1, 99), rng.randint(-99, 99)) / 512,
}
DTYPES = {"positive": np.float64, "signed": np.float64, "float32": np.float32, "complex": np.complex128}


@cache
def operands(support, values, degenerate):
    rng = random.Random(support + values)
    a, b = ({i: VALUES[values](rng, place) for place, i in enumerate(x)} for x in SUPPORTS[support])
    return a, {None: b, "zero": dict.fromkeys(b, 0 * b[max(b)]), "one term": {max(b): b[max(b)]}}[degenerate]


def vector(terms, row):
    values = np.array(list(terms.values()), DTYPES.get(row["values"], object))
    return SparseVector(list(terms), values, max(terms) + 1)


@cache
def exact_product(support, values, degenerate, power):
    """Of both operands, or of the second to a power: as an `Exact` for floats, and else as a dict."""
    a, b = operands(support, values, degenerate)
    if values in DTYPES:
        return Exact.of(b) ** power if power else Exact.of(a) * Exact.of(b)
    result = b
    for _ in range(power - 1):
        result = product(result, b)
    return result if power else product(a, b)


class Expectation:
    """The options of a row for a product of this length, and the validator of its result."""

    def __init__(self, row, truth, scale, start, length, rounding=0):
        self.row, self.scale, self.rounding, self.options = row, scale, rounding, {}
        low, high = 0, length
        if row["window"]:
            low, high = self.options["window"] = length // 4, length - length // 3
        if is_float := isinstance(truth, Exact):
            self.truth = truth.cropped(low, high, start)
        else:
            self.truth = {i - start: x for i, x in truth.items() if low <= i - start < high and x}
        if row["modulus"]:
            self.options["modulus"] = row["modulus"]
        if row["threshold"]:
            peak = truth.peak if is_float else max(map(abs, truth.values()), default=0)
            self.options["threshold"] = row["modulus"] // 2 if row["modulus"] else Fraction(peak or 1) / 3
        if row["tolerance"]:
            self.options[row["tolerance"]] = float(scale or 1) / 10**6 if row["tolerance"] == "atol" else 1e-6

    def validate(self, result):
        result, (modulus, threshold) = result.to_host(), map(self.options.get, ("modulus", "threshold"))
        if self.row["values"] == "Fraction":
            assert result.to_dict() == {i: x for i, x in self.truth.items() if abs(x) >= (threshold or 0)}
        elif self.row["values"] not in DTYPES:
            validate_integers(result, self.truth, modulus, threshold)
        else:
            accuracy = {name: self.options.get(name) for name in ("threshold", "atol", "rtol")}
            non_negative = self.row["values"] in ("positive", "float32")
            assert result.values.dtype == DTYPES[self.row["values"]]
            validate_floats(
                result, self.truth, self.scale, non_negative=non_negative, rounding=self.rounding, **accuracy
            )


def expect_product(row, support, **changes):
    a, b = operands(support, row["values"], row["degenerate"])
    m, n = max(a) + 1, max(b) + 1
    start, length = {"full": (0, m + n - 1), "same": ((n - 1) // 2, m), "valid": (n - 1, m - n + 1)}[
        row["mode"]
    ]
    scale = Exact.of(a).l2 * Exact.of(b).l2 if row["values"] in DTYPES else 1
    truth = exact_product(support, row["values"], row["degenerate"], 0)
    return vector(a, row), vector(b, row), Expectation(row | changes, truth, scale, start, length)


def try_product(row, support, run):
    a, b, expected = expect_product(row, support)
    if row["batch"]:
        rows = run(gpuconv.convolve_batch, [a, a, a], b, row["mode"], **expected.options)
        for result in rows:
            expected.validate(result)
        return rows.report
    if not row["pieces"]:
        expected.validate(result := run(gpuconv.convolve, a, b, row["mode"], **expected.options))
        return result.report
    pieces = run(
        lambda *x, **options: list(gpuconv.convolve_pieces(*x, **options)),
        a,
        b,
        row["mode"],
        **expected.options,
    )
    if not pieces:
        assert not gpuconv.convolve(a, b, row["mode"], **expected.options).nnz
        return None
    whole, loosest = sum(pieces), max(pieces, key=lambda piece: piece.report.error_bound)
    assert whole.nnz == sum(piece.nnz for piece in pieces)
    expected.validate(vector_from_stored(whole._stored(), whole.length, loosest.report))
    return pieces[-1].report


def try_chain(row, support, run):
    """A batch is the same factor many times over. Modes and pieces do not exist here."""
    base = operands(support, row["values"], row["degenerate"])[1]
    scale = Exact.of(base).l1 ** POWER if row["values"] in DTYPES else 1
    if row["values"] in DTYPES and not row["batch"]:
        scale = power_scale(Exact.of(base), POWER)
    truth = exact_product(support, row["values"], row["degenerate"], POWER)
    expected = Expectation(row, truth, scale, 0, POWER * max(base) + 1, 32 * POWER * UNIT * scale)
    call = (
        (gpuconv.convolve_all, [vector(base, row)] * POWER)
        if row["batch"]
        else (gpuconv.power, vector(base, row), POWER)
    )
    expected.validate(result := run(*call, **expected.options))
    return result.report


def try_tensors(row, support, run):
    """The vectors are columns. A degree stands in for the window, and cuts off the last index."""
    a, b, expected = expect_product(row, support, window=False)
    x, y = (SparseTensor([z.indices, 0 * z.indices], z.values, (z.length, 1)) for z in (a, b))
    options = dict(expected.options)
    if row["window"] and row["mode"] == "full":
        options["degree"] = degree = a.length
        truth = expected.truth
        expected.truth = (
            truth.cropped(0, degree + 1)
            if isinstance(truth, Exact)
            else {i: v for i, v in truth.items() if i <= degree}
        )
    result = run(gpuconv.convolve_nd, x, y, row["mode"], **options)
    validate_column(expected, result)
    return result.report


def try_arrays(row, support, run):
    """The vectors are dense columns, unless their values are Python's objects."""
    a, b, expected = expect_product(row, support, window=False)
    result = run(
        gpuconv.convolve_nd, a.to_dense()[:, None], b.to_dense()[:, None], row["mode"], **expected.options
    )
    validate_column(expected, result)
    return result.report


def validate_column(expected, result):
    assert not result.coords[1].any()
    expected.validate(
        vector_from_stored(SparseVector(result.coords[0], result.values)._stored(), None, result.report)
    )


def try_sets(row, support, run):
    a, b = map(list, operands(support, "small", row["degenerate"]))
    sets = [a, [] if row["degenerate"] == "zero" else b, *[[0, 70]] * row["batch"]]
    low, high = (3, 20) if row["window"] else (0, 10**6)
    found = run(gpuconv.sumset, *sets, **{"window": (low, high)} if row["window"] else {})
    assert found.tolist() == [i for i in summed_sets(sets) if low <= i < high]


def try_lags(row, support, run):
    a, b = map(list, operands(support, "small", row["degenerate"]))
    unit = 0.1 if row["values"] in DTYPES else 1
    a, b, edges = (
        [unit * i for i in x] for x in (a, [] if row["degenerate"] == "zero" else b, (-9, -2, 0, 1, 30))
    )
    found = run(
        lambda *x, method, client=None, **options: gpuconv.correlogram(*x, **options),
        [a, b] if row["batch"] else a,
        b,
        bins=edges,
    )
    assert found.tolist() == (
        [counted_lags(x, b, edges) for x in (a, b)] if row["batch"] else counted_lags(a, b, edges)
    )


CALLS = {
    **dict.fromkeys(
        ["Product", "ProductRows", "Sized", "Splitting", "FractionRows", "FractionProduct"], try_product
    ),
    **dict.fromkeys(["Chain", "UnreadChain", "FractionChain"], try_chain),
    "ArrayProduct": try_arrays,
    "Numbering": try_tensors,
    "Sumset": try_sets,
    "LagCount": try_lags,
}


@pytest.fixture(scope="module")
def client():
    with with_client({"client": True}) as options:
        yield options["client"]


def run_with(row, client, own_options, function, *arguments, **options):
    """The limit that the first refusal names must do."""
    call = partial(
        function, *arguments, **options, **own_options, **{"client": client} if row["client"] else {}
    )
    if not row["memory_limit"]:
        return call()
    try:
        return call(memory_limit=1)
    except MemoryError as refusal:
        least = int(re.search(r"would do is memory_limit=(\d+)", str(refusal))[1])
    return call(memory_limit=least)


def runs(name, row, support, backend, client):
    """Makes the call with the path forced, and checks it. Returns whether the path took part."""
    path, names = PATHS.by_name[name], set()
    options = {
        "method": "auto" if "auto" in path.methods else min(path.methods),
        "backend": backend,
        "seed": 1,
    }
    with using(watching(PATHS.forcing([name], 2), lambda watched: names.add(watched.name))):
        report = CALLS[path.job_types[0].__name__](row, support, partial(run_with, row, client, options))
    return name in names or (report is not None and name in report.path)


@cache
def rows_taken_by(name, client):
    """The first operands that the path ever takes on `cpu`, and the rows in which it does."""
    for support in SUPPORTS:
        if any(runs(name, row, support, "cpu", client) for row in PLAIN_ROWS):
            return support, [row for row in ROWS if runs(name, row, support, "cpu", client)]
    pytest.fail(f"{name} declines every call of this test; give it operands in SUPPORTS")


@pytest.fixture(scope="module", params=PATHS.by_name)
def name(request):
    return request.param


@pytest.mark.slow
def test_a_path_is_right_or_declines(name, backend, client):
    """A row that the path declines would only test the others once more, so `cpu` alone runs those."""
    support, rows = rows_taken_by(name, client)
    taken = rows if backend == "cpu" else [row for row in rows if runs(name, row, support, backend, client)]
    assert taken or name in OF_THE_CPU_ALONE


def test_the_rows_hold_every_pair():
    assert set().union(*map(pairs_of, ROWS)) == set().union(*map(pairs_of, valid_rows()))
    assert all(row.keys() == FACTORS.keys() for row in ROWS)
