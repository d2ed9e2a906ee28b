"""A random sample of the indices of a product, taken without forming the product.

plan.py estimates the number of terms from it, and splitting.py places its cuts by it.

h(x) = g x + c mod 2^63, for random odd g and random c, turns sums into sums. So the terms whose h falls in a
range are a window of the product of the hashed operands, and each term is in it with the same probability,
however strided the indices are. No span exceeds 2^63, so h can be undone.
"""

from dataclasses import dataclass
from functools import cached_property

from ...backends import Array
from ...dispatch.context import Context
from ...ops.problem import Factors, Problem
from ...ops.terms import INDEX_LIMIT, Terms, affine, gather, search, with_random_weights
from ..methods.direct import sum_pairs
from ..methods.hashing.trials import Schedule
from .model import sampling_thread_bytes
from .threads import COUNTED_THREADS, further_threads, limit_threads, room_for_threads

SAMPLED_TERMS = 300  # gives the number of terms to about 6%
_BYTES_PER_SAMPLED_PAIR = 256  # twice what one takes, which leaves room for the operands and the pool
_MOST_SAMPLING_BYTES = 512 << 20
_MOST_POOLED_SAMPLES = 16
_FIRST_PAIRS = 1 << 13  # the least that the first round of a sample multiplies
_MOST_GROWTH = 64  # of the rate, from one round to the next
# Sampling stops early once it has cost this many pairs for each term that it says there are, provided that
# it has found enough terms to say so.
_PAIRS_PER_TERM = 24
_FEWEST_TERMS = 24
_MODULUS = 2 * INDEX_LIMIT  # of the hash
_MOST_RATE = 0.25  # above it, all terms are taken


@dataclass(frozen=True)
class Sample:
    """Some indices of a product, each of which was taken with the same probability."""

    indices: Array  # those in the window, in any order
    rate: float  # the probability with which each term was taken
    taken: int  # how many were taken from the whole product, in the window or not

    def _extrapolate(self, count: int) -> int:
        """Return the number of terms that `count` sampled ones stand for. It errs high, and is never 0."""
        return max(count, 1) if self.rate == 1 else int((count + 1) / self.rate)

    @property
    def terms(self) -> int:
        """Estimate the number of terms in the whole product, as if none cancelled."""
        return self._extrapolate(self.taken)

    @property
    def terms_in_window(self) -> int:
        """Estimate the number of terms in the window, as if none cancelled."""
        return self._extrapolate(len(self.indices))


class _Sampler:
    """One random hash h of a problem's indices, which samples the product at any rate."""

    def __init__(self, context: Context, problem: Problem, wanted: int) -> None:
        """Draw the hash. `wanted` is the expected number of sampled terms, by which buffers are sized."""
        self._context = context.unseen()
        self._problem = problem
        self._multiplier = context.random.getrandbits(63) | 1
        self._a_offset = context.random.getrandbits(63)
        self._b_offset = context.random.getrandbits(63)
        self._schedule = Schedule(None, wanted, context.memory.budget(16 << 20))

    def indices_at(self, rate: float) -> Array:
        """Return the indices of the whole product whose hash lies in the lowest share `rate` of its range.

        Indices whose values would cancel are included. They are sorted if the problem has a window, or if the
        rate is 1.
        """
        problem = self._problem
        if rate == 1:
            positive = problem.with_operands(self._with_positive_values, self._with_positive_values)
            return self._support_of(positive.whole())
        # The sums that are a modulus lower are a negligible share while the rate is low.
        window = 0, max(int(rate * _MODULUS), 1)
        hashes = self._support_of(Problem(self._hashed_factors, _MODULUS - 1, window))
        inverse = pow(self._multiplier, -1, _MODULUS)
        offset = self._a_offset + self._b_offset
        indices = affine(self._context.backend, hashes, inverse, -inverse * offset, _MODULUS - 1)
        return self._sorted(indices) if problem.is_windowed else indices

    @cached_property
    def _hashed_factors(self) -> tuple[Factors, ...]:
        """Return the problem's operands with hashed indices, and with positive values that all share."""
        factors = self._problem.factors
        longest = max((terms for pair in factors for terms in pair), key=lambda terms: terms.size)
        values = self._with_positive_values(longest).values
        return tuple(
            (self._hashed(a, self._a_offset, values), self._hashed(b, self._b_offset, values))
            for a, b in factors
        )

    def _hashed(self, terms: Terms, offset: int, values: Array) -> Terms:
        """Return terms with the sorted hashes of these terms' indices, and the first of `values`.

        The hashes are centred on zero, so that their sums fit in a word.
        """
        backend = self._context.backend
        hashes = affine(backend, terms.indices, self._multiplier, offset, _MODULUS - 1, base=-INDEX_LIMIT)
        return Terms(self._sorted(hashes), values[: terms.size])

    def _with_positive_values(self, terms: Terms) -> Terms:
        """Return the same indices with small positive integers for values, so that no sum cancels."""
        return with_random_weights(self._context.backend, terms.indices, seed=0, bits=1)

    def _support_of(self, problem: Problem) -> Array:
        """Return the sorted indices in the window of a problem of small integers, by summing its pairs."""
        return sum_pairs(self._context, problem, limbs=1, schedule=self._schedule).indices

    def _sorted(self, indices: Array) -> Array:
        """Return a sorted copy of the indices."""
        backend = self._context.backend
        return gather(backend, indices, backend.argsort(indices))


def sample_support(context: Context, problem: Problem, wanted: int, most_pairs: float) -> Sample:
    """Sample the product's indices uniformly, raising the rate until about `wanted` lie in the window.

    The sample has fewer if that would multiply more than `most_pairs` pairs, or many for each term of the
    product. A first round is run whatever `most_pairs` is. At a rate of 1, the sample holds every index.
    """
    sampler = _Sampler(context, problem, wanted)
    # A round visits every term of the operands, so it may as well take pairs in proportion. Each may
    # be a term of its own, which takes several times the memory of an operand's.
    first_pairs = max(_FIRST_PAIRS, 2 * wanted, min(_input_terms(problem) / 4, most_pairs))
    rate = first_pairs / problem.pairs
    while True:
        if rate > _MOST_RATE:
            rate = 1.0
        taken = sampler.indices_at(rate)
        begin, end = (
            search(context.backend, taken, problem.window) if problem.is_windowed else (0, len(taken))
        )
        sample = Sample(taken[begin:end], rate, len(taken))
        sampled_pairs = rate * problem.pairs
        growth = min(1.1 * wanted / (end - begin + 1), _MOST_GROWTH, most_pairs / sampled_pairs)
        if sample.taken >= _FEWEST_TERMS:
            growth = min(growth, _PAIRS_PER_TERM * sample.terms / sampled_pairs)
        if rate == 1 or growth < 2:
            return sample
        rate *= growth


def sample_in_budget(context: Context, problem: Problem, wanted: int, pairs: int) -> Sample:
    """Sample the product's indices uniformly, about `wanted` of them in the window, within the memory budget.

    `pairs` is the work of the product itself. The sample multiplies at most about a sixteenth of that, or
    65,536 pairs if that is more, and has fewer indices if that is not enough. An index may occur twice.
    """
    backend = context.backend
    thread_bytes = sampling_thread_bytes(max(min(a.size, b.size) for a, b in problem.factors))
    operand_bytes = _BYTES_PER_SAMPLED_PAIR / 2 * _input_terms(problem)
    spare = context.memory.budget(operand_bytes + room_for_threads(backend, thread_bytes)) - operand_bytes
    with limit_threads(backend, COUNTED_THREADS + further_threads(backend, thread_bytes, spare)):
        return _pooled_sample(context, problem, wanted, most_pairs=max(pairs / 16, 1 << 16))


def _pooled_sample(context: Context, problem: Problem, wanted: int, most_pairs: float) -> Sample:
    """Return what `sample_support` would, pooled from several smaller samples if one would not fit in memory.

    Their hashes are independent, so a pooled sample may hold an index twice.
    """
    backend = context.backend
    if wanted <= _FIRST_PAIRS / 2 and not problem.is_windowed and backend.merge_in_cache:
        return sample_support(context, problem, wanted, most_pairs)  # which then holds terms only, not pairs
    memory = context.memory.budget(min(most_pairs * _BYTES_PER_SAMPLED_PAIR, _MOST_SAMPLING_BYTES))
    pairs_each = min(max(memory / _BYTES_PER_SAMPLED_PAIR, _input_terms(problem) / 2, 1 << 14), most_pairs)
    wanted_each = min(wanted, int(pairs_each / 2))
    most_samples = min(_MOST_POOLED_SAMPLES, most_pairs / pairs_each)
    samples: list[Sample] = []
    while True:
        latest = sample_support(context, problem, wanted_each, pairs_each)
        if latest.rate == 1:  # it holds every index
            return latest
        samples.append(latest)
        # A sample that stopped well short of its pairs was not held back by memory.
        stopped_early = latest.rate * problem.pairs <= pairs_each / 4
        has_enough = sum(len(sample.indices) for sample in samples) >= 0.75 * wanted
        if stopped_early or has_enough or len(samples) >= most_samples:
            break
    if len(samples) == 1:
        return latest
    return Sample(
        indices=backend.concatenate([sample.indices for sample in samples]),
        rate=sum(sample.rate for sample in samples),
        taken=sum(sample.taken for sample in samples),
    )


def _input_terms(problem: Problem) -> int:
    """Return the number of terms in all of the problem's operands."""
    return sum(a.size + b.size for a, b in problem.factors)
