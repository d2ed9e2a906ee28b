"""Splitting a product into parts with disjoint outputs, by three paths.

A range of the output costs `direct` only its own pairs. A residue class keeps whatever structure
makes hashing or a dense FFT pay, but needs a product for each class of the first operand, unless the
classes share their transforms, as those of the hashing methods do in exchange.py.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...backends import Array, Backend
from ...dispatch.context import Context
from ...dispatch.path import Declined, Estimate, Estimator
from ...dispatch.prices import TIMES_PEELING
from ...ops.pairs import Band
from ...ops.primality import is_prime, next_prime
from ...ops.problem import Factors, Problem
from ...ops.terms import Terms, change_pitch, gather, search, take
from ..methods.hashing.shared_transform import next_power_of_two
from .fitting import PART_MARGIN, SplitCost, fit, fixed_and_divisible_bytes
from .job import Plan, Prepared, Splitting
from .sample import sample_in_budget

_SAMPLES_PER_PART = 192
_FEWEST_SAMPLES_PER_PART = 24
# A cut and its samples take this much. Where memory is short of that, cuts are fewer, and are cut again.
_BYTES_PER_CUT = 16 << 10
_CUTS_IN_ANY_MEMORY = 128
_MODULI_TRIED = 16  # the product of so many primes exceeds any stride
_MOST_RANGE_PARTS = 1 << 16
# A part by residue class reads all the operands, class by class. One by `fft` also transforms them.
_MOST_RESIDUE_PARTS = 128


@dataclass(frozen=True)
class OutputRange:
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


Cut = OutputRange | ResidueClass | SharingClass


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


class Split(Estimator[Splitting, Context]):
    """A way to cut a product. One that fits whole is a split into one part, which no report shows."""

    job_types = (Splitting,)

    @abstractmethod
    def cuts(self, context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
        """Return about `plan.tasks` cuts that are even in terms, or for `fft` in span."""


class RangeSplit(Split):
    name, methods = "range-split", frozenset({"direct", "fft"})

    def estimate(self, job: Splitting, context: Context) -> Estimate | Declined:
        (fixed, divisible), needs = fixed_and_divisible_bytes(job), job.needs
        if job.method == "fft":
            # A range of the output takes a product that is longer by the shorter operand at either end.
            overlap = divisible * 2 * job.prepared.problem.shorter_span / job.product_size.span
            if job.product_size.factors > 1 or overlap >= divisible / 2:
                return Declined("the ranges would overlap by half their length")
            return fit(
                context, job, SplitCost(self.name, True, fixed + overlap, divisible, _MOST_RANGE_PARTS)
            )
        # Scratch holds a fixed number of pairs, or all those of a part that has fewer.
        sizes = (
            (fixed + needs.scratch_bytes, divisible),
            (fixed + needs.one_index_bytes, divisible + needs.all_pairs_bytes),
        )
        answers = []
        for size in sizes:
            answers.append(answer := fit(context, job, SplitCost(self.name, True, *size, _MOST_RANGE_PARTS)))
            if isinstance(answer, Estimate) and answer.plan.parts == 1:
                return answer
        return min(
            answers, key=lambda x: (0, x.plan.parts) if isinstance(x, Estimate) else (1, x.least_memory)
        )

    def cuts(self, context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
        if plan.method != "fft":
            return _even_ranges(context, problem, plan)
        low, high = problem.window
        bounds = {low + (high - low) * i // plan.tasks for i in range(plan.tasks + 1)}
        return [OutputRange(*pair) for pair in itertools.pairwise(sorted(bounds))]


class ResidueSplit(Split):
    name, methods = "residue-split", frozenset({"fft"})

    def estimate(self, job: Splitting, context: Context) -> Estimate | Declined:
        most_parts = int(min(job.repeats, _MOST_RESIDUE_PARTS))
        return fit(context, job, SplitCost(self.name, False, *fixed_and_divisible_bytes(job), most_parts))

    def cuts(self, context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
        return [ResidueClass(plan.tasks, residue) for residue in range(plan.tasks)]


class SharedTransform(Split):
    """If no modulus that suits a shared transform spreads the terms evenly, its classes share nothing."""

    name, methods = "shared-transform", frozenset(TIMES_PEELING)

    def estimate(self, job: Splitting, context: Context) -> Estimate | Declined:
        split = SplitCost(
            self.name, False, *fixed_and_divisible_bytes(job), _MOST_RESIDUE_PARTS, is_shared=True
        )
        return fit(context, job, split)

    def cuts(self, context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
        return _even_classes(context, problem, plan)


def cuts_of(context: Context, job: Prepared, plan: Plan) -> Sequence[Cut]:
    """Return the cuts of the plan's split, and note its name if there are several."""
    count = int(min(plan.tasks, max(plan.memory / _BYTES_PER_CUT, _CUTS_IN_ANY_MEMORY)))
    if count == 1:
        return [OutputRange(*job.problem.window)]
    split = context.machine.table.by_name[plan.split]
    assert isinstance(split, Split)
    cuts = split.cuts(context, job.problem, replace(plan, parts=min(plan.parts, count), tasks=count))
    if len(cuts) > 1:
        context.record.paths.add(split.name)
    return cuts


def _even_ranges(context: Context, problem: Problem, plan: Plan) -> list[OutputRange]:
    """Memory follows a range's terms, and time its pairs. A range has no more than its share of either."""
    backend, bounds, sample = context.backend, set(problem.window), None
    if plan.parts > 1:
        sample = sample_in_budget(context, problem, _SAMPLES_PER_PART * plan.parts, plan.product_size.pairs)
        if len(sample.indices) >= _FEWEST_SAMPLES_PER_PART * plan.parts:
            sample = replace(sample, indices=gather(backend, sample.indices, backend.argsort(sample.indices)))
            bounds.update(_quantiles(backend, sample.indices, plan.parts))
        else:
            sample = None
    if sample is None or plan.tasks > plan.parts:
        step = max(plan.product_size.pairs // (_FEWEST_SAMPLES_PER_PART * 2 * plan.tasks), 1)
        bands = (Band(backend, a, b, *problem.window) for a, b in problem.factors)
        sums = backend.concatenate([band.index_sums(step) for band in bands])
        bounds.update(_quantiles(backend, gather(backend, sums, backend.argsort(sums)), plan.tasks))
    edges = sorted(bounds)
    if sample is None:
        return [OutputRange(*pair) for pair in itertools.pairwise(edges)]
    counts = np.diff(search(backend, sample.indices, edges)).tolist()
    return [
        OutputRange(*pair, int((count + 1) / sample.rate))
        for pair, count in zip(itertools.pairwise(edges), counts, strict=True)
    ]


def _quantiles(backend: Backend, ordered: Array, parts: int) -> list[int]:
    if not len(ordered):
        return []
    positions = backend.upload(np.arange(1, parts, dtype=np.int64) * len(ordered) // parts)
    return list(backend.download(gather(backend, ordered, positions)).tolist())


def _even_classes(context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
    """By the first modulus that spreads a sample evenly. One that divides most strides does not."""
    count = plan.tasks
    sample = sample_in_budget(context, problem.whole(), _SAMPLES_PER_PART * count, problem.pairs)
    mean = max(len(sample.indices) / count, 1)
    by_chance = mean + 3 * math.sqrt(mean)

    @cache
    def largest_class(modulus: int) -> float:
        edges = _by_residue(context.backend, sample.indices, modulus)[1]
        return max(by_chance, *(end - begin for begin, end in itertools.pairwise(edges)))

    for modulus in itertools.islice(_sharing_moduli(count), _MODULI_TRIED):
        share = len(sample.indices) / modulus
        largest = max(np.diff(_by_residue(context.backend, sample.indices, modulus)[1]))
        if largest <= max(by_chance, PART_MARGIN * mean):
            excess = max(largest - share - 3 * math.sqrt(share), 0)
            # A small sample knows less of the whole than the plan did.
            whole = sample.terms if mean >= _FEWEST_SAMPLES_PER_PART else plan.product_size.terms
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
