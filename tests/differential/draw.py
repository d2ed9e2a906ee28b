"""One random call of any function for each seed, run and validated."""

import random
import re

import numpy as np

from gpuconv.paths import forcing

from .arrays import make_array_case, validate_array_product
from .cases import make_case, run_case, validate_case
from .degenerate import make_degenerate_case
from .events import make_correlogram_case, make_sumset_case, make_tails_case, validate_array
from .forcing import draw_forcing
from .large import make_lattice_case, make_rows_case
from .many import make_batch_case, make_chain_case, validate_batch
from .polynomials import make_polynomial_case, validate_polynomial
from .shortcuts import make_shortcut_case
from .spreading import draw_spreading

# How often each function is drawn, what makes a case of it, and what validates its result.
_FUNCTIONS = {
    "convolve": (50, make_case, validate_case),
    "correlate": (12, make_case, validate_case),
    "power": (12, make_case, validate_case),
    "convolve_batch": (13, make_batch_case, validate_batch),
    "convolve_all": (13, make_chain_case, validate_case),
    "correlogram": (5, make_correlogram_case, validate_array),
    "sumset": (5, make_sumset_case, validate_array),
    "tails": (5, make_tails_case, validate_case),  # of convolve, power or convolve_all
    "shortcuts": (8, make_shortcut_case, validate_case),  # of the same three
    "polynomials": (12, make_polynomial_case, validate_polynomial),
    "arrays": (8, make_array_case, validate_array_product),
    "degenerate": (8, make_degenerate_case, validate_case),  # of convolve, correlate or convolve_all
    "degenerate rows": (2, make_degenerate_case, validate_batch),
    "large lattice": (0.7, make_lattice_case, validate_case),
    "many rows": (1.5, make_rows_case, validate_batch),
}


def draw_case(seed):
    rng = random.Random(seed)
    function = rng.choices(list(_FUNCTIONS), [entry[0] for entry in _FUNCTIONS.values()])[0]
    case = _FUNCTIONS[function][1](rng, seed, function)
    draw_spreading(rng, case)
    case.forced, case.parts = draw_forcing(rng, case)
    return case


def _overflows(case):
    """Whether a part of some true entry is beyond the result's type."""
    parts = [*case.truth.real.values(), *case.truth.imag.values()]
    return max(map(abs, parts), default=0) > int(np.finfo(case.dtype).max) << case.truth.shift


def validated_result(case):
    """None if a tolerance that may be beyond float64 was refused, or a result that its type cannot hold."""
    try:
        with forcing(*case.forced, parts=case.parts):
            result = run_case(case)
    except ValueError as error:
        if case.may_be_refused and re.search("cannot be (met|resolved)", str(error)):
            return None
        if "result overflows" in str(error) and _overflows(case):
            return None
        raise
    _FUNCTIONS[case.function][2](case, result)
    return result
