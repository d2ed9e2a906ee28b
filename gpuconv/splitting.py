"""Splitting a product into independent parts with disjoint outputs, and joining their results.

A range of the output costs `direct` only its own pairs. A residue class keeps whatever structure
makes hashing or a dense FFT pay, but needs a product for each class of the first operand.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .backends import Array, Backend
from .numbers.primes import next_prime
from .planner.plan import Plan
from .planner.sample import sample_support
from .problem import Problem
from .run import Run
from .terms import WORD_MASK, Terms, concatenate, ends, gather, search, sort, take

_SAMPLES_PER_PART = 256
_MODULI_TRIED = 4
_TERMS_MERGED_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Range:
    low: int
    high: int

    def of(self, backend: Backend, problem: Problem) -> Problem | None:
        return problem.part(backend, problem.factors, (self.low, self.high))


@dataclass(frozen=True)
class ResidueClass:
    modulus: int
    residue: int

    def of(self, backend: Backend, problem: Problem) -> Problem | None:
        factors = []
        for a, b in problem.factors:
            a_classes, b_classes = _classes(backend, a, self.modulus), _classes(backend, b, self.modulus)
            factors += [(x, b_classes[(self.residue - r) % self.modulus]) for r, x in enumerate(a_classes)]
        return problem.part(backend, factors, problem.window)


Cut = Range | ResidueClass


def _by_residue(backend: Backend, indices: Array, modulus: int) -> tuple[Array, list[int]]:
    """The order that groups indices by residue, and where each group starts and the last ends."""
    residues = backend.empty(len(indices), np.int64)
    backend.launch("index_residues", len(indices), residues, indices, modulus, WORD_MASK // modulus, cost=2)
    order = backend.argsort(residues)
    return order, search(backend, gather(backend, residues, order), range(modulus + 1))


def _classes(backend: Backend, terms: Terms, modulus: int) -> list[Terms]:
    order, edges = _by_residue(backend, terms.indices, modulus)
    grouped = take(backend, terms, order)
    return [grouped.rows(begin, end) for begin, end in itertools.pairwise(edges)]


def choose_cuts(run: Run, problem: Problem, plan: Plan, parts: int) -> Sequence[Cut]:
    """About `parts` cuts that are even in terms, or for `fft` in span."""
    backend, (low, high) = run.backend, problem.window
    if plan.method == "fft":
        if plan.by_range:
            return _ranges([low + (high - low) * i // parts for i in range(parts + 1)])
        return [ResidueClass(parts, residue) for residue in range(parts)]
    sampled = problem if plan.by_range else problem.whole()
    sample = sample_support(
        run, sampled, _SAMPLES_PER_PART * parts, max(plan.shape.pairs / 16, 1 << 16)
    ).indices
    if plan.by_range:
        step = max(-(-len(sample) // parts), 1)
        inner = backend.download(sample[step::step]).tolist() if len(sample) > step else []
        # The middle makes sure of progress where the sample says little.
        return _ranges([low, high, *inner, *([(low + high) // 2] if len(sample) < 4 * parts else [])])

    def cost(modulus: int) -> tuple[float, int]:
        """A modulus that divides most strides leaves one class with most terms."""
        edges = _by_residue(backend, sample, modulus)[1]
        largest = max(end - begin for begin, end in itertools.pairwise(edges))
        return max(largest * parts / max(len(sample), 1), 1.25), modulus

    moduli = [max(parts, 2)]
    while len(moduli) < _MODULI_TRIED:
        moduli.append(next_prime(moduli[-1] + 1))
    modulus = min(moduli, key=cost)
    return [ResidueClass(modulus, residue) for residue in range(modulus)]


def _ranges(bounds: list[int]) -> list[Range]:
    return [Range(low, high) for low, high in itertools.pairwise(sorted(set(bounds)))]


def join(backend: Backend, lists: list[Terms]) -> Terms:
    """Sorted lists with no index in common as one, in little memory beyond the two copies."""
    if len(lists) == 1 or not any(terms.size for terms in lists):
        return lists[0]
    placed = sorted(
        ((ends(backend, terms.indices), terms) for terms in lists if terms.size), key=lambda x: x[0]
    )
    lists = [terms for _, terms in placed]
    if all(before[0][1] < after[0][0] for before, after in itertools.pairwise(placed)):
        return concatenate(backend, lists)
    total = sum(terms.size for terms in lists)
    step = max(_TERMS_MERGED_AT_ONCE // len(lists), 1024)
    marks = sorted(mark for terms in lists for mark in backend.download(terms.indices[::step]).tolist())
    edges = [[*search(backend, terms.indices, marks[:: len(lists)]), terms.size] for terms in lists]
    joined = Terms(
        backend.empty(total, np.int64), backend.empty((total, lists[0].words), lists[0].values.dtype)
    )
    done = 0
    for number in range(len(edges[0]) - 1):
        slices = [terms.rows(*edge[number : number + 2]) for terms, edge in zip(lists, edges, strict=True)]
        merged = sort(backend, concatenate(backend, slices))
        joined.indices[done : done + merged.size] = merged.indices
        joined.values[done : done + merged.size] = merged.values
        done += merged.size
    return joined
