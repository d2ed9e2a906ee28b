"""Computing the hash tables of a product without forming it: fold, FFT, multiply, inverse FFT and wrap.

A trial does so for one prime, and a level is the trials that a method asks for together. The hashing methods
call `run_trials` for each level. The `Schedule` that the planner gives every method is defined here too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ....backends import Backend
from ....dispatch.context import Context
from ....dispatch.record import named_range
from ....errors import TablesTooLarge
from ....ops.digits import Digits, TableNorms, foreseen_digits, plan_digits
from ....ops.integer_tables import IntegerTables
from ....ops.limbs import Magnitudes, Widths, limbs_for
from ....ops.problem import Problem
from ....ops.spectra import add_integer_products, measured_digits
from ....ops.terms import Terms
from .tables import HashTables

ATTEMPTS = 4  # that a method gets to pass the final check
_FIRST_ATTEMPT_BITS = 6  # a first attempt may fail with probability 2^-this
# Tables of more buckets fill any machine alone, so a batch of them would only take more memory.
MOST_BATCHED_BUCKETS = 1 << 20


class PrecomputedTables(NamedTuple):
    """Tables that were transformed together with those of other residue classes, fetched on demand."""

    levels: list[list[int]]  # the primes of each level
    # Returns the tables of some of those primes. They have no W if there is a guide.
    fetch: Callable[[Context, Sequence[int]], HashTables]
    # For `peel`: the same indices with random weights for values, and the tables of that product.
    guide: "tuple[Problem, PrecomputedTables] | None" = None

    def holds(self, primes: Sequence[int]) -> bool:
        """Return whether one of the levels has tables for all these primes."""
        return any(set(primes) <= set(level) for level in self.levels)


@dataclass(frozen=True)
class Schedule:
    """What the planner tells a method about one attempt at a problem."""

    widths: Widths | None  # bounds on the integers; None for floats, which only `direct` and `fft` take
    terms: int  # an estimate of the number of terms that the method will return
    memory: float  # bytes that the method may use
    attempt: int = 0  # how many attempts have failed; each makes tables larger and digits smaller
    precomputed: PrecomputedTables | None = None

    @property
    def usable_precomputed(self) -> PrecomputedTables | None:
        """Return the precomputed tables, if any, on a first attempt. A retry gets None, and forms its own."""
        return None if self.attempt else self.precomputed

    def precomputed_primes(self, level: int) -> list[int]:
        """Return the primes of this level's precomputed tables, or [] if the method must draw its own."""
        precomputed = self.usable_precomputed
        if precomputed and level < len(precomputed.levels):
            return precomputed.levels[level]
        return []

    @property
    def integer_widths(self) -> Widths:
        """Return `widths`, for a caller that knows that the values are integers."""
        assert self.widths is not None
        return self.widths

    def failure(self, failure_bits: float) -> float:
        """Return the chance of failing that this attempt may take, so that all fail with 2^-failure_bits.

        The first attempt is the one that is always paid for, so it takes a large chance. Only the number of
        retries rests on these chances: the final check keeps wrong results out.
        """
        if not self.attempt:
            return math.exp2(-_FIRST_ATTEMPT_BITS)
        bits_per_retry = (failure_bits - _FIRST_ATTEMPT_BITS) / (ATTEMPTS - 1)
        return math.exp2(-max(bits_per_retry, _FIRST_ATTEMPT_BITS))


@dataclass(frozen=True)
class TrialLayout:
    """The digits and the cell widths that one trial will need, foreseen from the operands' norms."""

    digits: Digits
    v_limbs: int  # in a bucket of the product's table
    w_limbs: int
    quotient_bits: float | None  # of an index divided by the prime; None without W
    folded_words: int  # in a bucket of both folded operands
    folded: tuple[tuple[TableNorms, TableNorms], tuple[TableNorms, TableNorms]]  # V and W of each operand

    @property
    def cell_bytes(self) -> int:
        """Return the bytes in one bucket of the product's table."""
        return 8 * (self.v_limbs + self.w_limbs)

    def bytes_per_bucket(self, fft_workspace: float) -> float:
        """Return the scratch bytes for each bucket while the trial is transformed, beside its table.

        `fft_workspace` is the FFT's own scratch as a multiple of its input. Lengths are padded by up to a
        tenth.
        """
        inputs, outputs = self.digits.inputs, self.digits.outputs
        return 1.1 * 16 * (inputs + max(outputs, inputs * fft_workspace, self.folded_words / 2))


def _cell_limbs(bits: float, quotient_bits: float | None) -> tuple[int, int]:
    """Return the limbs of V and of W in a bucket whose V has `bits` bits. Without quotients, W has none."""
    w_limbs = 0 if quotient_bits is None else limbs_for(bits + quotient_bits)
    return limbs_for(bits), w_limbs


def trial_layout(widths: Widths, span: int, buckets: int, weighted: bool, factors: int = 1) -> TrialLayout:
    """Foresee the digits and cell widths of a trial with so many buckets, without reading the operands.

    The tables have W only if `weighted`. The terms are taken to be shared evenly by `factors` pairs of
    operands.
    """
    quotient_bits = math.log2(span / buckets + 1) if weighted else None

    def folded_norms(operand: Magnitudes) -> tuple[TableNorms, TableNorms]:
        """Estimate the norms of V and of W once this operand is folded into a table."""
        count = operand.nonzero / factors
        crowding = math.log2(1 + count / buckets)
        l2 = operand.l2 + (crowding - math.log2(factors)) / 2
        v = TableNorms(l2, min(count, buckets))
        if quotient_bits is None:
            return v, TableNorms(-math.inf, 0)
        return v, TableNorms(v.l2 + quotient_bits - 3, v.nonzero)

    a_norms, b_norms = folded_norms(widths.a), folded_norms(widths.b)
    # Two spare bits let a bucket hold a spurious term's value until it is corrected.
    v_limbs, w_limbs = _cell_limbs(widths.result + 2, quotient_bits)
    return TrialLayout(
        digits=plan_digits(a_norms, b_norms, 0, widths.is_varied),
        v_limbs=v_limbs,
        w_limbs=w_limbs,
        quotient_bits=quotient_bits,
        folded_words=sum(_cell_limbs(widths.a.l1, quotient_bits) + _cell_limbs(widths.b.l1, quotient_bits)),
        folded=(a_norms, b_norms),
    )


def run_trials(
    context: Context,
    problem: Problem,
    schedule: Schedule,
    primes: Sequence[int],
    weighted: bool = True,
    beside: HashTables | None = None,
) -> HashTables:
    """Return the product's hash table for each of these primes: V, and also W if `weighted`.

    If the schedule has usable precomputed tables for all the primes, they are fetched as they were made.
    Otherwise trials are transformed in batches, and `TablesTooLarge` means that not even one fits in memory.
    `beside` gives the tables that the result will be joined to: it gets their cell width, and their memory is
    allowed for. Doubtful roundings raise only once the caller reads the tables' counters or occupancy.
    """
    precomputed = schedule.usable_precomputed
    if precomputed and precomputed.holds(primes):
        return precomputed.fetch(context, primes)

    backend, widths, stack = context.backend, schedule.integer_widths, problem.stack
    sizes = [stack.rows * prime for prime in primes]
    layout = trial_layout(widths, problem.span, min(sizes), weighted, len(problem.factors))
    per_batch = _trials_per_batch(backend, layout, sizes, schedule.memory, beside)

    # Counted from the middle of each operand, quotients and so the digits of W are smaller.
    a_centre, b_centre = (
        span * len(primes) // (2 * sum(primes)) if weighted else 0 for span in problem.operand_spans
    )

    # Foreseen digits spare a wait for the folded tables' norms. They cannot be trusted for several rows or
    # factors, which may be uneven, nor for an operand that fits in a table, which may have no W at all.
    can_foresee = stack.rows == len(problem.factors) == 1 and problem.shorter_span > max(primes)
    sure_digits = (
        foreseen_digits(*layout.folded, sum(sizes)) if can_foresee and not schedule.attempt else None
    )

    def fold_operands(a: Terms, b: Terms, batch_primes: Sequence[int]) -> list[IntegerTables]:
        """Return the tables of each operand for these primes, or only those of `a` for a square."""
        sides = [(a, widths.a, a_centre)]
        if b is not a or b_centre != a_centre:
            sides.append((b, widths.b, b_centre))
        limbs = (_cell_limbs(magnitudes.l1, layout.quotient_bits) for _, magnitudes, _ in sides)
        folded = HashTables.empty(backend, batch_primes, stack, *limbs)
        for tables, (operand, _, centre) in zip(folded, sides, strict=True):
            tables.add(operand, centre)
        return list(folded)

    def fill_batch(batch: HashTables) -> None:
        """Add to these tables the cyclic convolution of the folded operands, for each pair of factors."""
        for number, (a, b) in enumerate(problem.factors, 1):
            with context.stage("fold"):
                folded = fold_operands(a, b, batch.primes)
            digits = sure_digits or measured_digits(context, folded, schedule.attempt, widths.is_varied)
            # Once V is complete, W gains back the centres that were taken off the quotients.
            centre_to_restore = a_centre + b_centre if number == len(problem.factors) else 0
            add_integer_products(context, batch, folded, digits, centre_to_restore)

    context.record.primes.append(tuple(primes))
    with named_range(f"level {len(context.record.primes)}"):
        # Cells must match those that they are joined to. Should a smaller prime's W not fit them, it wraps,
        # and that table just yields fewer terms.
        w_limbs = beside.w_limbs if beside else layout.w_limbs
        (tables,) = HashTables.empty(backend, primes, stack, (layout.v_limbs, w_limbs))
        for first in range(0, len(primes), per_batch):
            with named_range(f"batch {first // per_batch + 1}"):
                fill_batch(tables.subset(first, first + per_batch))
    return tables


def _trials_per_batch(
    backend: Backend, layout: TrialLayout, sizes: list[int], memory: float, beside: HashTables | None
) -> int:
    """Return how many trials to transform at once within `memory` bytes, or raise `TablesTooLarge`.

    The memory also holds all the new tables, of `sizes` buckets, and the tables `beside` with the copy that
    joining makes of them.
    """
    spare = memory - sum(sizes) * layout.cell_bytes - (2 * beside.cells.nbytes if beside else 0)
    affordable = spare / (max(sizes) * layout.bytes_per_bucket(backend.fft_workspace))
    if affordable < 1:
        raise TablesTooLarge
    worthwhile = max(MOST_BATCHED_BUCKETS / max(sizes), 1)
    return int(min(affordable, len(sizes), worthwhile))
