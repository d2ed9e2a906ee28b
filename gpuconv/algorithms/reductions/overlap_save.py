"""The path `overlap-save`: a long product of dense floats, as a batch of segments for the row kernel."""

from typing import NamedTuple

import numpy as np

from ...backends.spec.row_products import FFT
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, GaveUp, Path, combined, scaled
from ...dispatch.product import Product, ProductRows
from ...dispatch.request import ABSOLUTE, Result
from ...dispatch.select import select
from ...numbers.operand import Operand
from ...ops.rows import Column, Extents, Rows, Table, min_max_where, survey_rows
from ..products.launch import ROW_KERNEL_PATHS
from ..products.row_kernel import BYTES_PER_ROW, FIXED_BYTES, RowKernel, obstacle, parts_of

_GRANULE = 1024  # entries; a segment that is summed has a multiple of these, up to 16
_PAIRS_PER_SEGMENT = 1 << 19
_LEAST_TRANSFORM = 1 << 14  # entries; that many still stay in cache
_SEGMENTS_PER_FILTER = 12  # a segment's transform is so many times as long as the shorter operand, or more


class _Segments(NamedTuple):
    """The plan: the row kernel's path that multiplies the segments, and their length."""

    path: RowKernel
    length: int  # entries of the result in each


def _transformed_length(shorter: int) -> int:
    """Return the entries of the result in a segment that is transformed, for a filter of `shorter` terms."""
    return max(1 << (_SEGMENTS_PER_FILTER * shorter).bit_length(), _LEAST_TRANSFORM) - 2 * shorter


def _summed_length(shorter: int) -> int:
    """Return the entries of the result in a segment that is summed, for a filter of `shorter` terms."""
    return max(min(_PAIRS_PER_SEGMENT // shorter, 16 * _GRANULE) // _GRANULE, 1) * _GRANULE


def _stretches_reaching(operand: Operand, other: Operand, low: Column, high: Column) -> Operand:
    """Return views of the terms of a dense operand whose products with `other` can fall in [low, high).

    If `low` and `high` are arrays, the result has a row for each of those windows.
    """
    minimum, maximum, _ = min_max_where(low)
    own, partner = operand.rows.extents, other.rows.extents
    first = maximum(low - partner.last, own.first)
    last = minimum(high - 1 - partner.first, own.last)
    extents = Extents(own.begin + first - own.first, last - first + 1, first, last)
    return operand._replace(rows=Rows(operand.rows.terms, extents))


class OverlapSave(Path[Product, Context, Result]):
    """Cuts the result into segments, and computes them as the rows of one launch of the row kernel.

    It applies to two dense rows of floats whose result is longer than one segment. It wins for a long signal
    and a shorter filter, as segments run in parallel and their transforms stay in cache.
    """

    name, job_types, setup = "overlap-save", (Product,), "segments_call"
    methods = frozenset({"auto", "direct", "fft"})
    is_counted = True

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        """Estimate the work of all segments from that of one.

        Decline unless the operands are dense floats that the row kernel can take, and the wanted part of the
        result is longer than one segment.
        """
        sizes = job.sizes
        if job.dtype.kind == "i" or not (sizes.is_dense and sizes.pairs):
            return Declined("it needs two dense rows of floats")
        if reason := obstacle(job, context):
            return Declined(reason)
        width = sizes.kept_high - sizes.kept_low
        if width <= _summed_length(sizes.shorter):
            return Declined("the result is a single segment")
        if width > _transformed_length(sizes.shorter):
            return self._estimate_from_one_segment(job, context, width)
        # The result is too short to be transformed in several segments, so hope only for summed ones.
        least_work = {
            "segments_call": 1,
            "real_schoolbook_pair": width * sizes.shorter / 2 / context.machine.rows_at_once(width),
        }
        return Estimate(least_work, refine=lambda: self._estimate_from_one_segment(job, context, width))

    def _estimate_from_one_segment(self, job: Product, context: Context, width: int) -> Estimate | Declined:
        """Return the estimate for a result of `width` entries, scaled up from its middle segment.

        The dispatcher chooses the row kernel's algorithm for that segment, and all others take the same. The
        plan is that algorithm's path and the segments' length. Decline if no algorithm takes the segment.
        """
        sizes = job.sizes
        length = min(_transformed_length(sizes.shorter), width)
        low = sizes.kept_low + (width - length) // 2
        others = context.machine.table.by_name.keys() - ROW_KERNEL_PATHS | {self.name}
        segment = Product(
            a=_stretches_reaching(job.a, job.b, low, low + length),
            b=_stretches_reaching(job.b, job.a, low, low + length),
            request=job.request._replace(window=(low, low + length)),
            ruled_out=job.ruled_out | others,
        )
        choice = select(segment, context)
        if isinstance(choice, Declined):
            return Declined("the row kernel takes no segment")
        assert isinstance(choice.path, RowKernel)
        segments = _Segments(
            choice.path, length if choice.path.algorithm == FFT else _summed_length(sizes.shorter)
        )
        count = -(-width // segments.length)
        at_once = context.machine.rows_at_once(count)
        segment_work = {"row": 1, "row_term": segment.sizes.terms, **choice.path.work(segment)}
        work = combined({"segments_call": 1}, scaled(segment_work, width / length / at_once))
        scratch = 8 * choice.estimate.plan.scratch * min(count, context.backend.workers)
        memory = FIXED_BYTES + 8 * (1 + parts_of(job)) * width + BYTES_PER_ROW * count + scratch
        return Estimate(work, memory, choice.estimate.error, segments)

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        """Multiply all segments in one launch, and join them into one dense row.

        Raise `GaveUp` if the kernel leaves any undone, or if an operand has a value that is not finite.
        """
        path, length = chosen.estimate.plan
        sizes = job.sizes
        lows = np.arange(sizes.kept_low, sizes.kept_high, length)
        window = lows, np.append(lows[1:], sizes.kept_high)
        a, b = _stretches_reaching(job.a, job.b, *window), _stretches_reaching(job.b, job.a, *window)
        _require_finite(context, job.a, a.rows.extents)
        _require_finite(context, job.b, b.rows.extents)
        request = job.request._replace(window=window)
        segments = ProductRows(a=a, b=b, request=request, names=np.arange(len(lows)))
        (terms, extents), errors, _ = path.launch(segments, context)
        if (extents.size < 0).any():
            raise path.failure(segments, extents.size)
        context.record.paths.add(path.name)
        context.for_request(job.request).advance(1)
        whole = Result(Rows(terms, _joined_extents(extents)), _joined_errors(errors))
        return context.handed_over(whole, job.request)


def _joined_extents(segments: Extents) -> Extents:
    """Return the position, size, and first and last index of the dense row that the segments make up.

    Their results lie side by side in one array, with zeros where their terms were trimmed. If all are empty,
    so is the row.
    """
    begins, sizes, firsts, lasts = (column[segments.size > 0].tolist() for column in segments)
    if not sizes:
        return Extents(0, 0, 0, -1)
    return Extents(begins[0], lasts[-1] - firsts[0] + 1, firsts[0], lasts[-1])


def _joined_errors(errors: Table) -> Table:
    """Return the table of errors, of one row, for the whole result from that of its segments.

    Of the bounds on one entry (bound, relative, absolute) the greatest holds. The norms (l2, l1) add up.
    """
    of_entries, of_norms = errors[:, : ABSOLUTE + 1], errors[:, ABSOLUTE + 1 :]
    return np.concatenate([of_entries.max(axis=0), of_norms.sum(axis=0)])[None]


def _require_finite(context: Context, operand: Operand, segments: Extents) -> None:
    """Raise `GaveUp` if the segments leave some of the operand unread, and it has a NaN or an infinity.

    The kernel sees only the stretches that reach the window, and a bad value elsewhere must still be refused.
    """
    whole = operand.rows.extents
    is_all_read = segments.first[0] == whole.first and segments.last[-1] == whole.last
    if is_all_read or not operand.rows.terms.is_float:
        return
    if np.isnan(survey_rows(context.backend, operand.rows).l1[0]):
        raise GaveUp("a value is not finite", ROW_KERNEL_PATHS)
