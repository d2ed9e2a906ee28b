"""Polynomials in many variables, as SparseTensors and as dicts, beside FLINT's `fmpz_mpoly`."""

from collections.abc import Callable
from functools import partial
from math import comb
from typing import Any

from numpy.random import Generator

from gpuconv import SparseTensor, convolve_nd

from .jobs import Job, Workload
from .polynomials import fateman, pearce, ring

Terms = dict[tuple[int, ...], int]
Operands = Callable[[Generator, bool], tuple[Any, Any]]


def _terms(polynomial: Any) -> Terms:
    return {tuple(map(int, point)): int(value) for point, value in polynomial.terms()}


def _agrees(ours: SparseTensor, theirs: Any) -> bool:
    """FLINT lists its terms from the highest down. They are compared one at a time, to spare memory."""
    points, values = ours.coords.T[::-1], ours.values[::-1].tolist()
    return len(theirs) == ours.nnz and all(
        theirs.monomial(i) == tuple(point.tolist()) and theirs.coefficient(i) == value
        for i, (point, value) in enumerate(zip(points, values, strict=True))
    )


def _tensors(operands: Operands, rng: Generator, quick: bool) -> Job:
    f, g = operands(rng, quick)
    a, b = (SparseTensor.from_dict(_terms(x)) for x in (f, g))
    return Job(partial(convolve_nd, a, b), lambda: f * g, _agrees)


def _dicts(operands: Operands, rng: Generator, quick: bool) -> Job:
    """FLINT too starts from dicts and ends in one."""
    f, g = operands(rng, quick)
    a, b, from_dict = _terms(f), _terms(g), f.context().from_dict

    def agrees(ours: Terms, theirs: Any) -> bool:
        return len(ours) == len(theirs) and all(ours.get(tuple(map(int, i))) == x for i, x in theirs.items())

    return Job(partial(convolve_nd, a, b), lambda: (from_dict(a) * from_dict(b)).to_dict(), agrees)


def _scattered(variables: int, rng: Generator, quick: bool) -> tuple[Any, Any]:
    count = 60 if quick else 1000
    points, values = (
        rng.integers(0, 8, (2, count, variables)).tolist(),
        rng.integers(1, 100, (2, count)).tolist(),
    )
    f, g = (
        ring(variables).from_dict(dict(zip(map(tuple, x), y, strict=True)))
        for x, y in zip(points, values, strict=True)
    )
    return f, g


def _truncated(as_dicts: bool, _: Generator, quick: bool) -> Job:
    """FLINT has no such product, so its time is that for pearce12, which has as many pairs."""
    degree, s = 4 if quick else 10, sum(ring(10).gens())
    a, b = (_terms(x**degree) for x in (1 + s, 1 - s))
    # The product is (1 - s²)^degree, expanded by the binomial theorem as far as it is wanted.
    expected = _terms(sum((-1) ** k * comb(degree, k) * s ** (2 * k) for k in range(degree // 2 + 1)))
    operands = (a, b) if as_dicts else map(SparseTensor.from_dict, (a, b))
    f, g = pearce(5 if quick else 12)
    return Job(
        partial(convolve_nd, *operands, degree=degree),
        lambda: f * g,
        lambda ours, _: dict(ours.items()) == expected,
    )


_PRODUCTS: dict[str, tuple[float, Operands]] = {
    "nd-fateman10": (1, lambda _, quick: fateman(5 if quick else 10)),
    "nd-fateman20": (3, lambda _, quick: fateman(8 if quick else 20)),
    "nd-pearce12": (3, lambda _, quick: pearce(4 if quick else 12)),
    "variables-10": (1.5, partial(_scattered, 10)),
    "variables-30": (1.5, partial(_scattered, 30)),
}
JOBS = {
    **{name: Workload("FLINT", goal, partial(_tensors, x)) for name, (goal, x) in _PRODUCTS.items()},
    "truncated": Workload("FLINT on pearce12", 1, partial(_truncated, False)),
    **{
        f"{name}-dicts": Workload("FLINT, with dicts", None, partial(_dicts, x))
        for name, (_, x) in _PRODUCTS.items()
    },
    "truncated-dicts": Workload("FLINT on pearce12", None, partial(_truncated, True)),
}
