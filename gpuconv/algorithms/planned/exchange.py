"""The exchange: computing the hash tables of all residue classes of a job by one shared transform.

methods/hashing/shared_transform.py has the mathematics, and explains sheets, turns and slabs. parts.py calls
`plan_exchange`, then `run_exchange`, and then `class_job` for each class. A cluster has tasks of its own in
place of `run_exchange`.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from ...dispatch.context import Context, Seed
from ...ops.limbs import Widths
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

SHARE_OF_WORK = 0.5  # that the exchange takes on the progress bar

# Takes the number of a sheet, and gives one class's rows in that sheet, each as its slabs.
Rows = Callable[[int], Iterable[Iterable[Slab]]]


@dataclass(frozen=True)
class Exchange:
    """The plan of an exchange: which tables all classes will get, and how they are laid out.

    The sheets come in groups that have one for each prime. The first group is for `peel`'s guide, if there
    is one, and then there is a group for each integer product of the job.
    """

    sheets: tuple[Sheet, ...]
    levels: list[list[int]]  # the primes of each level of the method
    guide_seed: int | None  # for the guide's random weights; None without a guide

    @property
    def primes(self) -> list[int]:
        """Return the primes of all levels, in the order of the sheets of a group."""
        return [prime for level in self.levels for prime in level]

    def guide(self, context: Context, job: Prepared) -> Problem:
        """Return the whole problem with random weights for values, the same in every call and process."""
        return peel.with_weights(context._replace(seed=Seed(self.guide_seed)), job.problem.whole())

    def problem(self, context: Context, job: Prepared, sheet: int) -> Problem:
        """Return the problem whose tables sheet number `sheet` holds: the guide, or an integer product."""
        group = sheet // len(self.primes)
        if self.guide_seed is None:
            return _integer_problems(context, job)[group]
        if group == 0:
            return self.guide(context, job)
        return _integer_problems(context, job)[group - 1]


def _integer_problems(context: Context, job: Prepared) -> list[Problem]:
    """Return the integer problems that the job's arithmetic asks a method to solve, in order and unwindowed.

    They are found by a dry run, in which the solver only notes what it is asked.
    """
    problems = []

    def note_problem(context: Context, problem: Problem) -> Terms:
        """Stand in for a solver: keep the problem, and return no terms."""
        problems.append(problem.whole())
        return no_terms(context.backend)

    job.arithmetic.multiply(context, job.problem, job.method, note_problem)
    return problems


def plan_exchange(context: Context, job: Prepared, cuts: Sequence[Cut]) -> Exchange | None:
    """Draw the primes and lay out the tables that one shared transform will compute for these parts.

    Return None unless the cuts are residue classes that share a transform.
    """
    first_cut = cuts[0]
    if not isinstance(first_cut, SharingClass):
        return None
    problem, classes, class_terms = job.problem, first_cut.modulus, first_cut.terms
    widths = job.arithmetic.widths(job.method)
    assert widths is not None
    with context.stage("plan"):
        subproblems = (cut.subproblem(context.backend, problem) for cut in cuts)
        one_class = next(filter(None, subproblems))  # the first that is not empty
    levels = foreseen_levels(context, job.method, one_class, Schedule(widths, class_terms, memory=0), classes)

    def sheet_group(widths: Widths, weighted: bool) -> list[Sheet]:
        """Return a sheet for each prime, for a product of these widths, with W if `weighted`."""
        return [
            Sheet(classes, prime, widths, weighted, problem.span, problem.operand_spans)
            for level in levels
            for prime in level
        ]

    is_guided = (
        job.method == "peel"
        and len(peel.pass_layouts(widths, problem.span, class_terms * classes, len(problem.factors))) > 1
    )
    sheets = sheet_group(peel.weight_widths(widths), weighted=True) if is_guided else []
    product_count = len(_integer_problems(context, job))
    for _ in range(product_count):
        sheets += sheet_group(widths, weighted=not is_guided)
    guide_seed = context.random.getrandbits(64) if is_guided else None
    return Exchange(tuple(sheets), levels, guide_seed)


def class_job(
    context: Context, job: Prepared, plan: Plan, exchange: Exchange, cut: Cut, rows: Rows
) -> tuple[Prepared, Plan] | None:
    """Return the job and the one-part plan of the residue class `cut`, or None if that class is empty.

    `job` and `plan` are those of the whole product, whose plan allowed for the class. The new job fetches its
    hash tables from `rows`, its share of the exchange's results, when its method asks for them.
    """
    assert isinstance(cut, SharingClass)
    with context.stage("plan"):
        problem = cut.subproblem(context.backend, job.problem)
        if problem is None:
            return None
        guide = None
        if exchange.guide_seed is not None:
            guide = cut.subproblem(context.backend, exchange.guide(context, job))

    def fetch(first_sheet: int, context: Context, primes: Sequence[int]) -> HashTables:
        """Return this class's tables for these primes, from the group that starts at `first_sheet`."""
        numbers = [first_sheet + exchange.primes.index(prime) for prime in primes]
        return class_tables(context, [exchange.sheets[number] for number in numbers], map(rows, numbers))

    group_starts = range(0, len(exchange.sheets), len(exchange.primes))
    precomputed = [PrecomputedTables(exchange.levels, partial(fetch, start)) for start in group_starts]
    if guide:
        guide_tables, *product_tables = precomputed
        precomputed = [tables._replace(guide=(guide, guide_tables)) for tables in product_tables]
    part = replace(job, problem=problem, precomputed_by_product=tuple(precomputed))
    size = replace(plan.product_size, terms=cut.terms, terms_in_window=cut.terms)
    return part, replace(plan, product_size=size, parts=1, tasks=1)


class _SlabPlace(NamedTuple):
    """Where one slab of a sheet lies in a store, which holds its share of each row one after another."""

    position: int  # of the first row's share, in words
    words: int  # in each row's share
    shape: tuple[int, int, int]  # of each row's share: lines, columns, and the words of a cell


class _StoredSheet:
    """The rows of one sheet in a store, laid out slab by slab, and within each slab row by row."""

    def __init__(self, store: Store, position: int, sheet: Sheet) -> None:
        """Lay the sheet out from the store's word `position` on. Nothing is written yet."""
        self._store = store
        self._sheet = sheet
        self._places: list[_SlabPlace] = []
        for columns in sheet.slabs:
            shape = (sheet.turns // 2, columns.stop - columns.start, sum(sheet.row_limbs))
            words = math.prod(shape)
            self._places.append(_SlabPlace(position, words, shape))
            position += sheet.turns * words

    def fill(self, context: Context, problem: Problem) -> None:
        """Compute and store the problem's row for each turn, then invert the transform across the rows.

        The inverse runs in place, slab by slab, and leaves the rows from which each class makes its table.
        """
        store, sheet = self._store, self._sheet
        for turn in range(sheet.turns):
            slabs = multiply_turn(context, problem, sheet, turn)
            with context.stage("exchange"):
                for place in self._places:
                    store.write(place.position + turn * place.words, slabs.pop(0))
            context.advance(1 / sheet.turns)
        for place in self._places:
            with context.stage("exchange"):
                slab = store.read(place.position, sheet.turns * place.words).reshape(-1, *place.shape)
                store.write(place.position, separate_classes(context, sheet, slab))
                del slab

    def rows(self, residue: int) -> Iterator[Iterator[Slab]]:
        """Yield each row that makes up this class's table, as an iterator that reads its slabs on demand."""
        for row in self._sheet.rows_of(residue):
            yield (
                self._store.read(place.position + row * place.words, place.words).reshape(place.shape)
                for place in self._places
            )


@contextmanager
def run_exchange(context: Context, job: Prepared, exchange: Exchange) -> Iterator[Callable[[int], Rows]]:
    """Compute the hash tables of all classes on this machine, and keep them for the `with` block.

    They wait in host memory or a temporary file, and `OSError` means that there is no room for the file. The
    block gets a function that takes a residue, and returns a reader of that class's rows by sheet number.
    """
    sheet_words = (sheet.turns * sheet.row_bytes // 8 for sheet in exchange.sheets)
    *positions, total_words = accumulate(sheet_words, initial=0)
    with open_store(context, total_words) as store:
        stored = [
            _StoredSheet(store, position, sheet)
            for position, sheet in zip(positions, exchange.sheets, strict=True)
        ]
        sheet_context = context._replace(weight=context.weight * SHARE_OF_WORK / len(stored))
        for number, sheet in enumerate(stored):
            sheet.fill(sheet_context, exchange.problem(context, job, number))

        def rows_of(residue: int) -> Rows:
            """Return the function that reads this class's rows in a sheet, given the sheet's number."""
            return lambda number: stored[number].rows(residue)

        yield rows_of
