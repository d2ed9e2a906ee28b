"""One random call of any function for each seed, run and judged."""

import random
import re

from gpuconv.paths import forcing

from .arrays import judge_array_product, make_array_case
from .cases import judge_case, make_case, run_case
from .degenerate import make_degenerate_case
from .events import judge_array, make_correlogram_case, make_sumset_case, make_tails_case
from .forcing import draw_forcing
from .large import make_lattice_case, make_rows_case
from .many import judge_batch, make_batch_case, make_chain_case
from .polynomials import judge_polynomial, make_polynomial_case
from .shortcuts import make_shortcut_case
from .spreading import draw_spreading

# How often each function is drawn, what makes a case of it, and what judges its result.
_FUNCTIONS = {
    "convolve": (50, make_case, judge_case),
    "correlate": (12, make_case, judge_case),
    "power": (12, make_case, judge_case),
    "convolve_batch": (13, make_batch_case, judge_batch),
    "convolve_all": (13, make_chain_case, judge_case),
    "correlogram": (5, make_correlogram_case, judge_array),
    "sumset": (5, make_sumset_case, judge_array),
    "tails": (5, make_tails_case, judge_case),  # of convolve, power or convolve_all
    "shortcuts": (8, make_shortcut_case, judge_case),  # of the same three
    "polynomials": (12, make_polynomial_case, judge_polynomial),
    "arrays": (8, make_array_case, judge_array_product),
    "degenerate": (8, make_degenerate_case, judge_case),  # of convolve, correlate or convolve_all
    "degenerate rows": (2, make_degenerate_case, judge_batch),
    "large lattice": (0.7, make_lattice_case, judge_case),
    "many rows": (1.5, make_rows_case, judge_batch),
}


def draw_case(seed):
    rng = random.Random(seed)
    function = rng.choices(list(_FUNCTIONS), [entry[0] for entry in _FUNCTIONS.values()])[0]
    case = _FUNCTIONS[function][1](rng, seed, function)
    draw_spreading(rng, case)
    case.forced, case.parts = draw_forcing(rng, case)
    return case


def judged_result(case):
    """None if a tolerance that may be beyond float64 was refused."""
    try:
        with forcing(*case.forced, parts=case.parts):
            result = run_case(case)
    except ValueError as error:
        if case.may_be_refused and re.search("cannot be (met|resolved)", str(error)):
            return None
        raise
    _FUNCTIONS[case.function][2](case, result)
    return result
