"""Splitting a product into parts with disjoint outputs, and joining their results.

A range of the output costs `direct` only its own pairs. A residue class keeps whatever structure
makes hashing or a dense FFT pay, but needs a product for each class of the first operand, unless the
classes share their transforms, as those of the hashing methods do in exchange.py.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..backends import Array, Backend
from ..methods.hashing.classes import next_power_of_two
from ..paths import PathName
from ..primitives.limbs import resize
from ..primitives.pairs import Band
from ..primitives.primality import is_prime, next_prime
from ..primitives.problem import Factors, Problem
from ..primitives.run import Run
from ..primitives.terms import Terms, change_pitch, concatenate, ends, gather, search, sort, take
from .planner.plan import PART_MARGIN, Plan
from .planner.sample import sample_in_budget

_SAMPLES_PER_PART = 192
_FEWEST_SAMPLES_PER_PART = 24
# A cut and its samples take this much. Where memory is short of that, cuts are fewer, and are cut again.
_BYTES_PER_CUT = 16 << 10
_CUTS_IN_ANY_MEMORY = 128
_MODULI_TRIED = 16  # the product of so many primes exceeds any stride
_WORDS_MERGED_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Range:
    low: int
    high: int
    terms: int | None = None  # an estimate

    def of(self, backend: Backend, problem: Problem) -> Problem | None:
        return problem.part(backend, problem.factors, (self.low, self.high))


@dataclass(frozen=True)
class ResidueClass:
    modulus: int
    residue: int
    terms: int | None = None  # an estimate

    def of(self, backend: Backend, problem: Problem) -> Problem | None:
        return problem.part(backend, _factors(backend, problem, self.modulus, self.residue), problem.window)


@dataclass(frozen=True)
class SharingClass:
    """A residue class that keeps the indices of the whole, as the tables that it is given do."""

    modulus: int
    residue: int
    terms: int  # an estimate, for the largest class

    def of(self, backend: Backend, problem: Problem) -> Problem | None:
        factors = _factors(backend, problem, self.modulus, self.residue)
        return replace(problem, factors=tuple(factors)) if factors else None


Cut = Range | ResidueClass | SharingClass
_PATH_OF_CUTS = {
    Range: PathName.RANGE_SPLIT,
    ResidueClass: PathName.RESIDUE_SPLIT,
    SharingClass: PathName.SHARED_TRANSFORM,
}


def _factors(backend: Backend, problem: Problem, modulus: int, residue: int) -> list[Factors]:
    factors = []
    for a, b in problem.factors:
        a_classes = _classes(backend, a, modulus)
        b_classes = a_classes if b is a else _classes(backend, b, modulus)
        factors += [(x, b_classes[(residue - r) % modulus]) for r, x in enumerate(a_classes)]
    return [(a, b) for a, b in factors if a.size and b.size]


def _by_residue(backend: Backend, indices: Array, modulus: int) -> tuple[Array, list[int]]:
    """The order that groups indices by residue, and where each group starts and the last ends."""
    residues = change_pitch(backend, indices, modulus, 0)
    order = backend.argsort(residues, modulus)
    return order, search(backend, gather(backend, residues, order), range(modulus + 1))


def _classes(backend: Backend, terms: Terms, modulus: int) -> list[Terms]:
    order, edges = _by_residue(backend, terms.indices, modulus)
    grouped = take(backend, terms, order)
    return [grouped.rows(begin, end) for begin, end in itertools.pairwise(edges)]


def choose_cuts(run: Run, problem: Problem, plan: Plan) -> Sequence[Cut]:
    """About `plan.tasks` cuts that are even in terms, or for `fft` in span. The record notes their kind."""
    cuts = _even_cuts(run, problem, plan)
    if len(cuts) > 1:
        run.record.paths.add(_PATH_OF_CUTS[type(cuts[0])])
    return cuts


def _even_cuts(run: Run, problem: Problem, plan: Plan) -> Sequence[Cut]:
    count = int(min(plan.tasks, max(plan.memory / _BYTES_PER_CUT, _CUTS_IN_ANY_MEMORY)))
    plan, (low, high) = replace(plan, parts=min(plan.parts, count), tasks=count), problem.window
    if count == 1:
        return [Range(low, high)]
    if plan.method != "fft":
        return _even_ranges(run, problem, plan) if plan.by_range else _even_classes(run, problem, plan)
    if plan.by_range:
        bounds = {low + (high - low) * i // count for i in range(count + 1)}
        return [Range(*pair) for pair in itertools.pairwise(sorted(bounds))]
    return [ResidueClass(count, residue) for residue in range(count)]


def _even_ranges(run: Run, problem: Problem, plan: Plan) -> list[Range]:
    """Memory follows a range's terms, and time its pairs. A range has no more than its share of either."""
    backend, bounds, sample = run.backend, set(problem.window), None
    if plan.parts > 1:
        sample = sample_in_budget(run, problem, _SAMPLES_PER_PART * plan.parts, plan.shape.pairs)
        if len(sample.indices) >= _FEWEST_SAMPLES_PER_PART * plan.parts:
            sample = replace(sample, indices=gather(backend, sample.indices, backend.argsort(sample.indices)))
            bounds.update(_quantiles(backend, sample.indices, plan.parts))
        else:
            sample = None
    if sample is None or plan.tasks > plan.parts:
        step = max(plan.shape.pairs // (_FEWEST_SAMPLES_PER_PART * 2 * plan.tasks), 1)
        bands = (Band(backend, a, b, *problem.window) for a, b in problem.factors)
        sums = backend.concatenate([band.index_sums(step) for band in bands])
        bounds.update(_quantiles(backend, gather(backend, sums, backend.argsort(sums)), plan.tasks))
    edges = sorted(bounds)
    if sample is None:
        return [Range(*pair) for pair in itertools.pairwise(edges)]
    counts = np.diff(search(backend, sample.indices, edges)).tolist()
    return [
        Range(*pair, int((count + 1) / sample.rate))
        for pair, count in zip(itertools.pairwise(edges), counts, strict=True)
    ]


def _quantiles(backend: Backend, ordered: Array, parts: int) -> list[int]:
    if not len(ordered):
        return []
    positions = backend.upload(np.arange(1, parts, dtype=np.int64) * len(ordered) // parts)
    return list(backend.download(gather(backend, ordered, positions)).tolist())


def _even_classes(run: Run, problem: Problem, plan: Plan) -> Sequence[Cut]:
    """By the first modulus that spreads a sample evenly. One that divides most strides does not."""
    count = plan.tasks
    sample = sample_in_budget(run, problem.whole(), _SAMPLES_PER_PART * count, problem.pairs)
    mean = max(len(sample.indices) / count, 1)
    by_chance = mean + 3 * math.sqrt(mean)

    @cache
    def largest_class(modulus: int) -> float:
        edges = _by_residue(run.backend, sample.indices, modulus)[1]
        return max(by_chance, *(end - begin for begin, end in itertools.pairwise(edges)))

    if plan.method != "fft":
        for modulus in itertools.islice(_sharing_moduli(count), _MODULI_TRIED):
            share = len(sample.indices) / modulus
            largest = max(np.diff(_by_residue(run.backend, sample.indices, modulus)[1]))
            if largest <= max(by_chance, PART_MARGIN * mean):
                excess = max(largest - share - 3 * math.sqrt(share), 0)
                # A small sample knows less of the whole than the plan did.
                whole = sample.terms if mean >= _FEWEST_SAMPLES_PER_PART else plan.shape.terms
                each = int(whole / modulus + 2 * excess / sample.rate) + 1
                return [SharingClass(modulus, residue, each) for residue in range(modulus)]
    moduli = [count]
    while len(moduli) < _MODULI_TRIED and largest_class(moduli[-1]) > by_chance:
        moduli.append(next_prime(moduli[-1] + 1))
    modulus = min(moduli, key=largest_class)
    # Parts that are known to be even need no samples of their own.
    is_even = mean >= _FEWEST_SAMPLES_PER_PART and largest_class(modulus) == by_chance
    terms = sample.terms // modulus + 1 if is_even and modulus == count else None
    return [ResidueClass(modulus, residue, terms) for residue in range(modulus)]


def _sharing_moduli(least: int) -> Iterator[int]:
    """Cheapest first: a power of two, then the primes that best fill a transform of twice their number."""
    yield (top := next_power_of_two(least))
    while True:
        yield from filter(is_prime, range(top - 1, max(least - 1, top // 2), -1))
        top *= 2


def join(backend: Backend, lists: list[Terms]) -> Terms:
    """Sorted lists with no index in common as one, in little memory beyond the two copies.

    Integers may differ in width.
    """
    filled = [terms for terms in lists if terms.size]
    if len(filled) <= 1:
        return (filled or lists)[0]
    placed = sorted(((ends(backend, terms.indices), terms) for terms in filled), key=lambda x: x[0])
    lists, words = [terms for _, terms in placed], max(terms.words for terms in filled)
    batches: Iterable[Terms] = lists
    if any(before[0][1] > after[0][0] for before, after in itertools.pairwise(placed)):
        batches = _merged(backend, lists, words)
    total = sum(terms.size for terms in lists)
    joined = Terms(backend.empty(total, np.int64), backend.empty((total, words), lists[0].values.dtype))
    done = 0
    for batch in batches:
        joined.indices[done : done + batch.size] = batch.indices
        joined.values[done : done + batch.size] = resize(backend, batch.values, words)
        done += batch.size
    return joined


def _merged(backend: Backend, lists: list[Terms], words: int) -> Iterator[Terms]:
    """The terms of all lists in order, a few at a time."""
    step = max(_WORDS_MERGED_AT_ONCE // (len(lists) * (1 + words)), 256)
    marks = sorted(mark for terms in lists for mark in backend.download(terms.indices[::step]).tolist())
    edges = [[*search(backend, terms.indices, marks[:: len(lists)]), terms.size] for terms in lists]
    for number in range(len(edges[0]) - 1):
        slices = [terms.rows(*edge[number : number + 2]) for terms, edge in zip(lists, edges, strict=True)]
        alike = [Terms(indices, resize(backend, values, words)) for indices, values in slices]
        yield sort(backend, concatenate(backend, alike))
