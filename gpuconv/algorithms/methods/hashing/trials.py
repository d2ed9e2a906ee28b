"""One level of hash trials: fold, FFT, multiply, inverse FFT, wrap."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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

ATTEMPTS = 4
_FIRST_BITS = 6  # a first attempt may fail with probability 2^-this
# HashTables of more buckets fill any machine alone, so a batch of them would only take more memory.
MOST_BATCHED_BUCKETS = 1 << 20


class PrecomputedTables(NamedTuple):
    """Tables that were transformed together with those of other residue classes, fetched on demand."""

    levels: list[list[int]]  # their primes
    fetch: Callable[[Context, Sequence[int]], HashTables]  # without W if there is a guide
    guide: "tuple[Problem, PrecomputedTables] | None" = (
        None  # for `peel`: the same support with random weights
    )


@dataclass(frozen=True)
class Schedule:
    """What the planner tells a method."""

    widths: Widths | None  # None for floats, which only `direct` and `fft` take
    terms: int  # an estimate of the number of terms that the method will return
    memory: float  # bytes that the method may use
    attempt: int = 0  # how many attempts have failed; each makes tables larger and digits smaller
    precomputed: PrecomputedTables | None = None

    def precomputed_primes(self, level: int) -> list[int]:
        """Return the primes of a level whose tables are precomputed, or none. Only a first attempt uses those."""
        return (
            self.precomputed.levels[level]
            if self.precomputed and not self.attempt and level < len(self.precomputed.levels)
            else []
        )

    @property
    def integer_widths(self) -> Widths:
        assert self.widths is not None
        return self.widths

    def failure(self, failure_bits: float) -> float:
        """The chance that this attempt may fail the final check, so that all do with probability 2^-failure_bits.

        The first is the one that is paid for, and takes a large share. No result rests on these chances.
        """
        return math.exp2(
            -max((failure_bits - _FIRST_BITS) / (ATTEMPTS - 1), _FIRST_BITS) if self.attempt else -_FIRST_BITS
        )


@dataclass(frozen=True)
class TrialLayout:
    """What one trial will need, foreseen from the operands' sizes."""

    digits: Digits
    v_limbs: int
    w_limbs: int
    quotient_bits: float | None  # None without W
    folded_words: int  # in a bucket of both folded operands
    folded: tuple[tuple[TableNorms, TableNorms], tuple[TableNorms, TableNorms]]  # V and W of each operand

    @property
    def cell_bytes(self) -> int:
        return 8 * (self.v_limbs + self.w_limbs)

    def bytes_per_bucket(self, fft_workspace: float) -> float:
        """While the trial is transformed, beside its table. Lengths are padded by up to a tenth."""
        inputs, outputs = self.digits.inputs, self.digits.outputs
        return 1.1 * 16 * (inputs + max(outputs, inputs * fft_workspace, self.folded_words / 2))


def _cell_limbs(bits: float, quotient_bits: float | None) -> tuple[int, int]:
    return limbs_for(bits), 0 if quotient_bits is None else limbs_for(bits + quotient_bits)


def trial_layout(widths: Widths, span: int, buckets: int, weighted: bool, factors: int = 1) -> TrialLayout:
    quotient_bits = math.log2(span / buckets + 1) if weighted else None

    def folded(operand: Magnitudes) -> tuple[TableNorms, TableNorms]:
        count = operand.nonzero / factors
        crowding = math.log2(1 + count / buckets)
        l2 = operand.l2 + (crowding - math.log2(factors)) / 2
        v = TableNorms(l2, min(count, buckets))
        if quotient_bits is None:
            return v, TableNorms(-math.inf, 0)
        return v, TableNorms(v.l2 + quotient_bits - 3, v.nonzero)

    a, b = folded(widths.a), folded(widths.b)
    # Two spare bits let a bucket hold a false term's value until it is corrected.
    return TrialLayout(
        plan_digits(a, b, 0, widths.is_varied),
        *_cell_limbs(widths.result + 2, quotient_bits),
        quotient_bits,
        sum(_cell_limbs(widths.a.l1, quotient_bits) + _cell_limbs(widths.b.l1, quotient_bits)),
        (a, b),
    )


def run_trials(
    context: Context, problem: Problem, schedule: Schedule, primes: Sequence[int], weighted: bool = True,
    beside: HashTables | None = None,
) -> HashTables:  # fmt: skip
    """The product's tables for these primes: V, and W if `weighted`, to be joined to the tables `beside`.

    All trials form one batch if memory allows, and as few as it allows otherwise.
    """
    if (
        (precomputed := schedule.precomputed)
        and not schedule.attempt
        and any({*primes} <= {*x} for x in precomputed.levels)
    ):
        return precomputed.fetch(context, primes)
    backend, widths, stack = context.backend, schedule.integer_widths, problem.stack
    sizes = [stack.rows * prime for prime in primes]
    shape = trial_layout(widths, problem.span, min(sizes), weighted, len(problem.factors))
    spare = schedule.memory - sum(sizes) * shape.cell_bytes - (2 * beside.cells.nbytes if beside else 0)
    per_batch = spare / (max(sizes) * shape.bytes_per_bucket(backend.fft_workspace))
    if per_batch < 1:
        raise TablesTooLarge
    per_batch = int(min(per_batch, len(primes), max(MOST_BATCHED_BUCKETS / max(sizes), 1)))

    # Counted from the middle of each operand, quotients and so the digits of W are smaller.
    a_centre, b_centre = (
        span * len(primes) // (2 * sum(primes)) if weighted else 0 for span in problem.operand_spans
    )

    # Rows and factors may be uneven, and an operand that fits a table may have no W at all.
    is_foreseen = stack.rows == len(problem.factors) == 1 and problem.shorter_span > max(primes)
    sure_digits = foreseen_digits(*shape.folded, sum(sizes)) if is_foreseen and not schedule.attempt else None

    def fold(a: Terms, b: Terms, batch: HashTables) -> list[IntegerTables]:
        sides = [(a, widths.a, a_centre), (b, widths.b, b_centre)][
            : 1 if b is a and b_centre == a_centre else 2
        ]
        limbs = (_cell_limbs(magnitudes.l1, shape.quotient_bits) for _, magnitudes, _ in sides)
        folded = HashTables.empty(backend, batch.primes, stack, *limbs)
        for tables, (operand, _, centre) in zip(folded, sides, strict=True):
            tables.add(operand, centre)
        return list(folded)

    context.record.primes.append(tuple(primes))
    with named_range(f"level {len(context.record.primes)}"):
        # IntegerTables must match those they are joined to. Should a smaller prime's W not fit them, it wraps,
        # and that table just yields fewer terms.
        w_limbs = beside.w_limbs if beside else shape.w_limbs
        (tables,) = HashTables.empty(backend, primes, stack, (shape.v_limbs, w_limbs))
        for first in range(0, len(primes), per_batch):
            with named_range(f"batch {first // per_batch + 1}"):
                batch = tables.some(first, first + per_batch)
                for number, (a, b) in enumerate(problem.factors, 1):
                    with context.stage("fold"):
                        folded = fold(a, b, batch)
                    restored = a_centre + b_centre if number == len(problem.factors) else 0
                    digits = sure_digits or measured_digits(
                        context, folded, schedule.attempt, widths.is_varied
                    )
                    add_integer_products(context, batch, folded, digits, restored)
    return tables
