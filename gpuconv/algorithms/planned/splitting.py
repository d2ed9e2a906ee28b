"""The three paths that split a product into parts with disjoint outputs, and the cuts that they make.

A split is chosen while the plan is made, and parts.py asks `cuts_of` for its cuts when the plan runs.

A range of the output costs `direct` only its own pairs. A residue class of the index keeps whatever structure
makes hashing or a dense FFT pay. But it needs a product for each class of the first operand, unless the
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
from .fitting import PART_MARGIN, SplitCost, fit_to_memory, fixed_and_divisible_bytes
from .job import Plan, Prepared, Splitting
from .sample import Sample, sample_in_budget

# Sampled terms for each part: those that are asked for, and the fewest that say anything about its size.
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
    """The part of a product whose indices lie in [low, high)."""

    low: int
    high: int
    terms: int | None = None  # an estimate

    def subproblem(self, backend: Backend, problem: Problem) -> Problem | None:
        """Return the problem of this range, without the terms that cannot reach it, or None if empty."""
        return problem.part(backend, problem.factors, (self.low, self.high))


@dataclass(frozen=True)
class ResidueClass:
    """The part of a product whose indices are `residue` modulo `modulus`, which does its own transforms."""

    modulus: int
    residue: int
    terms: int | None = None  # an estimate

    def subproblem(self, backend: Backend, problem: Problem) -> Problem | None:
        """Return the problem of this class, with its own offset and stride taken out, or None if empty."""
        factors = _factors_of_class(backend, problem, self.modulus, self.residue)
        return problem.part(backend, factors, problem.window)


@dataclass(frozen=True)
class SharingClass:
    """A residue class of a product that gets its hash tables from a transform that all classes share."""

    modulus: int
    residue: int
    terms: int  # an estimate, for the largest class

    def subproblem(self, backend: Backend, problem: Problem) -> Problem | None:
        """Return the problem of this class, or None if it is empty.

        It keeps the indices of the whole, as the shared tables do.
        """
        factors = _factors_of_class(backend, problem, self.modulus, self.residue)
        return replace(problem, factors=tuple(factors)) if factors else None


# Describes one part of a product, without holding any of its terms.
Cut = OutputRange | ResidueClass | SharingClass


def _factors_of_class(backend: Backend, problem: Problem, modulus: int, residue: int) -> list[Factors]:
    """Return the pairs of operands whose products add up to one residue class of the problem's result.

    Class r of a first operand pairs with class `residue` - r of the second. Empty pairs are left out.
    """
    factors = []
    for a, b in problem.factors:
        a_classes = _split_by_residue(backend, a, modulus)
        b_classes = a_classes if b is a else _split_by_residue(backend, b, modulus)
        factors += [(a_class, b_classes[(residue - r) % modulus]) for r, a_class in enumerate(a_classes)]
    return [(a, b) for a, b in factors if a.size and b.size]


def _order_by_residue(backend: Backend, indices: Array, modulus: int) -> tuple[Array, list[int]]:
    """Return the permutation that groups indices by residue, and the `modulus` + 1 edges of the groups."""
    residues = change_pitch(backend, indices, modulus, 0)  # a new pitch of 0 leaves the remainder
    order = backend.argsort(residues, modulus)
    return order, search(backend, gather(backend, residues, order), range(modulus + 1))


def _split_by_residue(backend: Backend, terms: Terms, modulus: int) -> list[Terms]:
    """Return for each residue r the terms whose index is r modulo `modulus`, still in order."""
    order, edges = _order_by_residue(backend, terms.indices, modulus)
    grouped = take(backend, terms, order)
    return [grouped.rows(begin, end) for begin, end in itertools.pairwise(edges)]


def _largest_class(backend: Backend, indices: Array, modulus: int) -> int:
    """Return how many of the indices lie in their fullest residue class modulo `modulus`."""
    _, edges = _order_by_residue(backend, indices, modulus)
    return max(end - begin for begin, end in itertools.pairwise(edges))


class Split(Estimator[Splitting, Context]):
    """A path that cuts a product into parts. One that fits whole gets one part, which no report shows."""

    job_types = (Splitting,)

    @abstractmethod
    def cuts(self, context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
        """Describe about `plan.tasks` disjoint parts of the output, even in terms, or for `fft` in span."""


class RangeSplit(Split):
    """Cut the output into ranges of indices, which repeats almost none of the work.

    It serves `direct`, and `fft` when one operand is much shorter than the other.
    """

    name = "range-split"
    methods = frozenset({"direct", "fft"})

    def estimate(self, job: Splitting, context: Context) -> Estimate | Declined:
        """Plan `direct` or `fft` in the fewest output ranges that fit, and estimate their work.

        Decline if no range fits in memory, and for `fft` also a sum of products, or ranges that overlap much.
        """
        return (
            self._estimate_fft(job, context) if job.method == "fft" else self._estimate_direct(job, context)
        )

    def _estimate_fft(self, job: Splitting, context: Context) -> Estimate | Declined:
        """Return the plan for `fft` in ranges. Decline a sum of products, or ranges that overlap much."""
        fixed, divisible = fixed_and_divisible_bytes(job)
        # A range of the output takes a product that is longer by the shorter operand at either end.
        overlap = divisible * 2 * job.prepared.problem.shorter_span / job.product_size.span
        if job.product_size.factors > 1 or overlap >= divisible / 2:
            return Declined("the ranges would overlap by half their length")
        return self._fit(job, context, fixed + overlap, divisible)

    def _estimate_direct(self, job: Splitting, context: Context) -> Estimate | Declined:
        """Return the plan for `direct` in ranges, under whichever bound on its scratch gives fewer parts.

        Scratch holds a fixed number of pairs, or all those of a part that has fewer. If neither fits,
        decline with the smaller limit.
        """
        fixed, divisible = fixed_and_divisible_bytes(job)
        needs = job.needs
        with_fixed_scratch = self._fit(job, context, fixed + needs.scratch_bytes, divisible)
        if isinstance(with_fixed_scratch, Estimate) and with_fixed_scratch.plan.parts == 1:
            return with_fixed_scratch
        with_all_pairs = self._fit(
            job, context, fixed + needs.one_index_bytes, divisible + needs.all_pairs_bytes
        )
        answers = (with_fixed_scratch, with_all_pairs)
        estimates = [answer for answer in answers if isinstance(answer, Estimate)]
        if estimates:
            return min(estimates, key=lambda estimate: estimate.plan.parts)
        declines = [answer for answer in answers if isinstance(answer, Declined)]
        return min(declines, key=lambda declined: declined.least_memory)

    def _fit(self, job: Splitting, context: Context, fixed: float, divisible: float) -> Estimate | Declined:
        """Return the plan if each of n ranges needs fixed + divisible / n bytes, or decline if none fits."""
        cost = SplitCost(
            self.name, by_range=True, fixed=fixed, divisible=divisible, most_parts=_MOST_RANGE_PARTS
        )
        return fit_to_memory(context, job, cost)

    def cuts(self, context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
        """Cut the window into ranges: equally long for `fft`, and even in terms or pairs for `direct`."""
        if plan.method != "fft":
            return _even_ranges(context, problem, plan)
        low, high = problem.window
        bounds = {low + (high - low) * i // plan.tasks for i in range(plan.tasks + 1)}
        return [OutputRange(begin, end) for begin, end in itertools.pairwise(sorted(bounds))]


class ResidueSplit(Split):
    """Cut an `fft` product into residue classes of the index, each of which does its own transforms.

    n parts take n times the FFTs. It wins when both operands are long, so that ranges would overlap.
    """

    name = "residue-split"
    methods = frozenset({"fft"})

    def estimate(self, job: Splitting, context: Context) -> Estimate | Declined:
        """Plan `fft` in the fewest residue classes that fit, and estimate their work.

        Decline if memory calls for more than 128 classes, or for so many that their repeated FFTs would take
        longer than the job's `patience`.
        """
        fixed, divisible = fixed_and_divisible_bytes(job)
        most_parts = int(
            min(job.repeats, _MOST_RESIDUE_PARTS)
        )  # each part repeats the FFTs, which takes time
        cost = SplitCost(self.name, by_range=False, fixed=fixed, divisible=divisible, most_parts=most_parts)
        return fit_to_memory(context, job, cost)

    def cuts(self, context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
        """Return every residue class modulo `plan.tasks`, without reading the problem."""
        return [ResidueClass(plan.tasks, residue) for residue in range(plan.tasks)]


class SharedTransform(Split):
    """Cut the product of a hashing method into residue classes, whose tables come from one shared transform.

    The FFTs then cost one to two times those of the whole, however many parts there are. If no modulus that
    suits a shared transform spreads the terms evenly, each class does its own.
    """

    name = "shared-transform"
    methods = frozenset(TIMES_PEELING)

    def estimate(self, job: Splitting, context: Context) -> Estimate | Declined:
        """Plan a hashing method in the fewest classes that fit, a power of two, and estimate their work.

        The work includes moving tables between the classes. Decline if not even 128 classes would fit.
        """
        fixed, divisible = fixed_and_divisible_bytes(job)
        cost = SplitCost(
            self.name,
            by_range=False,
            fixed=fixed,
            divisible=divisible,
            most_parts=_MOST_RESIDUE_PARTS,
            is_shared=True,
        )
        return fit_to_memory(context, job, cost)

    def cuts(self, context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
        """Return `plan.tasks` or more residue classes, by a modulus that spreads sampled terms evenly.

        They share a transform if a modulus that suits one will do.
        """
        return _even_classes(context, problem, plan)


def cuts_of(context: Context, job: Prepared, plan: Plan) -> Sequence[Cut]:
    """Describe the ranges or residue classes into which the plan's split cuts the job's output.

    There are about `plan.tasks` of them, or fewer if so many would not themselves fit in memory. One task
    gets the whole window as a single range. The split is recorded for the report only if there are several.
    """
    affordable_cuts = max(plan.memory / _BYTES_PER_CUT, _CUTS_IN_ANY_MEMORY)
    count = int(min(plan.tasks, affordable_cuts))
    if count == 1:
        return [OutputRange(*job.problem.window)]
    split = context.machine.table.by_name[plan.split]
    assert isinstance(split, Split)
    cuts = split.cuts(context, job.problem, replace(plan, parts=min(plan.parts, count), tasks=count))
    if len(cuts) > 1:
        context.record.paths.add(split.name)
    return cuts


def _even_ranges(context: Context, problem: Problem, plan: Plan) -> list[OutputRange]:
    """Cut the window into ranges for `direct`, at quantiles of a sample of its terms, its pairs, or both.

    Memory follows a range's terms, so each has at most about 1 / `plan.parts` of them. Time follows its
    pairs, so if there are more tasks than parts, each also has at most about 1 / `plan.tasks` of those.
    """
    backend = context.backend
    bounds = set(problem.window)
    sample = _sorted_sample(context, problem, plan) if plan.parts > 1 else None
    if sample is not None:
        bounds.update(_quantiles(backend, sample.indices, plan.parts))
    if sample is None or plan.tasks > plan.parts:
        step = max(plan.product_size.pairs // (_FEWEST_SAMPLES_PER_PART * 2 * plan.tasks), 1)
        bands = (Band(backend, a, b, *problem.window) for a, b in problem.factors)
        sums = backend.concatenate([band.index_sums(step) for band in bands])
        bounds.update(_quantiles(backend, gather(backend, sums, backend.argsort(sums)), plan.tasks))
    edges = sorted(bounds)
    if sample is None:
        return [OutputRange(low, high) for low, high in itertools.pairwise(edges)]
    sampled_counts = np.diff(search(backend, sample.indices, edges)).tolist()
    return [
        OutputRange(low, high, terms=int((count + 1) / sample.rate))
        for (low, high), count in zip(itertools.pairwise(edges), sampled_counts, strict=True)
    ]


def _sorted_sample(context: Context, problem: Problem, plan: Plan) -> Sample | None:
    """Return a sample of the window with sorted indices, or None if it is too small to size the parts by."""
    backend = context.backend
    sample = sample_in_budget(context, problem, _SAMPLES_PER_PART * plan.parts, plan.product_size.pairs)
    if len(sample.indices) < _FEWEST_SAMPLES_PER_PART * plan.parts:
        return None
    return replace(sample, indices=gather(backend, sample.indices, backend.argsort(sample.indices)))


def _quantiles(backend: Backend, ordered: Array, parts: int) -> list[int]:
    """Return the `parts` - 1 values that cut a sorted array into equal parts, or none if it is empty."""
    if not len(ordered):
        return []
    positions = backend.upload(np.arange(1, parts, dtype=np.int64) * len(ordered) // parts)
    return list(backend.download(gather(backend, ordered, positions)).tolist())


def _even_classes(context: Context, problem: Problem, plan: Plan) -> Sequence[Cut]:
    """Return `plan.tasks` or more residue classes, by the first modulus that spreads a sample evenly.

    A modulus that divides most strides does not. Moduli that suit a shared transform are tried first, and
    if none of them will do, the classes share nothing.
    """
    sample = sample_in_budget(context, problem.whole(), _SAMPLES_PER_PART * plan.tasks, problem.pairs)
    return _sharing_classes(context.backend, sample, plan) or _unshared_classes(
        context.backend, sample, plan.tasks
    )


def _even_counts(sample: Sample, classes: int) -> tuple[float, float]:
    """Return the mean number of sampled terms in each of so many classes, and the most that chance explains.

    The second is three standard deviations above the first.
    """
    mean = max(len(sample.indices) / classes, 1)
    return mean, mean + 3 * math.sqrt(mean)


def _sharing_classes(backend: Backend, sample: Sample, plan: Plan) -> list[SharingClass]:
    """Return the classes of the cheapest modulus for a shared transform that spreads the sample evenly.

    The list is empty if none of the moduli that are tried does.
    """
    mean, most_by_chance = _even_counts(sample, plan.tasks)
    for modulus in itertools.islice(_sharing_moduli(plan.tasks), _MODULI_TRIED):
        largest = _largest_class(backend, sample.indices, modulus)
        if largest <= max(most_by_chance, PART_MARGIN * mean):
            even_share = len(sample.indices) / modulus
            excess = max(largest - even_share - 3 * math.sqrt(even_share), 0)  # beyond what chance explains
            # A small sample knows less of the whole than the plan did.
            all_terms = sample.terms if mean >= _FEWEST_SAMPLES_PER_PART else plan.product_size.terms
            class_terms = int(all_terms / modulus + 2 * excess / sample.rate) + 1
            return [SharingClass(modulus, residue, class_terms) for residue in range(modulus)]
    return []


def _unshared_classes(backend: Backend, sample: Sample, count: int) -> list[ResidueClass]:
    """Return classes that do their own transforms, modulo `count` or one of the next primes.

    It takes the first modulus that spreads the sample evenly, or failing that the one that spreads it best.
    """
    mean, most_by_chance = _even_counts(sample, count)

    @cache
    def crowding(modulus: int) -> float:
        """Return the sampled terms in the largest class, but no less than chance explains."""
        return max(most_by_chance, _largest_class(backend, sample.indices, modulus))

    moduli = [count]
    while len(moduli) < _MODULI_TRIED and crowding(moduli[-1]) > most_by_chance:
        moduli.append(next_prime(moduli[-1] + 1))
    modulus = min(moduli, key=crowding)
    # Parts that are known to be even need no samples of their own.
    is_even = mean >= _FEWEST_SAMPLES_PER_PART and crowding(modulus) == most_by_chance
    terms = sample.terms // modulus + 1 if is_even and modulus == count else None
    return [ResidueClass(modulus, residue, terms) for residue in range(modulus)]


def _sharing_moduli(least: int) -> Iterator[int]:
    """Yield without end the moduli from `least` on that suit a shared transform, cheapest first.

    The first is a power of two. Then come primes, downward from each power of two, since a prime needs a
    transform of twice that power, and the largest fills it best.
    """
    power = next_power_of_two(least)
    yield power
    while True:
        yield from filter(is_prime, range(power - 1, max(least - 1, power // 2), -1))
        power *= 2
