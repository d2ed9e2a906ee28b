"""A product of spikes over a floor: the spikes name the candidates, and the noise is summed only there.

It applies to floats with a threshold, under any method but `fft`, which would transform the span either way.
"""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ...dispatch.context import Context
from ...dispatch.path import EVERY_METHOD, Chosen, Declined, Estimate, GaveUp, Path, combined, scaled
from ...dispatch.prices import SHARE_FOR_SPIKES
from ...dispatch.product import Product, multiply_in_pieces, stream_of
from ...dispatch.record import log
from ...dispatch.request import Result
from ...numbers.base import Piece
from ...numbers.noise import Reading, harmless_level
from ...numbers.noise_floor import NoiseFloor, may_have_floor, queue_split
from ...ops.terms import no_terms
from ...ops.transfer import Transfer
from ..planned.preparing import context_for, readings_of
from ..planned.product import LEAST_SAMPLED, assembled, preparing_work, samples_of
from .levels import Costs, choose_levels, queue_profile

_BYTES_PER_WORD = 128  # of a spike's or a candidate's value, with its index, while it is sorted


class _Levels(NamedTuple):
    levels: list[float]  # for each operand, or one for a square
    costs: Costs


class Spikes(Path[Product, Context, Result]):
    name, job_types, methods, setup = "spikes", (Product,), EVERY_METHOD - {"fft"}, "spikes_call"

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        accuracy = job.request.accuracy
        if job.dtype.kind == "i" or not accuracy.threshold or accuracy.rtol or not job.sizes.pairs:
            return Declined("it needs floats, a threshold and no rtol")
        if job.sizes.terms >= LEAST_SAMPLED and _floor_product(job, context) > accuracy.threshold:
            return Declined("the typical values alone reach the threshold")
        work = {"spikes_call": 1, "spikes_term": job.sizes.terms, **preparing_work(0, job.sizes.terms)}
        return Estimate(work, refine=lambda: self._choose_levels(job, context))

    def _choose_levels(self, job: Product, context: Context) -> Estimate | Declined:
        (x, y), accuracy = readings_of(job, context), job.request.accuracy
        if not may_have_floor(x, y, job.dtype, accuracy):
            return Declined("the tolerance has no room for its roundings")
        assert accuracy.threshold
        assert accuracy.target
        costs, transfer = _costs(job, context, x, y), Transfer(context.backend)
        with context.stage("plan"):
            sides = [(x, y), (y, x)][: 1 if y is x else 2]
            lowest = [harmless_level(z, other, job.dtype, accuracy.target) for z, other in sides]
            queued = [queue_profile(transfer, z, level) for (z, _), level in zip(sides, lowest, strict=True)]
            profiles = [profile() for profile in queued]
            best = choose_levels(
                profiles[0], profiles[-1], costs, float(accuracy.threshold), float(accuracy.target)
            )
        if isinstance(best, Declined):
            return best
        levels = [best.a, best.b][: len(sides)]
        spikes = sum(p.spikes[np.searchsorted(p.levels, x)] for p, x in zip(profiles, levels, strict=True))
        work = min(
            combined(best.naming, best.noise),
            scaled(best.naming, 1 / SHARE_FOR_SPIKES),
            key=context.machine.nanoseconds,
        )
        # The estimate may have missed the spikes by half.
        return Estimate(work, _bytes_for(job, 2 * spikes), plan=_Levels(levels, costs))

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        (levels, costs), for_job = chosen.estimate.plan, context_for(job, context)
        floor = _split_at(job, context, levels)
        if not floor.is_sound:
            raise GaveUp("the noise is higher than its sample showed")
        m, n = floor.a.spikes.size, floor.b.spikes.size
        each = context.machine.nanoseconds(costs.candidate(m, n, floor.sums_all))

        def is_affordable(count: int) -> bool:
            size = _bytes_for(job, m + n + count)
            return context.budget(size) >= size and chosen.affords(count * each)

        side = context.aside()
        found = _candidates(job, side, floor, for_job.failure_bits, is_affordable) if m and n else []
        log.info("%d by %d spikes over a floor name %d candidates", m, n, sum(x.terms.size for x in found))
        context.record.absorb(side.record)
        with context.stage("noise"):
            nothing = Piece(no_terms(context.backend, 1 + (job.dtype.kind == "c"), is_float=True), 0)
            found = [floor.finish(context.backend, piece) for piece in found or [nothing]]
        for_job.advance(1)
        return assembled(job, context, [stream_of(found)], 0.0)


def _floor_product(job: Product, context: Context) -> float:
    """Estimate from below how far the noise can move an entry, from the lower quartile of each operand."""
    if not (job.a.rows.terms.is_float and job.b.rows.terms.is_float):
        return 0.0
    shorter: int = job.sizes.shorter
    x, y = (float(np.sort(sample)[len(sample) // 4]) for sample in samples_of(job, context))
    return x * y * shorter


def _bytes_for(job: Product, terms: float) -> float:
    """A flag for each value, and so many terms. The spikes' product has the other half of the memory."""
    return 2 * (int(job.sizes.terms) + terms * (1 + (job.dtype.kind == "c")) * _BYTES_PER_WORD)


def _costs(job: Product, context: Context, x: Reading, y: Reading) -> Costs:
    span, window = 1 + sum(last - first for first, last in (x.ends(), y.ends())), job.request.window
    return Costs(
        context.machine,
        job.method,
        float(span),
        float(min(span, window[1] - window[0]) if window else span),
        (len(x.values), len(y.values)),
        (x.indices is None, y.indices is None),
        x.values.shape[1] * y.values.shape[1],
    )


def _split_at(job: Product, context: Context, levels: list[float]) -> NoiseFloor:
    (x, y), accuracy, transfer = readings_of(job, context), job.request.accuracy, Transfer(context.backend)
    assert accuracy.threshold
    assert accuracy.target
    with context.stage("prepare"):
        splitting = [queue_split(transfer, z, level) for z, level in zip((x, y), levels, strict=False)]
        splits = [split() for split in [measure() for measure in splitting]]
    scale, is_hashed = x.norms.l2 * y.norms.l2, job.method not in ("auto", "direct")
    return NoiseFloor(
        splits[0], splits[-1], job.dtype, accuracy.threshold, accuracy.target, accuracy, scale, is_hashed
    )


def _candidates(
    job: Product, side: Context, floor: NoiseFloor, failure_bits: float, is_affordable: Callable[[int], bool]
) -> list[Piece]:
    """Return the large entries of the spikes' product, or give up if they are too many."""
    a, b, accuracy = floor.naming(side.backend)
    found, count = [], 0
    request = job.request._replace(accuracy=accuracy, failure_bits=failure_bits, is_step=True)
    naming = Product(a=a, b=b, request=request, ruled_out=frozenset({Spikes.name}))
    try:
        with closing(multiply_in_pieces(side, naming)) as stream:
            for piece in stream:
                if not is_affordable(count := count + piece.terms.size):
                    raise GaveUp("the spikes name too many candidates")
                found.append(piece)
    except MemoryError:
        raise GaveUp("the product of the spikes does not fit") from None
    return found
