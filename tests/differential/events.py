"""Random correlograms, sums of many sets, and products that go by tilts, with their exact answers."""

import math
from bisect import bisect_right
from functools import reduce
from operator import mul

import numpy as np

from .cases import Case, draw_tolerances
from .exact import Exact
from .validate import power_scale, require


def counted_lags(a, b, edges):
    """By the definition, in Python's numbers. Without `b`, an event is not paired with itself."""
    counts = [0] * (len(edges) + 1)
    for i, x in enumerate(a):
        for y in a[:i] + a[i + 1 :] if b is None else b:
            counts[bisect_right(edges, x - y)] += 1
    return counts[1:-1]


def summed_sets(sets):
    return sorted(reduce(lambda sums, members: {i + j for i in sums for j in members}, sets, {0}))


def _options(rng, seed):
    return {
        "backend": "numpy" if rng.random() < 0.15 else "cpu",
        "seed": seed,
        "workers": rng.choice([1, 2, 3]),
    }


def _array_case(function, kind, family, arguments, options, truth):
    return Case(function, kind, family, arguments, options, truth, None, None, 0, True)


def validate_array(case, result):
    require(result.dtype == np.int64 and result.tolist() == case.truth, "the array differs")


def make_correlogram_case(rng, seed, function):
    span, unit = rng.choice([5, 300, 10**6, 2**63, 2**64]), rng.choice([1, 1, 0.1, 1e-310])
    a, b = (
        [
            [rng.randrange(-span, span) * unit for _ in range(rng.choice([0, 1, 9, 70]))]
            for _ in range(rng.randint(1, 3))
        ]
        for _ in range(2)
    )
    reach, count = max(span >> rng.randrange(6), 3), rng.choice([2, 3, 17, 40])
    places = [rng.randint(-2 * reach, 2 * reach) for _ in range(count)] if rng.random() < 0.5 else []
    places = (
        sorted({0, 1, *places}) if places else [(k - count // 2) * (reach // count + 1) for k in range(count)]
    )
    edges = sorted({x * unit * rng.choice([1, 1, 1.0]) for x in places})
    if is_own := rng.random() < 0.4:
        b = a
    truth = [[counted_lags(x, None if x is y else y, edges) for y in b] for x in a]
    if rng.random() < 0.4:
        a, b, truth = a[0], b[0], truth[0][0]
    kind, options = "int64" if unit == 1 else "normal", _options(rng, seed) | {"bins": edges}
    return _array_case(function, kind, "events", (a,) if is_own else (a, b), options, truth)


def make_sumset_case(rng, seed, function):
    count, options = rng.choice([2, 2, 3, 5, 12]), _options(rng, seed)
    span, stride = rng.choice([3, 70, 2000, 200_000, 10**12]), rng.choice([1, 1, 3, 10**4])
    most = {2: 200, 3: 25, 5: 6, 12: 2}[count]
    sets = []
    for _ in range(count):
        origin = rng.choice([0, -span, rng.randint(-(2**57), 2**57)])
        sets.append([origin + stride * rng.randint(0, span) for _ in range(rng.randint(1, most))])
    sets[-1] = rng.choice([sets[-1], sets[-1], sets[0]])
    truth = summed_sets(sets)
    options["method"] = rng.choice(["auto", "auto", "auto", "direct", "peel"])
    if rng.random() < 0.5:
        low, high = options["window"] = sorted(rng.choice(truth) + rng.randint(-1, 1) for _ in range(2))
        truth = [x for x in truth if low <= x < high]
    return _array_case(function, "int64", "sets", tuple(sets), options, truth)


def _distribution(rng, family, size, bits):
    """Positive at both ends, with values over a range of up to so many bits."""
    centre, other = rng.random(), rng.random()
    depth = {
        "bell": lambda x: (x - centre) ** 2,
        "decay": lambda x: x**centre,
        "humps": lambda x: min(abs(x - centre), abs(x - other) + 0.1),
        "rough": lambda x: rng.random(),
        "gaps": lambda x: math.inf if 0 < x < 1 and rng.random() < 0.5 else abs(x - centre),
    }[family]
    return [rng.uniform(1, 1.1) * 2.0 ** (-bits * depth(i / (size - 1))) for i in range(size)]


def make_tails_case(rng, seed, _):
    """Just wide enough for tilts to be tried when "fft" is asked for."""
    function = rng.choice(["convolve", "power", "convolve_all"])
    family, options = rng.choice(["bell", "bell", "decay", "humps", "rough", "gaps"]), _options(rng, seed)
    powers = {
        "convolve": [1, 1],
        "power": [rng.choice([2, 3, 7, 20])],
        "convolve_all": [rng.randint(1, 5), 2],
    }[function]
    total, stride, origin = sum(powers), rng.choice([1, 1, 7]), rng.randint(-99, 99)
    vectors = [
        {
            origin + stride * i: x
            for i, x in enumerate(
                _distribution(rng, family, rng.randint(500, 700) // total, rng.choice([3, 100, 800]) / total)
            )
        }
        for _ in powers
    ]
    exact = [Exact.of(vector) for vector in vectors]
    truth = reduce(mul, (x**n for x, n in zip(exact, powers, strict=True)))
    arguments, scale = {
        "convolve": (tuple(vectors), exact[0].l2 * exact[-1].l2),
        "power": ((vectors[0], total), power_scale(exact[0], total)),
        "convolve_all": ((vectors, powers), math.prod(x.l1**n for x, n in zip(exact, powers, strict=True))),
    }[function]
    options["method"] = "fft"
    if rng.random() < 0.2:
        low, high = sorted(rng.sample(sorted(truth.support), 2))
        options["window"], truth = (low, high), truth.cropped(low, high)
    growth = math.prod(max(x.l1, 1) ** n for x, n in zip(exact, powers, strict=True))
    chain = () if function == "convolve" else (total, growth)
    case = Case(
        function, "graded", family, arguments, options, truth, np.dtype(float), None, scale, True, *chain
    )
    options |= draw_tolerances(rng, case) if rng.random() < 0.5 else {"rtol": 10.0 ** -rng.randint(1, 10)}
    return case
