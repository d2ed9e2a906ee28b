"""Hashing by residue class, with the tables of all classes from one shared transform.

algorithms/methods/hashing/shared_transform.py has the mathematics. Here are its steps for a job, and their order on
one machine.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

from ...dispatch.context import Context, Seed
from ...ops.problem import Problem
from ...ops.terms import Terms, no_terms
from ..methods import peel
from ..methods.hashing.shared_transform import Sheet, Slab, class_tables, multiply_turn, separate_classes
from ..methods.hashing.tables import HashTables
from ..methods.hashing.trials import PrecomputedTables, Schedule
from ..methods.precomputed import foreseen_levels
from .job import Plan, Prepared
from .splitting import Cut, SharingClass
from .stores import Store, open_store

SHARE_OF_WORK = 0.5  # on the progress bar

# From the number of a sheet to a class's rows in it, slab by slab.
Rows = Callable[[int], Iterable[Iterable[Slab]]]


@dataclass(frozen=True)
class Exchange:
    """A sheet for each prime and each integer product of a job, after those for the guide if there is any."""

    sheets: tuple[Sheet, ...]
    levels: list[list[int]]
    guide_seed: int | None

    @property
    def primes(self) -> list[int]:
        return [prime for level in self.levels for prime in level]

    def guide(self, context: Context, job: Prepared) -> Problem:
        return peel.with_weights(context._replace(seed=Seed(self.guide_seed)), job.problem.whole())

    def problem(self, context: Context, job: Prepared, sheet: int) -> Problem:
        """The one that a sheet holds the tables of."""
        number = sheet // len(self.primes) - (self.guide_seed is not None)
        return self.guide(context, job) if number < 0 else _integer_problems(context, job)[number]


def _integer_problems(context: Context, job: Prepared) -> list[Problem]:
    """Those that the job's arithmetic asks a method to solve, in order."""
    problems = []

    def note(context: Context, problem: Problem) -> Terms:
        problems.append(problem.whole())
        return no_terms(context.backend)

    job.arithmetic.multiply(context, job.problem, job.method, note)
    return problems


def plan_exchange(context: Context, job: Prepared, cuts: Sequence[Cut]) -> Exchange | None:
    """None if the parts share nothing."""
    if not isinstance(cut := cuts[0], SharingClass):
        return None
    problem, widths = job.problem, job.arithmetic.widths(job.method)
    assert widths is not None
    with context.stage("plan"):
        one_class = next(filter(None, (x.of(context.backend, problem) for x in cuts)))
    levels = foreseen_levels(context, job.method, one_class, Schedule(widths, cut.terms, 0), cut.modulus)
    terms, factors = cut.terms * cut.modulus, len(problem.factors)
    is_guided = job.method == "peel" and len(peel.passes(widths, problem.span, terms, factors)) > 1
    kinds = [(peel.weight_widths(widths), True)] * is_guided
    kinds += [(widths, not is_guided)] * len(_integer_problems(context, job))
    primes = [prime for level in levels for prime in level]
    spans = problem.span, problem.operand_spans
    sheets = tuple(Sheet(cut.modulus, prime, *kind, *spans) for kind in kinds for prime in primes)
    return Exchange(sheets, levels, context.random.getrandbits(64) if is_guided else None)


def class_job(
    context: Context, job: Prepared, plan: Plan, exchange: Exchange, cut: Cut, rows: Rows
) -> tuple[Prepared, Plan] | None:
    """The job of one class, unless that is empty. It fits the plan of the whole, which allowed for it."""
    assert isinstance(cut, SharingClass)
    with context.stage("plan"):
        problem = cut.of(context.backend, job.problem)
        if problem is None:
            return None
        guide = None if exchange.guide_seed is None else cut.of(context.backend, exchange.guide(context, job))

    def fetch(first: int, context: Context, primes: Sequence[int]) -> HashTables:
        numbers = [first + exchange.primes.index(prime) for prime in primes]
        return class_tables(context, [exchange.sheets[number] for number in numbers], map(rows, numbers))

    firsts = range(0, len(exchange.sheets), len(exchange.primes))
    precomputed_by_product = [PrecomputedTables(exchange.levels, partial(fetch, first)) for first in firsts]
    if guide:
        precomputed_by_product = [
            precomputed._replace(guide=(guide, precomputed_by_product[0]))
            for precomputed in precomputed_by_product[1:]
        ]
    size = replace(plan.product_size, terms=cut.terms, terms_in_window=cut.terms)
    return replace(job, problem=problem, precomputed_by_product=tuple(precomputed_by_product)), replace(
        plan, product_size=size, parts=1, tasks=1
    )


class _StoredSheet:
    """Slab by slab, and in each slab row by row."""

    def __init__(self, store: Store, first: int, sheet: Sheet) -> None:
        self._store, self._sheet = store, sheet
        self._shapes = [(sheet.turns // 2, x.stop - x.start, sum(sheet.row_limbs)) for x in sheet.slabs]
        self._sizes = [lines * columns * words for lines, columns, words in self._shapes]
        self._firsts = list(accumulate((sheet.turns * size for size in self._sizes[:-1]), initial=first))

    def fill(self, context: Context, problem: Problem) -> None:
        store, sheet = self._store, self._sheet
        for turn in range(sheet.turns):
            slabs = multiply_turn(context, problem, sheet, turn)
            with context.stage("exchange"):
                for first, size in zip(self._firsts, self._sizes, strict=True):
                    store.write(first + turn * size, slabs.pop(0))
            context.advance(1 / sheet.turns)
        for first, size, shape in zip(self._firsts, self._sizes, self._shapes, strict=True):
            with context.stage("exchange"):
                slab = store.read(first, sheet.turns * size).reshape(-1, *shape)
                store.write(first, separate_classes(context, sheet, slab))
                del slab

    def rows(self, residue: int) -> Iterator[Iterator[Slab]]:
        for row in self._sheet.rows_of(residue):
            places = zip(self._firsts, self._sizes, self._shapes, strict=True)
            yield (self._store.read(first + row * size, size).reshape(shape) for first, size, shape in places)


@contextmanager
def exchanged(context: Context, job: Prepared, exchange: Exchange) -> Iterator[Callable[[int], Rows]]:
    """Runs the exchange on this machine, and gives the rows of each class."""
    firsts = list(accumulate((sheet.turns * sheet.row_bytes // 8 for sheet in exchange.sheets), initial=0))
    with open_store(context, firsts.pop()) as store:
        stored = [_StoredSheet(store, *pair) for pair in zip(firsts, exchange.sheets, strict=True)]
        for number, sheet in enumerate(stored):
            share = context._replace(weight=context.weight * SHARE_OF_WORK / len(stored))
            sheet.fill(share, exchange.problem(context, job, number))
        yield lambda residue: lambda number: stored[number].rows(residue)
