"""A long product of dense floats, as a batch of segments of its result for the row kernel."""

from typing import NamedTuple

import numpy as np

from ...backends.spec.row_products import FFT
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, GaveUp, Path, combined, scaled
from ...dispatch.product import Product, ProductRows
from ...dispatch.request import Result
from ...dispatch.select import select
from ...numbers.operand import Operand
from ...ops.rows import Column, Extents, Rows, operations, survey_rows
from ..products.launch import ROW_KERNEL_PATHS
from ..products.row_kernel import BYTES_PER_ROW, FIXED_BYTES, RowKernel, obstacle, parts_of

_GRANULE = 1024  # entries; a segment that is summed has a multiple of these, up to 16
_PAIRS_PER_SEGMENT = 1 << 19
_LEAST_TRANSFORM = 1 << 14  # entries; that many still stay in cache
_SEGMENTS_PER_FILTER = 12  # a segment's transform is so many times as long as the shorter operand, or more


class _Segments(NamedTuple):
    path: RowKernel
    length: int  # entries of the result in each


def _transformed_length(shorter: int) -> int:
    return max(1 << (_SEGMENTS_PER_FILTER * shorter).bit_length(), _LEAST_TRANSFORM) - 2 * shorter


def _summed_length(shorter: int) -> int:
    return max(min(_PAIRS_PER_SEGMENT // shorter, 16 * _GRANULE) // _GRANULE, 1) * _GRANULE


def _reaching(x: Operand, other: Operand, low: Column, high: Column) -> Operand:
    """Return the stretches of a dense row that the other can bring into each window."""
    (least, most, _), own, partner = operations(low), x.rows.extents, other.rows.extents
    first, last = most(low - partner.last, own.first), least(high - 1 - partner.first, own.last)
    extents = Extents(own.begin + first - own.first, last - first + 1, first, last)
    return x._replace(rows=Rows(x.rows.terms, extents))


class OverlapSave(Path[Product, Context, Result]):
    name, job_types, setup = "overlap-save", (Product,), "segments_call"
    methods = frozenset({"auto", "direct", "fft"})
    is_counted = True

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        sizes = job.sizes
        if job.dtype.kind == "i" or not (sizes.is_dense and sizes.pairs):
            return Declined("it needs two dense rows of floats")
        if reason := obstacle(job, context):
            return Declined(reason)
        width = sizes.kept_high - sizes.kept_low
        if width <= _summed_length(sizes.shorter):
            return Declined("the result is a single segment")
        if width > _transformed_length(sizes.shorter):
            return self._by_one_segment(job, context, width)
        least = {
            "segments_call": 1,
            "real_schoolbook_pair": width * sizes.shorter / 2 / context.machine.rows_at_once(width),
        }
        return Estimate(
            least, refine=lambda: self._by_one_segment(job, context, width)
        )  # as segments must be summed

    def _by_one_segment(self, job: Product, context: Context, width: int) -> Estimate | Declined:
        """Return the estimate for which one segment from the middle stands for all."""
        sizes = job.sizes
        length = min(_transformed_length(sizes.shorter), width)
        low = sizes.kept_low + (width - length) // 2
        others = context.machine.table.by_name.keys() - ROW_KERNEL_PATHS | {self.name}
        segment = Product(
            a=_reaching(job.a, job.b, low, low + length),
            b=_reaching(job.b, job.a, low, low + length),
            request=job.request._replace(window=(low, low + length)),
            ruled_out=job.ruled_out | others,
        )
        if isinstance(choice := select(segment, context), Declined):
            return Declined("the row kernel takes no segment")
        assert isinstance(choice.path, RowKernel)
        segments = _Segments(
            choice.path, length if choice.path.algorithm == FFT else _summed_length(sizes.shorter)
        )
        count = -(-width // segments.length)
        at_once = context.machine.rows_at_once(count)
        work = combined(
            {"segments_call": 1},
            scaled(
                {"row": 1, "row_term": segment.sizes.terms, **choice.path.work(segment)},
                width / length / at_once,
            ),
        )
        scratch = 8 * choice.estimate.plan.scratch * min(count, context.backend.workers)
        memory = FIXED_BYTES + 8 * (1 + parts_of(job)) * width + BYTES_PER_ROW * count + scratch
        return Estimate(work, memory, choice.estimate.error, segments)

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        (path, length), sizes = chosen.estimate.plan, job.sizes
        lows = np.arange(sizes.kept_low, sizes.kept_high, length)
        window = lows, np.append(lows[1:], sizes.kept_high)
        a, b = _reaching(job.a, job.b, *window), _reaching(job.b, job.a, *window)
        _require_finite(context, job.a, a.rows.extents)
        _require_finite(context, job.b, b.rows.extents)
        request = job.request._replace(window=window)
        segments = ProductRows(a=a, b=b, request=request, names=np.arange(len(lows)))
        (terms, extents), errors, _ = path.launch(segments, context)
        if (extents.size < 0).any():
            raise path.failure(segments, extents.size)
        context.record.paths.add(path.name)
        context.for_request(job.request).advance(1)
        # The segments lie side by side, with zeros where their terms were trimmed.
        begin, size, first, last = (column[extents.size > 0].tolist() for column in extents)
        whole = (
            Extents(begin[0], last[-1] - first[0] + 1, first[0], last[-1]) if size else Extents(0, 0, 0, -1)
        )
        errors = np.concatenate([errors[:, :3].max(axis=0), errors[:, 3:].sum(axis=0)])
        return context.handed_over(Result(Rows(terms, whole), errors[None]), job.request)


def _require_finite(context: Context, operand: Operand, segments: Extents) -> None:
    """The kernel sees only the stretches that reach the window, and a NaN elsewhere must still be refused."""
    whole = operand.rows.extents
    is_read = segments.first[0] == whole.first and segments.last[-1] == whole.last
    if (
        not is_read
        and operand.rows.terms.is_float
        and np.isnan(survey_rows(context.backend, operand.rows).l1[0])
    ):
        raise GaveUp("a value is not finite", ROW_KERNEL_PATHS)
