"""The path `recurrence`: exact powers of a short polynomial, term by term.

kernels/recurrence.cu states the recurrence.
"""

import math
from typing import NamedTuple

import numpy as np

from ...backends import spec
from ...backends.spec.arguments import Range
from ...dispatch.context import Context
from ...dispatch.path import AUTO_ONLY, Chosen, Declined, Estimate, Path
from ...dispatch.request import Request, Result
from ...errors import RecoveryError
from ...ops.check import power_agrees
from ...ops.limbs import keep_at_least, limbs_for, narrowed, to_limbs
from ...ops.rows import Rows, list_terms, one_row
from ...ops.terms import INDEX_LIMIT, Terms, affine, between
from .job import Chain
from .product_tree import log_l1_of

_MOST_TERMS = 64
_STEPS_PER_LAUNCH = 1 << 24  # Ctrl-C and the progress bar are served in between
_COPIES = 3  # of the result, while it is finished


class _Plan(NamedTuple):
    """The base of the power, on the host, and the size of the power."""

    terms: dict[int, int]  # the base's non-zero values by index
    stride: int  # of those indices
    length: int  # entries in the power, once the stride is out
    limbs: int  # words in each


class Recurrence(Path[Chain, Context, Result]):
    """Computes each coefficient of a power from the few before it, by a linear recurrence.

    It applies to a base of few one-word terms whose power is wider than two words, and fills most of its
    span. It wins because it multiplies wide integers only by single words. It divides, so it does not serve a
    modulus. Its check needs the whole power, so a window comes last.
    """

    name, job_types, methods = "recurrence", (Chain,), AUTO_ONLY

    def estimate(self, job: Chain, context: Context) -> Estimate | Declined:
        """Download the base, and count the word operations and memory that its power takes.

        Decline unless the chain is one power of 2 to 64 one-word integers, with no modulus or cluster.
        Decline too if the power fits two words, has gaps or an index out of range, or needs multipliers wider
        than a word.
        """
        if job.floats or len(job.powers) > 1 or job.request.modulus or context.cluster:
            return Declined("it needs one power of integers, no modulus and no cluster")
        base = job.leaves.rows.pick(0)
        n = int(job.powers[0])
        is_in_range = n * max(abs(base.extents.first), abs(base.extents.last), 1) < INDEX_LIMIT
        if base.terms.words > 1 or base.extents.size > _MOST_TERMS or not is_in_range:
            return Declined("the base is long or wide, or an index of the power is out of range")
        if n * log_l1_of(job, context) < 127:
            return Declined("the power fits two words")
        indices, words = (x.ravel() for x in map(context.backend.download, list_terms(context.backend, base)))
        terms = {i: x for i, x in zip(indices.tolist(), words.view(np.int64).tolist(), strict=True) if x}
        if len(terms) < 2:
            return Declined("the base has one term")
        first, last = min(terms), max(terms)
        l1 = sum(map(abs, terms.values()))
        stride = math.gcd(*(i - first for i in terms))
        count = n * (last - first) // stride + 1
        limbs = limbs_for(n * math.log2(l1)) + 1
        # The binomial coefficient counts the ways to pick n terms, and so bounds the terms of the power.
        if 2 * count * l1 >= 2**62 or count > 2 * math.comb(n + len(terms) - 1, len(terms) - 1):
            return Declined("its multipliers outgrow a word, or the power has gaps")
        work = {"recurrence_call": 1, "recurrence_word": 1.0 * count * limbs * (len(terms) + 2)}
        return Estimate(work, _COPIES * 8 * count * (limbs + 1), plan=_Plan(terms, stride, count, limbs))

    def run(self, job: Chain, chosen: Chosen, context: Context) -> Result:
        """Compute the whole power by the recurrence, check it, and apply the threshold and the window.

        Raise `RecoveryError` if it fails the final check.
        """
        return Result(_compute_power(context, chosen.estimate.plan, int(job.powers[0]), job.request))


def _compute_power(context: Context, plan: _Plan, n: int, request: Request) -> Rows:
    """Return the n-th power of the plan's base, cut to the request's threshold and window.

    Raise `RecoveryError` if it fails the final check.
    """
    backend, window = context.backend, request.window
    terms, stride, count, limbs = plan
    first, last = min(terms), max(terms)
    steps_per_entry = (len(terms) + 2) * limbs
    entries_per_launch = 1 + _STEPS_PER_LAUNCH // steps_per_entry
    base = Terms(
        backend.upload((np.array(list(terms), np.int64) - first) // stride),
        backend.upload(to_limbs(list(terms.values()), 1)),
    )
    with context.stage("pairs"):
        values = backend.zeros((count, limbs), np.uint64)
        values[:1] = backend.upload(to_limbs([terms[first] ** n], limbs))
        for begin in range(1, count, entries_per_launch):
            entries = Range(begin, min(begin + entries_per_launch, count))
            backend.launch(spec.recurrence.continue_power, values, base, n, entries)
            context.advance((entries.end - begin) / (count - 1))
        power = keep_at_least(backend, None, values)
    with context.stage("check"):
        if not power_agrees(context, base, n, power, count):
            raise RecoveryError(
                f"a power on backend {backend.name!r} failed the final check. Test the backend with "
                "`python -m gpuconv selftest`"
            )
    context.record.parts += 1
    with context.stage("finish"):
        least = math.ceil(request.accuracy.threshold or 1)
        if least > 1:
            power = keep_at_least(backend, *power, least)
        power = Terms(affine(backend, power.indices, stride, n * first), power.values)
        if window:  # as copies, so that the rest is freed
            power = Terms(*(x.copy() for x in between(backend, power, *window)))
        power = Terms(power.indices, narrowed(backend, power.values))
    return one_row(power, n * first, n * last)
