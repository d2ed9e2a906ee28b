"""A product of spikes over a floor: the spikes name the candidates, and the noise is summed only there.

It applies to floats with a threshold, under any method but `fft`, which would transform the span either way.
"""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ...dispatch.call import Call
from ...dispatch.path import EVERY_METHOD, Chosen, Declined, Estimate, GaveUp, Path, combined, scaled
from ...dispatch.product import Product, multiply_in_pieces, stream_of
from ...dispatch.request import Batch, Products
from ...numbers.base import Operand, Piece
from ...numbers.floor import Floor, may_have_floor, split_later
from ...numbers.noise import Reading, harmless_level
from ...ops.rows import one_row
from ...ops.run import log
from ...ops.terms import Terms, ends, no_terms
from ...ops.transfer import Transfer
from ..planned.preparing import readings_of, run_for
from ..planned.product import LEAST_SAMPLED, assembled, preparing_work, samples_of
from .levels import Costs, choose_levels, profile_later

# A threshold may leave far fewer candidates than pairs. Finding out may cost this share of the time.
_WORTH_A_TRY = 1 / 20
_BYTES_PER_WORD = 128  # of a spike's or a candidate's value, with its index, while it is sorted


class _Levels(NamedTuple):
    levels: list[float]  # for each operand, or one for a square
    costs: Costs


class Spikes(Path[Product, Call, Products]):
    name, job_types, methods, setup = "spikes", (Product,), EVERY_METHOD - {"fft"}, "spikes_call"

    def estimate(self, job: Product, call: Call) -> Estimate | Declined:
        accuracy = job.request.accuracy
        if job.dtype.kind == "i" or not accuracy.threshold or accuracy.rtol or not job.sizes.pairs:
            return Declined("it needs floats, a threshold and no rtol")
        if job.sizes.terms >= LEAST_SAMPLED and _floor_product(job, call) > accuracy.threshold:
            return Declined("the typical values alone reach the threshold")
        work = {"spikes_call": 1, "spikes_term": job.sizes.terms, **preparing_work(0, job.sizes.terms)}
        return Estimate(work, refine=lambda: self._choose_levels(job, call))

    def _choose_levels(self, job: Product, call: Call) -> Estimate | Declined:
        (x, y), accuracy = readings_of(job, call), job.request.accuracy
        if not may_have_floor(x, y, job.dtype, accuracy):
            return Declined("the tolerance has no room for its roundings")
        assert accuracy.threshold
        assert accuracy.target
        costs, transfer = _costs(job, call, x, y), Transfer(call.backend)
        with call.run.stage("plan"):
            sides = [(x, y), (y, x)][: 1 if y is x else 2]
            lowest = [harmless_level(z, other, job.dtype, accuracy.target) for z, other in sides]
            queued = [profile_later(transfer, z, level) for (z, _), level in zip(sides, lowest, strict=True)]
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
            scaled(best.naming, 1 / _WORTH_A_TRY),
            key=call.machine.nanoseconds,
        )
        # The estimate may have missed the spikes by half.
        return Estimate(work, _bytes_for(job, 2 * spikes), plan=_Levels(levels, costs))

    def run(self, job: Product, chosen: Chosen, call: Call) -> Products:
        (levels, costs), run = chosen.estimate.plan, run_for(job, call)
        floor = _split_at(job, call, levels)
        if not floor.is_sound:
            raise GaveUp("the noise is higher than its sample showed")
        m, n = floor.a.spikes.size, floor.b.spikes.size
        each = call.machine.nanoseconds(costs.candidate(m, n, floor.sums_all))

        def is_affordable(count: int) -> bool:
            size = _bytes_for(job, m + n + count)
            return run.budget(size) >= size and chosen.affords(count * each)

        side = call.aside()
        found = _candidates(job, side, floor, run.security, is_affordable) if m and n else []
        log.info("%d by %d spikes over a floor name %d candidates", m, n, sum(x.terms.size for x in found))
        run.record.absorb(side.record)
        with run.stage("noise"):
            nothing = Piece(no_terms(run.backend, 1 + (job.dtype.kind == "c"), is_float=True), 0)
            found = [floor.finish(run.backend, piece) for piece in found or [nothing]]
        run.advance(1)
        return assembled(job, call, [stream_of(found)], 0.0)


def _floor_product(job: Product, call: Call) -> float:
    """Estimate from below how far the noise can move an entry, from the lower quartile of each operand."""
    if not (job.a.rows.terms.is_float and job.b.rows.terms.is_float):
        return 0.0
    shorter: int = job.sizes.shorter
    x, y = (float(np.sort(sample)[len(sample) // 4]) for sample in samples_of(job, call))
    return x * y * shorter


def _bytes_for(job: Product, terms: float) -> float:
    """A flag for each value, and so many terms. The spikes' product has the other half of the memory."""
    return 2 * (int(job.sizes.terms) + terms * (1 + (job.dtype.kind == "c")) * _BYTES_PER_WORD)


def _costs(job: Product, call: Call, x: Reading, y: Reading) -> Costs:
    span, window = 1 + sum(last - first for first, last in (x.ends(), y.ends())), job.request.window
    return Costs(
        call.machine,
        job.method,
        float(span),
        float(min(span, window[1] - window[0]) if window else span),
        (len(x.values), len(y.values)),
        (x.operand.indices is None, y.operand.indices is None),
        x.values.shape[1] * y.values.shape[1],
    )


def _split_at(job: Product, call: Call, levels: list[float]) -> Floor:
    (x, y), accuracy, transfer = readings_of(job, call), job.request.accuracy, Transfer(call.backend)
    assert accuracy.threshold
    assert accuracy.target
    with call.run.stage("prepare"):
        splitting = [split_later(transfer, z, level) for z, level in zip((x, y), levels, strict=False)]
        splits = [split() for split in [measure() for measure in splitting]]
    scale, is_hashed = x.norms.l2 * y.norms.l2, job.method not in ("auto", "direct")
    return Floor(
        splits[0], splits[-1], job.dtype, accuracy.threshold, accuracy.target, accuracy, scale, is_hashed
    )


def _candidates(
    job: Product, side: Call, floor: Floor, security: float, is_affordable: Callable[[int], bool]
) -> list[Piece]:
    """Return the large entries of the spikes' product, or give up if they are too many."""

    def as_batch(operand: Operand) -> Batch:
        assert operand.indices is not None
        rows = one_row(Terms(operand.indices, operand.values), *ends(side.backend, operand.indices))
        return Batch(operand.name, rows, operand.dtype, operand.device)

    x, y, accuracy = floor.naming(side.backend)
    a, found, count = as_batch(x), [], 0
    request = job.request._replace(accuracy=accuracy, security=security, is_step=True)
    naming = Product(
        a=a,
        b=a if y is x else as_batch(y),
        request=request,
        method=job.method,
        ruled_out=frozenset({Spikes.name}),
    )
    try:
        with closing(multiply_in_pieces(side, naming)) as stream:
            for piece in stream:
                if not is_affordable(count := count + piece.terms.size):
                    raise GaveUp("the spikes name too many candidates")
                found.append(piece)
    except MemoryError:
        raise GaveUp("the product of the spikes does not fit") from None
    return found
