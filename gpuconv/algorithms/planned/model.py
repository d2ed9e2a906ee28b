"""The work and the memory that each method needs for a product of a given product_size."""

import math
from dataclasses import dataclass, replace

from ...backends import Backend
from ...dispatch.path import scaled
from ...dispatch.prices import PRODUCTS_PER_LIMB, TIMES_PEELING
from ...ops.digits import Digits
from ...ops.lengths import fast_length, power_of_two
from ...ops.limbs import Widths, limbs_for
from ..methods import direct, iterative, median, peel
from ..methods.hashing.primes import LEAST_BUCKETS
from ..methods.hashing.trials import Schedule, trial_layout
from ..methods.precomputed import peeled_tables
from .threads import COUNTED_THREADS

# Threads' stacks, FFT plans and tables of powers.
_FIXED_BYTES = 3 << 20
# What a further thread touches of its stack and heap, and the most that it holds of FFT scratch, or
# keeps of a merge's.
_IDLE_THREAD_BYTES = 128 << 10
_BUSY_THREAD_BYTES = 4 << 20
# HashTables that peeling adds when it stalls, as a multiple of the first ones.
_PEEL_GROWTH = 1.35
_LONG_LIMBS = 64  # as in kernels/wide.cuh
_PARTNER_BYTES = 20  # for each term of the shorter operand, in each thread of a merge
_PYTHON_POWERS_BYTES = 4 << 20  # the check's table of powers, on the numpy backend
_CHECKED_AT_ONCE = 1 << 17  # terms, by the numpy backend


@dataclass(frozen=True)
class ProductSize:
    inputs: int  # terms in all operands
    shorter: int  # terms in the shorter operand of a pair of factors, at most
    factors: int
    span: int
    window: int  # its width
    pairs: int  # in the window
    terms: int  # in the whole product
    terms_in_window: int


@dataclass(frozen=True)
class Resources:
    work: dict[str, float]  # in the units of dispatch/prices.py
    divisible_bytes: float  # memory that splitting into n parts divides by n
    fixed_bytes: float
    table_bytes: float = 0  # of the fixed bytes, those for the smallest tables that there are
    scratch_bytes: float = 0  # for the pairs that `direct` merges at a time
    all_pairs_bytes: float = 0  # what that would take for all pairs at once, beside `one_index_bytes`
    one_index_bytes: float = 0  # for the pairs that meet at one index, which no split parts
    thread_bytes: float = _IDLE_THREAD_BYTES  # for each thread beyond the counted ones
    welcome_bytes: float = 0  # more memory, which the method can do without but is faster for
    exchanged_bytes: float = 0  # between residue classes that share their transforms


def resources_for(
    method: str, product_size: ProductSize, widths: Widths | None, backend: Backend
) -> Resources:
    words = widths.limbs if widths else 1
    input_words = max(limbs_for(widths.a.peak), limbs_for(widths.b.peak)) if widths else 1
    # Operands are copied when they are shifted, grouped into parts, and given new values.
    fixed = _FIXED_BYTES + product_size.inputs * (24 + 16 * input_words)
    python_ints = 0
    if backend.name == "numpy":  # whose specifications hold Python ints
        python_ints = 400 + 100 * words
        checked = min(product_size.inputs, _CHECKED_AT_ONCE if words == 1 else product_size.inputs)
        fixed += _PYTHON_POWERS_BYTES + python_ints * checked
    common = {"call": product_size.factors, "input": product_size.inputs}
    if method == "direct":
        work, divisible = _direct(product_size, widths, backend)
        work = _in_units_of(method, common | work)
        fixed, divisible = (
            fixed + 48 * product_size.inputs,
            divisible + python_ints * product_size.terms_in_window,
        )
        return _with_scratch(Resources(work, divisible, fixed), product_size, words, backend)
    if method == "fft":
        work, divisible = _fft(product_size, widths, backend)
    elif method == "peel":
        work, divisible = _peel(product_size, _exact(widths), backend)
    else:
        work = _peel(product_size, _exact(widths), backend)[0]
        work = scaled(work, TIMES_PEELING[method]) | {"call": product_size.factors}
        divisible = _trials(method, product_size, _exact(widths), backend)
    work = _in_units_of(method, common | work)
    tables = LEAST_BUCKETS * 1024 * words
    thread = _IDLE_THREAD_BYTES + min(divisible, _BUSY_THREAD_BYTES)
    divisible += python_ints * product_size.terms
    needs = Resources(work, divisible, fixed + tables, tables, thread_bytes=thread)
    return (
        replace(needs, exchanged_bytes=_exchanged(product_size, _exact(widths)))
        if method == "peel"
        else needs
    )


def unit_of(method: str, unit: str) -> str:
    """Return a unit's name in the table of prices. The paper's two methods count in those of peeling."""
    return f"{'peel' if method in TIMES_PEELING else method}_{unit}"


def _in_units_of(method: str, work: dict[str, float]) -> dict[str, float]:
    return {unit_of(method, unit): amount for unit, amount in work.items()}


def _exchanged(product_size: ProductSize, widths: Widths) -> float:
    """For more than two classes, whose rows are twice as long as their tables."""
    tables, buckets = peeled_tables(4)
    trials = peel.passes(widths, product_size.span, product_size.terms, product_size.factors)
    return 2 * tables * buckets * product_size.terms * sum(trial.cell_bytes for trial in trials)


def _with_scratch(needs: Resources, product_size: ProductSize, words: int, backend: Backend) -> Resources:
    """With the memory in which `direct` sums its pairs."""
    pair_bytes = direct.bytes_per_pair(words)
    if not backend.merge_in_cache:
        pair_bytes += (200 + 32 * words) * (backend.name == "numpy" and words > 1)  # as Python ints
        piece = min(max(direct.LEAST_SORTED_PAIRS, product_size.shorter), product_size.pairs)
        at_one_index = min(product_size.shorter, product_size.pairs)
        # Each piece makes a GPU wait, so there they are as large as they may be.
        at_once = 0 if backend.device is None else min(product_size.pairs, direct.MOST_SORTED_PAIRS)
        return replace(
            needs,
            scratch_bytes=piece * pair_bytes,
            all_pairs_bytes=(product_size.pairs - at_one_index) * pair_bytes,
            one_index_bytes=at_one_index * pair_bytes,
            welcome_bytes=at_once * pair_bytes / direct.SHARE_FOR_PAIRS,
        )
    # Pieces come out uneven, and a thread keeps the buffers of both hashing and sorting at their largest.
    pair_bytes += pair_bytes * 5 // 8
    # Where pairs outnumber the window's indices, they are summed in a dense array.
    pairs = min(product_size.pairs, product_size.window)
    piece = min(direct.cached_pairs(product_size.shorter, words), pairs)
    if words > _LONG_LIMBS:  # the planes in which each thread multiplies a pair
        needs = replace(needs, fixed_bytes=needs.fixed_bytes + min(backend.workers, pairs) * 112 * words)
    return replace(
        needs,
        scratch_bytes=min(piece * min(backend.workers, COUNTED_THREADS), pairs) * pair_bytes,
        all_pairs_bytes=pairs * pair_bytes,
        thread_bytes=_IDLE_THREAD_BYTES + _PARTNER_BYTES * product_size.shorter + piece * pair_bytes,
    )


def complex_bytes(method: str, product_size: ProductSize, needs: Resources) -> tuple[float, float]:
    """The fixed and divisible bytes for a complex product: two sums of real ones, which are then sorted."""
    terms = {"direct": product_size.terms_in_window, "fft": product_size.span}.get(method, product_size.terms)
    forming = needs.divisible_bytes * (3 if method == "direct" else 1) + 48 * terms
    return needs.fixed_bytes + 48 * product_size.inputs, max(forming, 256 * terms)


def sampling_bytes(product_size: ProductSize) -> float:
    """The memory in which the size of a product is estimated, beside its demand's fixed bytes."""
    return 48 * product_size.inputs


def sampling_thread_bytes(shorter: int) -> float:
    """For each further thread that samples a product whose shorter operand has so many terms."""
    return _BUSY_THREAD_BYTES + _PARTNER_BYTES * shorter


def _exact(widths: Widths | None) -> Widths:
    assert widths is not None
    return widths


def _direct(
    product_size: ProductSize, widths: Widths | None, backend: Backend
) -> tuple[dict[str, float], float]:
    words = widths.limbs if widths else 1
    input_limbs = (limbs_for(widths.a.peak), limbs_for(widths.b.peak)) if widths else (1, 1)
    is_dense = product_size.window <= 3 * product_size.pairs
    products = input_limbs[0] * input_limbs[1] + words if max(input_limbs) > 1 else (words - 1) ** 2
    if backend.merge_in_cache:
        products = min(products, PRODUCTS_PER_LIMB * words)
    work: dict[str, float] = {
        "dense_pair" if is_dense else "sparse_pair": product_size.pairs,
        "limb_product": product_size.pairs * products,
        "term": product_size.terms_in_window,
        "term_word": product_size.terms_in_window * (words - 1),
    }
    # The pieces, their concatenation and its finished form. Several factors are sorted together.
    copies = 3 if product_size.factors == 1 else 4 * product_size.factors
    return work, product_size.terms_in_window * (8 + 8 * words) * copies


def _fft(
    product_size: ProductSize, widths: Widths | None, backend: Backend
) -> tuple[dict[str, float], float]:
    words = widths.limbs if widths else 1
    digits = Digits(0, (1, 0), (1, 0))
    if widths:
        digits = trial_layout(
            widths,
            product_size.span,
            max(product_size.span, product_size.inputs) << 10,
            False,
            product_size.factors,
        ).digits
    entries = product_size.span * product_size.factors
    work: dict[str, float] = {
        "transform": entries * digits.transforms,
        "multiplication": entries * digits.multiplications,
        "entry_word": entries * words,
        "term": product_size.terms,
    }
    inputs, outputs = digits.inputs, digits.outputs
    padding = 2 * fast_length(product_size.span // 2 + 1) / product_size.span
    planes = padding * 8 * (inputs + max(outputs, inputs * backend.fft_workspace, words))
    return work, product_size.span * (8 * words + max(planes, 25 + 16 * words))


def _peel(product_size: ProductSize, widths: Widths, backend: Backend) -> tuple[dict[str, float], float]:
    trials = peel.passes(widths, product_size.span, product_size.terms, product_size.factors)
    terms, words = product_size.terms, widths.limbs
    work: dict[str, float] = {
        "call": product_size.factors * len(trials),
        "input": product_size.inputs * len(trials),
        "transform": terms * product_size.factors * sum(trial.digits.transforms for trial in trials),
        "multiplication": terms
        * product_size.factors
        * sum(trial.digits.multiplications for trial in trials),
        "term": terms,
        "term_word": terms * words * (len(trials) - 1),
    }
    table = fast_length(math.ceil(peel.BUCKETS_PER_TERM * terms))
    cells = peel.FIRST_TABLES * table * _PEEL_GROWTH * max(trial.cell_bytes for trial in trials)
    one_trial = table * max(trial.bytes_per_bucket(backend.fft_workspace) for trial in trials)
    found = terms * (16 + 8 * words)
    # Beside the tables there is one trial's transform, or room for a round's finds, or the tables' next copy.
    return work, max(found + cells + max(cells, one_trial), terms * (40 + 32 * words))


def _trials(method: str, product_size: ProductSize, widths: Widths, backend: Backend) -> float:
    """The memory of the paper's two methods."""
    vote = median.vote_for(Schedule(widths, product_size.terms, 0), 0) if method == "median" else None
    wanted = vote.buckets if vote else iterative.buckets_for(widths, product_size.terms)
    # The smallest tables are among the fixed bytes: no split makes them smaller.
    buckets = (fast_length if vote else power_of_two)(min(wanted, product_size.span))
    trial = trial_layout(widths, product_size.span, max(buckets, LEAST_BUCKETS), True, product_size.factors)
    # The operands' measured sizes may call for a digit more than is foreseen.
    transforming = 1.4 * buckets * trial.bytes_per_bucket(backend.fft_workspace)
    sorting = product_size.terms * (40 + 32 * widths.limbs)
    if vote:
        return math.fsum([transforming, buckets * (trial.cell_bytes + 25), vote.trials * sorting])
    return transforming + iterative.TRIALS * buckets * trial.cell_bytes + 2 * sorting
