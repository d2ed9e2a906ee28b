"""Rounds of peeling, on tables that are filled directly."""

import numpy as np

from gpuconv.algorithms.methods.hashing.tables import HashTables
from gpuconv.backends import make_backend, spec
from gpuconv.backends.spec.arguments import Finds
from gpuconv.ops.problem import Stack
from gpuconv.ops.terms import Terms, new_flags


def holding(backend, primes, terms):
    (tables,) = HashTables.empty(backend, primes, Stack(1, 100), (1, 1))
    values = np.array([list(terms.values())], np.uint64).T.copy()
    tables.add(Terms(backend.upload(np.array(list(terms))), backend.upload(values)), 0)
    return tables


def test_each_round_frees_the_next_and_finds_a_term_once(backend):
    """0 and 5 collide in the first table, 5 and 12 in the second, 12 and 17 in the first."""
    backend = make_backend(backend)
    tables = holding(backend, [5, 7], {0: 11, 1: 3, 5: 13, 12: 17, 17: 19})
    terms, sources, rounds = tables.peel(3, new_flags(backend, 12), is_first=True, with_sources=True)
    assert rounds == [(0, 3), (3, 5), (5, 5)]
    assert backend.download(terms.indices).tolist() == [1, 0, 17, 5, 12]
    assert backend.download(terms.values).ravel().tolist() == [3, 11, 19, 13, 17]
    assert backend.download(sources).tolist() == [1, 5, 8, 0, 2]
    assert tables.occupancy() == [0, 0]


def test_a_term_that_finds_no_slot_stays_flagged(backend):
    backend = make_backend(backend)
    tables, changed = holding(backend, [7], dict.fromkeys(range(5), 1)), new_flags(backend, 7)
    shapes = (7, np.int64), ((7, 1), np.uint64), (7, np.int64), ((2, 1), np.int64)
    finds = Finds(*(backend.empty(*shape) for shape in shapes))
    for number in range(2):
        backend.launch(spec.recover.recover, finds, number, changed, True, tables.argument)
    assert backend.download(finds.counters).ravel().tolist() == [5, 2]
    assert backend.download(changed)[:7].tolist() == [0, 0, 1, 1, 1, 0, 0]
