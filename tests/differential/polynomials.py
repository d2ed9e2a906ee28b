"""Random products of tensors and of Fractions, with their exact answers."""

import math
import operator
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import gpuconv

from .cases import Case, draw_setting
from .validate import OutsideBound, require

_FLOATS = ("real", "graded", "cancelling")


@dataclass
class PolynomialCase(Case):
    called: str = ""  # the function's name
    terms: dict | None = None  # the answer, by tuples of coordinates

    def __str__(self):
        return f"{self.called} of {self.kind} values in {self.family}, with {self.options}"


def _times(a, b):
    sums = Counter()
    for i, x in a.items():
        for j, y in b.items():
            sums[tuple(map(operator.add, i, j))] += x * y
    return {point: x for point, x in sums.items() if x}


def _value(rng, kind):
    number = rng.choice([1, -1, 2, rng.randint(1, 2**70)])
    if kind == "real":
        return rng.uniform(-1, 1)
    if kind in _FLOATS:  # of a wide range, whose largest products may cancel
        return rng.choice([1e20 / 3, 1e20 / 3, 1e9, 0.1, 1e-9]) * rng.choice(
            [1, -1 if kind == "cancelling" else 1]
        )
    if kind == "integer":
        return number
    return Fraction(number, rng.choice([1, 2, 3, 12]) if kind == "related" else rng.getrandbits(150) + 1)


def make_polynomial_case(rng, seed, function):
    options, kind = draw_setting(rng, seed)[0], rng.choice(["integer", *_FLOATS, "related", "unrelated"])
    ndim, reach = rng.choice([1, 1, 2, 3, 8, 25, 70]), rng.choice([1, 3, 1000, 2**57])
    if options["method"] == "fft":
        ndim, reach = min(ndim, 2), min(reach, 3)
    if kind == "unrelated":  # a named method would get integers of thousands of bits
        options["method"] = "auto"
    axes = [[rng.randint(-reach, reach) for _ in range(rng.randint(1, 4))] for _ in range(ndim)]
    called, powers = rng.choice(
        [("convolve_nd", [1, 1])] * 2
        + [("power", [rng.randrange(5)]), ("convolve_all", [1, rng.randrange(3), 1])]
    )
    points = [tuple(map(rng.choice, axes)) for _ in range(12 if called == "convolve_nd" else 5)]
    factors = [
        {x: _value(rng, kind) for x in rng.sample(points, rng.randint(1, len(points)))} for _ in powers
    ]
    exact = [
        {i: Fraction(x) for i, x in terms.items()}
        for terms, n in zip(factors, powers, strict=True)
        for _ in range(n)
    ]
    truth = reduce(_times, exact, {(0,) * ndim: Fraction(1)})
    if truth and rng.random() < 0.5:
        options["degree"] = sum(rng.choice(list(truth))) - rng.randrange(2)
        truth = {point: x for point, x in truth.items() if sum(point) <= options["degree"]}
    if kind == "integer" and rng.random() < 0.3:
        options["modulus"] = modulus = rng.choice([2, 6, 10**30])
        truth = {point: x % modulus for point, x in truth.items() if x % modulus}
    if kind not in _FLOATS and truth and rng.random() < 0.3:
        options["threshold"] = least = abs(rng.choice(list(truth.values())))
        truth = {point: x for point, x in truth.items() if abs(x) >= least}
    if kind in _FLOATS and truth and rng.random() < 0.5:
        options["threshold"] = float(abs(rng.choice(list(truth.values())))) * rng.choice([1, 0.5, 1e-9])
    given = list(map(gpuconv.SparseTensor.from_dict, factors))
    if ndim == 1 and rng.random() < 0.7 and not (called == "convolve_nd" and "degree" in options):
        given = [{i: x for (i,), x in terms.items()} for terms in factors]
        called = called.removesuffix("_nd")
    arguments = {"power": (given[0], powers[0]), "convolve_all": (given, powers)}.get(called, given)
    scale = math.prod(sum(map(abs, terms.values())) for terms in exact)
    return PolynomialCase(
        function,
        kind,
        f"{ndim} variables",
        arguments,
        options,
        None,
        None,
        None,
        scale,
        False,
        called=called,
        may_be_refused=kind in ("real", "cancelling") and sum(powers) > 2,
        terms=truth,
    )


def validate_polynomial(case, result):
    found = {point if isinstance(point, tuple) else (point,): x for point, x in result.items()}
    require(list(found) == sorted(found) and all(found.values()), "the terms are not canonical")
    expected_type = float if case.kind in _FLOATS else int if case.kind == "integer" else Fraction
    require(all(type(x) is expected_type for x in found.values()), "a value has the wrong type")
    if case.kind not in _FLOATS:
        require(found == case.terms, "the terms differ")
        return
    bound, threshold = result.report.error_bound, case.options.get("threshold", 0)
    require(all(abs(x) >= threshold for x in found.values()), "an entry is below the threshold")
    require(found.keys() <= case.terms.keys(), "an entry lies outside the true support")
    promised = case.scale / 10**12 + threshold / 10**6 + 2.0**-1000
    require(bound <= promised, f"the bound {bound} is too large", OutsideBound)
    wanted = {point: x for point, x in case.terms.items() if point in found or abs(x) >= threshold}
    require(not threshold or wanted.keys() == found.keys(), "an entry reaches the threshold and is missing")
    errors = (abs(Fraction(found.get(point, 0)) - x) for point, x in wanted.items())
    require(max(errors, default=0) <= bound, "an entry is outside the bound", OutsideBound)
