"""The path `spikes`: a product under a threshold, of operands that are spikes over a noise floor.

`levels` chooses where to split the operands, and numbers/noise_floor.py has the bounds and sums the noise.
docs/internals/noise.md has the proofs.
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
from ...numbers.noise import MeasuredFloats, harmless_level
from ...numbers.noise_floor import NoiseFloor, may_split_noise, queue_split
from ...ops.terms import no_terms
from ...ops.transfer import Transfer
from ..planned.preparing import context_for, readings_of
from ..planned.product import LEAST_SAMPLED, assemble_result, preparing_work, samples_of
from ..products.row_kernel import parts_of
from .levels import Costs, choose_levels, queue_profile

_BYTES_PER_WORD = 128  # of a spike's or a candidate's value, with its index, while it is sorted


class _Plan(NamedTuple):
    """The levels above which terms are spikes, and the cost model that chose them."""

    levels: list[float]  # for each operand, or one for a square
    costs: Costs


class Spikes(Path[Product, Context, Result]):
    """Multiplies only the spikes to name the candidate entries, and sums the noise only at those.

    It applies to floats with a threshold and no `rtol`, under any method but `fft`, which would transform the
    span either way. It wins where few terms stand above the noise.
    """

    name, job_types, methods, setup = "spikes", (Product,), EVERY_METHOD - {"fft"}, "spikes_call"

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        """Return the cost of reading the operands, which is refined by choosing where to split them.

        Decline unless the product is of floats, is not empty, and has a threshold and no `rtol`. Decline too
        if samples of long operands show that their typical values alone reach the threshold.
        """
        accuracy = job.request.accuracy
        if job.dtype.kind == "i" or not accuracy.threshold or accuracy.rtol or not job.sizes.pairs:
            return Declined("it needs floats, a threshold and no rtol")
        if job.sizes.terms >= LEAST_SAMPLED and _estimate_noise_product(job, context) > accuracy.threshold:
            return Declined("the typical values alone reach the threshold")
        work = {"spikes_call": 1, "spikes_term": job.sizes.terms, **preparing_work(0, job.sizes.terms)}
        return Estimate(work, refine=lambda: self._choose_levels(job, context))

    def _choose_levels(self, job: Product, context: Context) -> Estimate | Declined:
        """Sample the operands, and estimate the work at the best magnitudes above which terms are spikes.

        Decline if an operand is zero, badly scaled or has rounded integers, if the tolerance has no room for
        this path's roundings, or if no magnitudes keep the noise below the threshold.
        """
        x, y = readings_of(job, context)
        accuracy = job.request.accuracy
        if not may_split_noise(x, y, job.dtype, accuracy):
            return Declined("the tolerance has no room for its roundings")
        assert accuracy.threshold
        assert accuracy.target
        costs = _cost_model(job, context, x, y)
        transfer = Transfer(context.backend)
        is_square = y is x
        with context.stage("plan"):
            sides = [(x, y)] if is_square else [(x, y), (y, x)]
            queued = [
                queue_profile(transfer, own, harmless_level(own, other, job.dtype, accuracy.target))
                for own, other in sides
            ]
            profiles = [profile() for profile in queued]
            best = choose_levels(
                profiles[0], profiles[-1], costs, float(accuracy.threshold), float(accuracy.target)
            )
        if isinstance(best, Declined):
            return best
        levels = [best.a] if is_square else [best.a, best.b]
        spikes = sum(
            profile.spikes[np.searchsorted(profile.levels, level)]
            for profile, level in zip(profiles, levels, strict=True)
        )
        # Far fewer candidates may reach the threshold than could, and the path can give up if not.
        work = min(
            combined(best.spike_work, best.noise_work),
            scaled(best.spike_work, 1 / SHARE_FOR_SPIKES),
            key=context.machine.nanoseconds,
        )
        # The estimate may have missed the spikes by half.
        return Estimate(work, _peak_bytes(job, 2 * spikes), plan=_Plan(levels, costs))

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        """Multiply the spikes to name the candidate entries, and add the noise's share to each of those.

        Raise `GaveUp` if the noise is higher than its sample showed, or if the candidates do not fit or would
        take longer than another path.
        """
        levels, costs = chosen.estimate.plan
        for_job = context_for(job, context)
        floor = _split_at(job, context, levels)
        if not floor.is_sound:
            raise GaveUp("the noise is higher than its sample showed")
        m, n = floor.a.spikes.size, floor.b.spikes.size
        per_candidate = context.machine.nanoseconds(costs.candidate_work(m, n, floor.sums_all))

        def is_affordable(count: int) -> bool:
            """Return whether `count` candidates fit in memory, and take less time than any other path."""
            size = _peak_bytes(job, m + n + count)
            return context.budget(size) >= size and chosen.affords(count * per_candidate)

        side = context.aside()
        found = _find_candidates(job, side, floor, for_job.failure_bits, is_affordable) if m and n else []
        log.info("%d by %d spikes over a floor name %d candidates", m, n, sum(x.terms.size for x in found))
        context.record.absorb(side.record)
        with context.stage("noise"):
            nothing = Piece(no_terms(context.backend, parts_of(job), is_float=True), 0)
            found = [floor.finish(context.backend, piece) for piece in found or [nothing]]
        for_job.advance(1)
        return assemble_result(job, context, [stream_of(found)], 0.0)


def _estimate_noise_product(job: Product, context: Context) -> float:
    """Estimate from below how far the noise can move an entry, from each operand's lower quartile.

    Return 0 if an operand holds integers.
    """
    if not (job.a.rows.terms.is_float and job.b.rows.terms.is_float):
        return 0.0
    shorter: int = job.sizes.shorter
    x, y = (float(np.sort(sample)[len(sample) // 4]) for sample in samples_of(job, context))
    return x * y * shorter


def _peak_bytes(job: Product, terms: float) -> float:
    """Return the memory for a flag for each value of the operands, and `terms` spikes and candidates.

    It is doubled, as the spikes' product has the other half of the memory.
    """
    return 2 * (int(job.sizes.terms) + terms * parts_of(job) * _BYTES_PER_WORD)


def _cost_model(job: Product, context: Context, x: MeasuredFloats, y: MeasuredFloats) -> Costs:
    """Return the model that prices the job, with operands `x` and `y`, for any numbers of spikes."""
    span = 1 + sum(last - first for first, last in (x.ends(), y.ends()))
    window = job.request.window
    return Costs(
        context.machine,
        job.method,
        span=float(span),
        width=float(min(span, window[1] - window[0]) if window else span),
        sizes=(len(x.values), len(y.values)),
        are_dense=(x.indices is None, y.indices is None),
        products=x.values.shape[1] * y.values.shape[1],
    )


def _split_at(job: Product, context: Context, levels: list[float]) -> NoiseFloor:
    """Split each operand into spikes, which exceed its level, and noise. A square has one level.

    The result holds both parts and their norms. Its `is_sound` says whether the noise is low enough to go on.
    """
    x, y = readings_of(job, context)
    accuracy = job.request.accuracy
    transfer = Transfer(context.backend)
    assert accuracy.threshold
    assert accuracy.target
    with context.stage("prepare"):
        # Each step is queued for both operands before either is awaited.
        splitting = [queue_split(transfer, z, level) for z, level in zip((x, y), levels, strict=False)]
        measuring = [wait_for_spikes() for wait_for_spikes in splitting]
        splits = [wait_for_norms() for wait_for_norms in measuring]
    scale = x.norms.l2 * y.norms.l2
    is_hashed = job.method not in ("auto", "direct")
    return NoiseFloor(
        splits[0], splits[-1], job.dtype, accuracy.threshold, accuracy.target, accuracy, scale, is_hashed
    )


def _find_candidates(
    job: Product, side: Context, floor: NoiseFloor, failure_bits: float, is_affordable: Callable[[int], bool]
) -> list[Piece]:
    """Return, in pieces, the entries of the spikes' product that the noise could lift to the threshold.

    The product runs in the context `side`. Raise `GaveUp` if it does not fit, or once `is_affordable` refuses
    the number of entries so far.
    """
    a, b, accuracy = floor.candidate_product(side.backend)
    found, count = [], 0
    request = job.request._replace(accuracy=accuracy, failure_bits=failure_bits, is_step=True)
    naming = Product(a=a, b=b, request=request, ruled_out=frozenset({Spikes.name}))
    try:
        with closing(multiply_in_pieces(side, naming)) as stream:
            for piece in stream:
                count += piece.terms.size
                if not is_affordable(count):
                    raise GaveUp("the spikes name too many candidates")
                found.append(piece)
    except MemoryError:
        raise GaveUp("the product of the spikes does not fit") from None
    return found
