"""A random sample of a product's support, taken without forming the product.

h(x) = g x + c mod 2^63, for random odd g and random c, turns sums into sums. So the terms whose h
falls in a range are a window of the product of the hashed operands, and each term is in it with the
same probability, however strided the support is. No span exceeds 2^63, so h can be undone.
"""

from dataclasses import dataclass
from functools import cache

from ...backends import Array
from ...dispatch.context import Context
from ...ops.problem import Factors, Problem
from ...ops.terms import (
    INDEX_LIMIT,
    Terms,
    affine,
    gather,
    search,
    with_random_weights,
)
from ..methods.direct import sum_pairs
from ..methods.hashing.trials import Schedule
from .model import sampling_thread_bytes
from .threads import COUNTED_THREADS, at_most, further_threads, room_for_threads

SAMPLED_TERMS = 300  # gives the size to about 6%
_BYTES_PER_SAMPLED_PAIR = 256  # twice what one takes, which leaves room for the operands and the pool
_MOST_SAMPLING_BYTES = 512 << 20
_MOST_SAMPLES = 16
_FIRST_PAIRS = 1 << 13
_MOST_GROWTH = 64
# Sampling stops early once it has cost this many pairs for each term that it says there are.
_PAIRS_PER_TERM = 24
_FEWEST_TERMS = 24
_MODULUS = 2 * INDEX_LIMIT
_MOST_RATE = 0.25  # above it, all terms are taken


@dataclass(frozen=True)
class Sample:
    indices: Array  # those in the window, in any order
    rate: float  # the probability with which each term was taken
    taken: int  # from the whole product

    def _scaled(self, count: int) -> int:
        return max(count, 1) if self.rate == 1 else int((count + 1) / self.rate)

    @property
    def terms(self) -> int:
        """An estimate of the number of terms, as if none cancelled."""
        return self._scaled(self.taken)

    @property
    def terms_in_window(self) -> int:
        return self._scaled(len(self.indices))


def sample_support(context: Context, problem: Problem, wanted: int, most_pairs: float) -> Sample:
    """About `wanted` terms of the window or more, unless that would take more than `most_pairs` pairs."""
    backend, context = context.backend, context.unseen()
    factor, offsets = context.random.getrandbits(63) | 1, [context.random.getrandbits(63) for _ in range(2)]
    inverse, schedule = pow(factor, -1, _MODULUS), Schedule(None, wanted, context.memory.budget(16 << 20))

    def ones(indices: Array) -> Terms:
        return with_random_weights(backend, indices, 0, 1)

    def in_order(indices: Array) -> Array:
        return gather(backend, indices, backend.argsort(indices))

    def hashed(terms: Terms, offset: int, weights: Array) -> Terms:
        """Centred on zero, so that sums fit in a word."""
        keys = affine(backend, terms.indices, factor, offset, _MODULUS - 1, base=-INDEX_LIMIT)
        return Terms(in_order(keys), weights[: terms.size])

    @cache
    def hashed_factors() -> tuple[Factors, ...]:
        weights = ones(max((terms.indices for pair in problem.factors for terms in pair), key=len)).values
        return tuple(
            (hashed(a, offsets[0], weights), hashed(b, offsets[1], weights)) for a, b in problem.factors
        )

    def indices_at(rate: float) -> Array:
        if rate == 1:
            weighed = problem.with_operands(*[lambda terms: ones(terms.indices)] * 2)
            return sum_pairs(context, weighed.whole(), 1, schedule).indices
        # The sums that are a modulus lower are a negligible share while the rate is low.
        window = 0, max(int(rate * _MODULUS), 1)
        keys = sum_pairs(context, Problem(hashed_factors(), _MODULUS - 1, window), 1, schedule).indices
        indices = affine(backend, keys, inverse, -inverse * sum(offsets), _MODULUS - 1)
        return in_order(indices) if problem.is_windowed else indices

    # A round visits every term of the operands, so it may as well take pairs in proportion. Each may
    # be a term of its own, which takes several times the memory of an operand's.
    inputs = sum(a.size + b.size for a, b in problem.factors)
    rate = max(_FIRST_PAIRS, 2 * wanted, min(inputs / 4, most_pairs)) / problem.pairs
    while True:
        rate = 1.0 if rate > _MOST_RATE else rate
        taken = indices_at(rate)
        first, end = search(backend, taken, problem.window) if problem.is_windowed else (0, len(taken))
        sample = Sample(taken[first:end], rate, len(taken))
        pairs = rate * problem.pairs
        growth = min(1.1 * wanted / (end - first + 1), _MOST_GROWTH, most_pairs / pairs)
        if sample.taken >= _FEWEST_TERMS:
            growth = min(growth, _PAIRS_PER_TERM * sample.terms / pairs)
        if rate == 1 or growth < 2:
            return sample
        rate *= growth


def sample_in_budget(context: Context, problem: Problem, wanted: int, pairs: int) -> Sample:
    """`sample_support` for a sixteenth of the work of `pairs`, pooled from samples that fit in memory."""
    each = sampling_thread_bytes(max(min(a.size, b.size) for a, b in problem.factors))
    held = _BYTES_PER_SAMPLED_PAIR / 2 * sum(a.size + b.size for a, b in problem.factors)
    spare = context.memory.budget(held + room_for_threads(context.backend, each)) - held
    with at_most(context.backend, COUNTED_THREADS + further_threads(context.backend, each, spare)):
        return _pooled(context, problem, wanted, max(pairs / 16, 1 << 16))


def _pooled(context: Context, problem: Problem, wanted: int, most_pairs: float) -> Sample:
    backend = context.backend
    if wanted <= _FIRST_PAIRS / 2 and not problem.is_windowed and backend.merge_in_cache:
        return sample_support(context, problem, wanted, most_pairs)  # which then holds terms only, not pairs
    inputs = sum(a.size + b.size for a, b in problem.factors)
    memory = context.memory.budget(min(most_pairs * _BYTES_PER_SAMPLED_PAIR, _MOST_SAMPLING_BYTES))
    at_once = min(max(memory / _BYTES_PER_SAMPLED_PAIR, inputs / 2, 1 << 14), most_pairs)
    samples = [sample_support(context, problem, min(wanted, int(at_once / 2)), at_once)]
    # A sample that stopped well short of `at_once` pairs had its own reasons to.
    while (
        samples[-1].rate < 1
        and samples[-1].rate * problem.pairs > at_once / 4
        and len(samples) < min(_MOST_SAMPLES, most_pairs / at_once)
        and sum(len(sample.indices) for sample in samples) < 0.75 * wanted
    ):
        samples.append(sample_support(context, problem, min(wanted, int(at_once / 2)), at_once))
    if len(samples) == 1 or samples[-1].rate == 1:
        return samples[-1]
    indices = backend.concatenate([sample.indices for sample in samples])
    rate, taken = sum(sample.rate for sample in samples), sum(sample.taken for sample in samples)
    return Sample(indices, rate, taken)
