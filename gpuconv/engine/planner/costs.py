"""The cost model's constants: nanoseconds for each unit of work that model.py counts.

`python -m bench.calibrate` fits and prints them. Only their ratios matter. Those of `cpu` are from
two cores of a 2 GHz Xeon, halved to suit the other tables, which are for a core twice as fast. Those of
`numpy` are from an AMD EPYC, except that its rates for calls and for wide values are estimates.
Those of `cuda` are all estimates, from memory bandwidth and launch latency: they have not been
measured on any GPU.
"""

from itertools import product
from typing import NamedTuple

NANOSECONDS: dict[str, dict[str, dict[str, float]]] = {
    "cpu": {
        "direct": {
            "call": 7e5,
            "input": 0,
            "dense_pair": 0.9,
            "sparse_pair": 3.8,
            "limb_product": 0.85,
            "term": 5,
            "term_word": 9,
        },
        "fft": {
            "call": 1.4e6,
            "input": 5,
            "transform": 2.7,
            "multiplication": 0.65,
            "entry_word": 10,
            "term": 7,
        },
        "peel": {
            "call": 2.5e6,
            "input": 65,
            "transform": 7.6,
            "multiplication": 1.55,
            "term": 115,
            "term_word": 30,
        },
    },
    "numpy": {
        "direct": {
            "call": 3e6,
            "input": 4e3,
            "dense_pair": 130,
            "sparse_pair": 105,
            "limb_product": 60,
            "term": 2.7e3,
            "term_word": 300,
        },
        "fft": {
            "call": 4e6,
            "input": 4e3,
            "transform": 240,
            "multiplication": 4,
            "entry_word": 310,
            "term": 1.8e3,
        },
        "peel": {
            "call": 1.5e7,
            "input": 4e3,
            "transform": 550,
            "multiplication": 16,
            "term": 4.7e3,
            "term_word": 0,
        },
    },
    "cuda": {
        "direct": {
            "call": 5e5,
            "input": 1,
            "dense_pair": 1.5,
            "sparse_pair": 1.5,
            "limb_product": 0.05,
            "term": 0.2,
            "term_word": 0.1,
        },
        "fft": {
            "call": 1e6,
            "input": 0.5,
            "transform": 0.1,
            "multiplication": 0.03,
            "entry_word": 0.1,
            "term": 0.2,
        },
        "peel": {"call": 8e6, "input": 2, "transform": 0.3, "multiplication": 0.1, "term": 4, "term_word": 1},
    },
}


class FloorRates(NamedTuple):
    """Nanoseconds for single entries of a product. All are estimates."""

    call: float
    gather: float  # for a look-up in a dense vector
    search: float  # and in a sparse one
    stream: float  # for a term of a dot product of dense reals
    walk: float  # and of any other


FLOOR_RATES = {
    "cpu": FloorRates(1e6, 4, 40, 0.4, 4),
    "numpy": FloorRates(2e6, 60, 150, 60, 100),
    "cuda": FloorRates(5e5, 0.2, 1, 0.1, 0.5),
}

_NEVER = 1e30


class RowRates(NamedTuple):
    """What the kernel for rows that need no plan takes: words, and nanoseconds on one thread of the host."""

    is_float: bool
    parts: int  # words in a value
    words: int  # in a sum
    planes: int  # of real length, for a transform
    slide: float  # for a pair
    accumulate: float
    merge: float
    transform: float  # for a term of the operands
    term: float = 2
    row: float = 150
    planned: float = _NEVER  # for a pair by `direct`, where a long transform must beat that

    def without_transform(self) -> "RowRates":
        return self._replace(transform=_NEVER)

    def transform_alone(self) -> "RowRates":
        return self._replace(slide=_NEVER, accumulate=_NEVER, merge=_NEVER)


_ROW_KINDS = {
    "i": RowRates(False, 1, 1, 14, 0.5, 0.8, 14, 25),
    "f": RowRates(True, 1, 1, 2, 0.07, 0.7, 14, 9),
    "c": RowRates(True, 2, 2, 4, 1.2, 1.5, 20, 18),
}


def _attempts(backend: str, kind: str, method: str, is_modular: bool) -> tuple[RowRates, ...]:
    """Only `cpu` has a transform of its own, which gives integers that outgrow a word a second attempt."""
    rates = _ROW_KINDS[kind]
    if backend != "cpu" or method == "direct":
        return (rates.without_transform(),) * (method != "fft")
    first = rates.transform_alone() if method == "fft" else rates
    second = rates.transform_alone()._replace(
        words=2 - is_modular, planned=_NEVER if method == "fft" else 1.8
    )
    return (first,) if rates.is_float else (first, second)


ROW_RATES = {
    key: _attempts(*key) for key in product(NANOSECONDS, _ROW_KINDS, ("auto", "direct", "fft"), (False, True))
}
# A row that takes longer repays a plan, and threads of its own.
MOST_SMALL_NANOSECONDS = 1e6
MOST_DENSE_NANOSECONDS = 2e7
# For choices made before a plan: `fft` for an entry of floats, and how much longer it takes under `rtol`.
PLANNED_NANOSECONDS_PER_ENTRY = 60
RELATIVE_SLOWDOWN = 60
ROUGH_NANOSECONDS_PER_PAIR = 5


class PowerRates(NamedTuple):
    """For an exact power of a short polynomial."""

    recurrence: float  # for a word of the result and a term of the polynomial
    squaring: float  # for a word of the result
    call: float  # for a squaring


POWER_RATES = {
    "cpu": PowerRates(1, 30, 5e5),
    "numpy": PowerRates(4, 900, 2e6),
    "cuda": PowerRates(50, 0.5, 1e6),
}
