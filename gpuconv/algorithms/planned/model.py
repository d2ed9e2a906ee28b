"""The cost model of a planned product: the work and the memory that each method needs for a given size.

method_paths.py asks for a method's `Resources`, and fitting.py works out from them how many parts it takes.
Work is counted in units, which dispatch/prices.py prices.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...backends import Backend
from ...dispatch.path import scaled
from ...dispatch.prices import PRODUCTS_PER_LIMB, TIMES_PEELING
from ...ops.digits import Digits
from ...ops.lengths import fast_length, power_of_two
from ...ops.limbs import Widths, limbs_for
from ..methods import direct, iterative, median, peel
from ..methods.hashing.primes import LEAST_BUCKETS
from ..methods.hashing.trials import Schedule, trial_layout
from ..methods.precomputed import first_peel_tables
from .threads import COUNTED_THREADS

# Threads' stacks, FFT plans and tables of powers.
_FIXED_BYTES = 3 << 20
# What a further thread touches of its stack and heap.
_IDLE_THREAD_BYTES = 128 << 10
# The most that it holds of FFT scratch, or keeps of a merge's.
_BUSY_THREAD_BYTES = 4 << 20
# The size of `peel`'s tables with those that it adds when it stalls, as a multiple of the first ones.
_PEEL_GROWTH = 1.35
_LONG_LIMBS = 64  # as in kernels/wide.cuh
_PARTNER_BYTES = 20  # for each term of the shorter operand, in each thread of a merge
_PYTHON_POWERS_BYTES = 4 << 20  # the final check's table of powers, on the numpy backend
_CHECKED_AT_ONCE = 1 << 17  # terms, by the numpy backend


@dataclass(frozen=True)
class ProductSize:
    """The counts that the cost of a product depends on. The last two are estimates or upper bounds."""

    inputs: int  # terms in all operands
    shorter: int  # terms in the shorter operand of a pair of factors, at most
    factors: int  # pairs of operands whose products are summed
    span: int  # indices that the whole product ranges over
    window: int  # indices that are wanted
    pairs: int  # pairs of terms that fall in the window
    terms: int  # in the whole product
    terms_in_window: int


@dataclass(frozen=True)
class Resources:
    """The work and the memory that one method needs for one real product, done in a single part."""

    work: dict[str, float]  # in the units of dispatch/prices.py
    divisible_bytes: float  # memory that splitting into n parts divides by n
    fixed_bytes: float  # memory that every part needs, however many there are
    table_bytes: float = 0  # of the fixed bytes, those for the smallest hash tables that there are
    scratch_bytes: float = 0  # for the pairs that `direct` merges at a time
    all_pairs_bytes: float = 0  # what that would take for all pairs at once, beside `one_index_bytes`
    one_index_bytes: float = 0  # for the pairs that meet at one index, which no split separates
    thread_bytes: float = _IDLE_THREAD_BYTES  # for each thread beyond `COUNTED_THREADS`
    welcome_bytes: float = 0  # more memory, which the method can do without but is faster for
    exchanged_bytes: float = 0  # moved between residue classes that share their transforms


class _MethodCost(NamedTuple):
    """A method's own share of its `Resources`, without what all methods have in common."""

    work: dict[str, float]  # by units that do not yet carry the method's name
    divisible_bytes: float


def resources_for(method: str, size: ProductSize, widths: Widths | None, backend: Backend) -> Resources:
    """Return the work and the memory that a method needs for a product of this size on this backend.

    `widths` bounds the integers that the method gets, and is None for floats.
    """
    words = widths.limbs if widths else 1
    # Operands are copied when they are shifted, grouped into parts, and given new values.
    fixed = _FIXED_BYTES + size.inputs * (24 + 16 * max(_input_limbs(widths)))
    python_int_bytes = 0  # for each term
    if backend.name == "numpy":  # whose kernels compute with Python's integers
        python_int_bytes = 400 + 100 * words
        checked_at_once = min(size.inputs, _CHECKED_AT_ONCE) if words == 1 else size.inputs
        fixed += _PYTHON_POWERS_BYTES + python_int_bytes * checked_at_once

    cost = _method_cost(method, size, widths, backend)
    common_work = {"call": size.factors, "input": size.inputs}
    work = {unit_of(method, unit): amount for unit, amount in (common_work | cost.work).items()}
    if method == "direct":
        needs = Resources(
            work,
            divisible_bytes=cost.divisible_bytes + python_int_bytes * size.terms_in_window,
            fixed_bytes=fixed + 48 * size.inputs,
        )
        if backend.merge_in_cache:
            return _with_merging_scratch(needs, size, words, backend)
        return _with_sorting_scratch(needs, size, words, backend)

    table_bytes = LEAST_BUCKETS * 1024 * words
    return Resources(
        work,
        divisible_bytes=cost.divisible_bytes + python_int_bytes * size.terms,
        fixed_bytes=fixed + table_bytes,
        table_bytes=table_bytes,
        thread_bytes=_IDLE_THREAD_BYTES + min(cost.divisible_bytes, _BUSY_THREAD_BYTES),
        exchanged_bytes=_exchanged_bytes(size, widths) if widths and method == "peel" else 0,
    )


def unit_of(method: str, unit: str) -> str:
    """Return the name of a method's unit in the table of prices. All hashing methods use those of `peel`."""
    return f"{'peel' if method in TIMES_PEELING else method}_{unit}"


def result_entries(method: str, size: ProductSize) -> int:
    """Return how many entries of the result a method forms.

    `direct` forms the terms in the window, `fft` the whole span, and a hashing method all terms.
    """
    if method == "direct":
        return size.terms_in_window
    return size.span if method == "fft" else size.terms


def complex_bytes(method: str, size: ProductSize, needs: Resources) -> tuple[float, float]:
    """Return the fixed and the divisible bytes of a complex product, from the `needs` of a real one.

    Its real and imaginary parts are each formed as a sum of real products, and are then sorted together.
    """
    entries = result_entries(method, size)
    forming = needs.divisible_bytes * (3 if method == "direct" else 1) + 48 * entries
    sorting = 256 * entries
    return needs.fixed_bytes + 48 * size.inputs, max(forming, sorting)


def sampling_bytes(size: ProductSize) -> float:
    """Return the memory for estimating a product's terms from a sample, beside the method's fixed bytes."""
    return 48 * size.inputs


def sampling_thread_bytes(shorter: int) -> float:
    """Return the memory for each further thread that samples a product, by its shorter operand's terms."""
    return _BUSY_THREAD_BYTES + _PARTNER_BYTES * shorter


def _input_limbs(widths: Widths | None) -> tuple[int, int]:
    """Return the words in a value of each operand. A float, for which `widths` is None, has one."""
    return (limbs_for(widths.a.peak), limbs_for(widths.b.peak)) if widths else (1, 1)


def _method_cost(method: str, size: ProductSize, widths: Widths | None, backend: Backend) -> _MethodCost:
    """Return the named method's own work, and the bytes that splitting into n parts divides by n.

    The work of `median` and `iterative` is not counted, but taken as a fixed multiple of that of `peel`.
    `widths` is None for floats, which only `direct` and `fft` take.
    """
    if method == "direct":
        return _direct_cost(size, widths, backend)
    if method == "fft":
        return _fft_cost(size, widths, backend)
    assert widths is not None  # the hashing methods take only integers
    peel_cost = _peel_cost(size, widths, backend)
    if method == "peel":
        return peel_cost
    work = scaled(peel_cost.work, TIMES_PEELING[method]) | {"call": size.factors}
    return _MethodCost(work, _median_or_iterative_bytes(method, size, widths, backend))


def _direct_cost(size: ProductSize, widths: Widths | None, backend: Backend) -> _MethodCost:
    """Return the work of `direct`, and the memory for its result. The scratch for its pairs is left out."""
    words = widths.limbs if widths else 1
    a_limbs, b_limbs = _input_limbs(widths)
    limb_products = a_limbs * b_limbs + words if max(a_limbs, b_limbs) > 1 else (words - 1) ** 2
    if backend.merge_in_cache:  # which multiplies a very wide pair by a transform
        limb_products = min(limb_products, PRODUCTS_PER_LIMB * words)
    pair_unit = "dense_pair" if size.window <= 3 * size.pairs else "sparse_pair"
    work: dict[str, float] = {
        pair_unit: size.pairs,
        "limb_product": size.pairs * limb_products,
        "term": size.terms_in_window,
        "term_word": size.terms_in_window * (words - 1),
    }
    # The pieces, their concatenation and its finished form. Several factors are sorted together.
    copies = 3 if size.factors == 1 else 4 * size.factors
    return _MethodCost(work, size.terms_in_window * (8 + 8 * words) * copies)


def _with_sorting_scratch(needs: Resources, size: ProductSize, words: int, backend: Backend) -> Resources:
    """Return `needs` with the scratch of `direct`, for a backend that writes out its pairs and sorts them."""
    pair_bytes = direct.bytes_per_pair(words)
    if backend.name == "numpy" and words > 1:  # the products are Python integers
        pair_bytes += 200 + 32 * words
    pairs_in_piece = min(max(direct.LEAST_SORTED_PAIRS, size.shorter), size.pairs)
    pairs_at_one_index = min(size.shorter, size.pairs)
    # Each piece makes a GPU wait, so there they are as large as they may be.
    welcome_pairs = 0 if backend.device is None else min(size.pairs, direct.MOST_SORTED_PAIRS)
    return replace(
        needs,
        scratch_bytes=pairs_in_piece * pair_bytes,
        all_pairs_bytes=(size.pairs - pairs_at_one_index) * pair_bytes,
        one_index_bytes=pairs_at_one_index * pair_bytes,
        welcome_bytes=welcome_pairs * pair_bytes / direct.SHARE_FOR_PAIRS,
    )


def _with_merging_scratch(needs: Resources, size: ProductSize, words: int, backend: Backend) -> Resources:
    """Return `needs` with the scratch of `direct`, for a backend whose threads merge pieces in cache."""
    pair_bytes = direct.bytes_per_pair(words)
    # Pieces come out uneven, and a thread keeps the buffers of both hashing and sorting at their largest.
    pair_bytes += pair_bytes * 5 // 8
    # Where pairs outnumber the window's indices, they are summed in a dense array.
    pairs = min(size.pairs, size.window)
    pairs_in_piece = min(direct.cached_pairs(size.shorter, words), pairs)
    if words > _LONG_LIMBS:  # the planes in which each thread multiplies a pair
        needs = replace(needs, fixed_bytes=needs.fixed_bytes + min(backend.workers, pairs) * 112 * words)
    return replace(
        needs,
        scratch_bytes=min(pairs_in_piece * min(backend.workers, COUNTED_THREADS), pairs) * pair_bytes,
        all_pairs_bytes=pairs * pair_bytes,
        thread_bytes=_IDLE_THREAD_BYTES + _PARTNER_BYTES * size.shorter + pairs_in_piece * pair_bytes,
    )


def _fft_cost(size: ProductSize, widths: Widths | None, backend: Backend) -> _MethodCost:
    """Return the work of `fft`, and the memory for its dense sums and its FFT planes."""
    if widths:
        words = widths.limbs
        # A dense vector is cut into digits like a table of V alone, so large that nothing collides.
        buckets = max(size.span, size.inputs) << 10
        digits = trial_layout(widths, size.span, buckets, weighted=False, factors=size.factors).digits
    else:
        words = 1
        digits = Digits(0, of_a=(1, 0), of_b=(1, 0))  # a float takes one plane
    entries = size.span * size.factors
    work: dict[str, float] = {
        "transform": entries * digits.transforms,
        "multiplication": entries * digits.multiplications,
        "entry_word": entries * words,
        "term": size.terms,
    }
    inputs, outputs = digits.inputs, digits.outputs
    padding = 2 * fast_length(size.span // 2 + 1) / size.span
    # For each index: its sum, and beside that first the planes, and later the terms that are picked out.
    plane_bytes = padding * 8 * (inputs + max(outputs, inputs * backend.fft_workspace, words))
    return _MethodCost(work, size.span * (8 * words + max(plane_bytes, 25 + 16 * words)))


def _peel_cost(size: ProductSize, widths: Widths, backend: Backend) -> _MethodCost:
    """Return the work of `peel`, and its peak memory, whether that is while it peels or while it sorts."""
    passes = peel.pass_layouts(widths, size.span, size.terms, size.factors)
    terms, words = size.terms, widths.limbs
    work: dict[str, float] = {
        "call": size.factors * len(passes),
        "input": size.inputs * len(passes),
        "transform": terms * size.factors * sum(layout.digits.transforms for layout in passes),
        "multiplication": terms * size.factors * sum(layout.digits.multiplications for layout in passes),
        "term": terms,
        "term_word": terms * words * (len(passes) - 1),
    }
    buckets = fast_length(math.ceil(peel.BUCKETS_PER_TERM * terms))
    table_bytes = peel.FIRST_TABLES * buckets * _PEEL_GROWTH * max(layout.cell_bytes for layout in passes)
    transform_bytes = buckets * max(layout.bytes_per_bucket(backend.fft_workspace) for layout in passes)
    found_bytes = terms * (16 + 8 * words)
    # Beside the tables there is one trial's transform, or room for a round's finds, or the tables' next copy.
    peeling_bytes = found_bytes + table_bytes + max(table_bytes, transform_bytes)
    sorting_bytes = terms * (40 + 32 * words)
    return _MethodCost(work, max(peeling_bytes, sorting_bytes))


def _exchanged_bytes(size: ProductSize, widths: Widths) -> float:
    """Estimate the bytes of tables that `peel` exchanges when it is split into more than two classes.

    Their rows are then twice as long as their tables.
    """
    buckets_per_term = first_peel_tables(classes=4).total_buckets_per_term
    passes = peel.pass_layouts(widths, size.span, size.terms, size.factors)
    return 2 * buckets_per_term * size.terms * sum(layout.cell_bytes for layout in passes)


def _median_or_iterative_bytes(method: str, size: ProductSize, widths: Widths, backend: Backend) -> float:
    """Estimate either method's bytes for a trial's transform, the tables and the final sort, unsplit."""
    if method == "median":
        vote = median.vote_for(Schedule(widths, size.terms, memory=0), failure_bits=0)
        buckets = fast_length(min(vote.buckets, size.span))
    else:
        buckets = power_of_two(min(iterative.buckets_for(widths, size.terms), size.span))
    # `buckets` may be tiny: the smallest tables count as fixed bytes, since no split shrinks them.
    layout = trial_layout(widths, size.span, max(buckets, LEAST_BUCKETS), weighted=True, factors=size.factors)
    # The operands' measured norms may call for a digit more than is foreseen.
    transforming = 1.4 * buckets * layout.bytes_per_bucket(backend.fft_workspace)
    sorting = size.terms * (40 + 32 * widths.limbs)
    if method == "median":
        return math.fsum([transforming, buckets * (layout.cell_bytes + 25), vote.trials * sorting])
    return transforming + iterative.TRIALS * buckets * layout.cell_bytes + 2 * sorting
