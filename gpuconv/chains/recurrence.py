"""Exact powers of a short polynomial, term by term. kernels/recurrence.cu states the recurrence."""

import math

import numpy as np

from ..backends import spec
from ..backends.spec.arguments import Range
from ..engine.call import Call
from ..engine.planner.costs import POWER_RATES
from ..errors import RecoveryError
from ..paths import PathName
from ..primitives.check import power_agrees
from ..primitives.limbs import at_least, limbs_for, measure_integers, narrowed, to_limbs
from ..primitives.rows import Rows, listed, one_row
from ..primitives.terms import Terms, affine

_MOST_TERMS = 64
_STEPS_PER_LAUNCH = 1 << 24  # Ctrl-C and the progress bar are served in between
_COPIES = 3  # of the result, while it is finished


def power_by_recurrence(call: Call, base: Rows, n: int) -> Rows | None:
    """The n-th power of a single vector of integers, whose indices are in range; or None.

    It applies to few one-word terms whose power is wider than two words, fills most of its span and fits
    in memory. It divides, so it does not serve a modulus.
    """
    backend, settings, (_, size, first, last) = call.backend, call.settings, base.extents
    is_free = settings.method == "auto" and not (settings.modulus or settings.client)
    if not is_free or base.terms.words > 1 or size > _MOST_TERMS or n > 2**62:
        return None
    if n * measure_integers(backend, base.alone().terms.values).l1 < 127:
        return None
    indices, words = map(backend.download, listed(backend, base))
    terms = {i: x for i, x in zip(indices.tolist(), words.view(np.int64).ravel().tolist(), strict=True) if x}
    if len(terms) < 2:
        return None
    first, last, l1 = min(terms), max(terms), sum(map(abs, terms.values()))
    stride = math.gcd(*(i - first for i in terms))
    count, limbs = n * (last - first) // stride + 1, limbs_for(n * math.log2(l1)) + 1
    if 2 * count * l1 >= 2**62 or count > 2 * math.comb(n + len(terms) - 1, len(terms) - 1):
        return None
    rates, steps = POWER_RATES[backend.name], (len(terms) + 2) * limbs
    if count * steps * rates.recurrence > count * limbs * rates.squaring + n.bit_length() * rates.call:
        return None
    if call.run.memory.budget(size := _COPIES * 8 * count * (limbs + 1)) < size:
        return None
    short = Terms(
        backend.upload((np.array(list(terms), np.int64) - first) // stride),
        backend.upload(to_limbs(list(terms.values()), 1)),
    )
    with call.run.stage("pairs"):
        values = backend.zeros((count, limbs), np.uint64)
        values[:1] = backend.upload(to_limbs([terms[first] ** n], limbs))
        for begin in range(1, count, rows := 1 + _STEPS_PER_LAUNCH // steps):
            some = Range(begin, min(begin + rows, count))
            backend.launch(spec.recurrence.continue_power, values, short, n, some)
            call.run.advance((some.end - begin) / (count - 1))
        power = at_least(backend, None, values)
    with call.run.stage("check"):
        if not power_agrees(call.run, short, n, power, count):
            raise RecoveryError(
                f"a power on backend {backend.name!r} failed the final check. Test the backend with "
                "`python -m gpuconv selftest`"
            )
    call.record.parts += 1
    call.record.paths.add(PathName.RECURRENCE)
    with call.run.stage("finish"):
        if (least := math.ceil(settings.accuracy.threshold or 1)) > 1:
            power = at_least(backend, *power, least)
        power = Terms(affine(backend, power.indices, stride, n * first), narrowed(backend, power.values))
    return one_row(power, n * first, n * last)
