"""The base class of the row kernel's paths, each of which is one algorithm to form a row's sums.

It estimates a job for the dispatcher, and runs it through `launch.launch_rows`. The kernel serves floats, and
integers whose values fit one word. Only it sees the operands' norms, so it may find that a row overflows or
misses its tolerance, and the path then gives up on that row.

Each size here is an int for a single product, which spares it NumPy, and an array for a batch.
"""

import math
from abc import abstractmethod
from collections.abc import Collection, Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from ...backends.spec.row_products import FAULTY, SCHOOLBOOK
from ...dispatch.context import Context
from ...dispatch.path import (
    AS_ASKED,
    Chosen,
    Declined,
    ErrorBound,
    Estimate,
    GaveUp,
    Part,
    Path,
    RowsPath,
    Work,
    scaled,
)
from ...dispatch.product import Product, ProductRows
from ...dispatch.request import Result
from ...numbers.bounds import summation_error
from ...ops.check import bits_per_round
from ...ops.limbs import narrowed
from ...ops.rows import Column, Rows, compacted, largest
from ...ops.terms import Terms
from .launch import PLAIN_PATHS, ROW_KERNEL_PATHS, SUMMING_PATHS, Layout, launch_rows

KINDS = {"i": "integer", "f": "real", "c": "complex"}  # as the units of work name them
FIXED_BYTES = 3 << 20  # threads' stacks, and the numpy backend's temporaries
BYTES_PER_ROW = 640  # of the tables that describe it
_LAUNCHES_IN_MEMORY = 4  # a launch's results are compacted and joined
_NANOSECONDS_PER_STEP = 2e8  # of the progress bar
_MOST_ROOM = 1 << 48  # terms; beyond these their bytes could overflow
_NUMPY_BYTES = 80  # of the numpy backend's temporaries, for each term, sum or pair
# More pairs would hold one thread for too long, while a plan uses all. Dense floats have overlap-save.
MOST_PAIRS = 1 << 27
_MOST_SPARSE_PAIRS = 1 << 24  # the algorithms for sparse rows see Ctrl-C only between rows


def parts_of(job: Product) -> int:
    """Return the number of words in one of the job's values: 2 if they are complex, and else 1."""
    return 2 if job.dtype.kind == "c" else 1


def formed_range(job: Product) -> tuple[Column, Column]:
    """Return the range [low, high) of the result's indices that the kernel sums.

    For floats that is the window. Integers are formed whole, so that their checksum covers them.
    """
    sizes = job.sizes
    return (sizes.low, sizes.high) if job.dtype.kind == "i" else (sizes.kept_low, sizes.kept_high)


def has_gaps_and_few_pairs(job: Product) -> Column:
    """Return which rows suit an algorithm for sparse operands.

    Those have an operand with gaps and at most 2^24 pairs, or are empty, which suits every algorithm.
    """
    sizes = job.sizes
    return job.remembered(
        "is sparse", lambda: (sizes.has_gaps & (sizes.pairs <= _MOST_SPARSE_PAIRS)) | (sizes.pairs == 0)
    )


def error_of_sums(job: Product, summands: Column) -> ErrorBound:
    """Bound the rounding error of entries that each sum `summands` products. It is 0 for integers.

    The same factor holds as a share of the product of the operands' 2-norms and, where nothing cancels, as a
    share of the entry itself.
    """
    if job.dtype.kind == "i":
        return AS_ASKED
    factor = summation_error(summands, is_complex=job.dtype.kind == "c")
    return ErrorBound(factor, factor)


def obstacle(job: Product, context: Context) -> str:
    """Return why the row kernel can take no row of this job, or an empty string if nothing bars it."""
    a, b, request = job.a, job.b, job.request
    if context.cluster:
        return "the work is for the cluster"
    is_integer = job.dtype.kind == "i"
    if is_integer:
        if a.rows.terms.words > 1 or b.rows.terms.words > 1 or (job.request.modulus or 0) >= 2**63:
            return "the integers are wider than a word"
        if context.backend.device is not None and request.failure_bits >= bits_per_round(1) - 2:
            return "on a GPU it has only one round of the final check"
    elif job.dtype.char == "e" or a.remainders or b.remainders:
        return "the values are float16, or integers that were rounded"
    threshold = request.accuracy.threshold
    if threshold and not 2.0**-900 < threshold < (2**62 if is_integer else 2.0**900):
        return "the threshold is out of its range"
    return ""


class RowKernel(Path[Product, Context, Result], RowsPath[Product, Context]):
    """A path that multiplies one product, or the rows of a batch, by one algorithm of the row kernel.

    A subclass says which rows it `takes`, their `work` and `error`, and how to `lay_out` their memory. This
    class makes estimates and launches of those. With one launch and no plan, its fixed cost is low.
    """

    job_types = (Product, ProductRows)
    methods = frozenset({"auto", "direct"})
    is_counted = True
    algorithm: ClassVar[int]  # its number in kernels/row_validators.cuh
    declined: ClassVar[Declined]  # for rows that `takes` leaves out, or whose indices are out of range

    @abstractmethod
    def takes(self, job: Product, context: Context) -> Column:
        """Return which rows this algorithm applies to."""

    @abstractmethod
    def work(self, job: Product) -> Work:
        """Return each row's work of forming the sums, in the units of dispatch/prices.py."""

    @abstractmethod
    def error(self, job: Product) -> ErrorBound:
        """Return this algorithm's bound on the relative error of each row's entries, from the sizes alone."""

    def lay_out(self, job: Product) -> Layout:
        """Return each row's ranges of indices to sum and to keep, and the memory that the kernel needs.

        By default the result is summed in a dense array over the first range, with no scratch.
        """
        low, high = formed_range(job)
        return Layout(
            low, high, job.sizes.kept_low, job.sizes.kept_high, self.algorithm, high - low, 0, parts_of(job)
        )

    def ruled_out_with_it(self, job: Product) -> frozenset[str]:
        """Return the names of the paths that cannot do better on a row that the kernel left undone.

        That is a row whose integers may overflow, or whose floats miss their tolerance.
        """
        if job.dtype.kind != "i":
            return PLAIN_PATHS if self.algorithm == SCHOOLBOOK else SUMMING_PATHS
        return SUMMING_PATHS if job.request.modulus else SUMMING_PATHS | {"fft"}

    def estimate(self, job: Product, context: Context) -> Estimate | Declined:
        """Count the work of the rows that the algorithm takes and whose indices are in range.

        Decline if there are none, or if the kernel cannot take the job. Memory and error are added by
        `refine`, and so only if this path leads on time.
        """
        is_taken = self.takes(job, context)
        if is_taken is False:
            return self.declined
        is_taken = is_taken & job.sizes.is_in_range
        if type(job) is Product:  # a single product, and not a batch
            if not is_taken:
                return self.declined
            work = self._all_work(job)
            return Estimate(work, refine=partial(self._refine_single, job, context, work))
        if not is_taken.any():
            return self.declined
        if reason := obstacle(job, context):
            return Declined(reason)
        work_in_parallel = scaled(self._all_work(job), 1 / context.machine.rows_at_once(job.count))
        work = work_in_parallel | {"rows_call": 1 / job.count}
        return Estimate(work, rows=is_taken, refine=partial(self._refine_batch, job, work))

    def _refine_batch(self, job: Product, work: Work) -> Estimate:
        """Return the full estimate for a batch: the given work, with each row's memory and error bound.

        Rows whose results are too large to address are left out.
        """
        layout = self._layout_of_rows(job)
        words = np.maximum((1.0 + layout.words) * layout.room + BYTES_PER_ROW / 8, layout.scratch)
        memory = FIXED_BYTES + 8 * _LAUNCHES_IN_MEMORY * words
        return Estimate(work, memory, self.error(job), rows=layout.room < _MOST_ROOM)

    def _layout_of_rows(self, job: Product) -> Layout:
        """Return `lay_out` for a batch, cached in the job. Empty rows get the schoolbook algorithm."""

        def lay_out() -> Layout:
            """Work out each row's ranges, memory and algorithm, on the first request for them."""
            return self.lay_out(job)._replace(
                algorithm=np.where(job.sizes.pairs > 0, self.algorithm, SCHOOLBOOK)
            )

        return job.remembered(self.name, lay_out)

    def _refine_single(self, job: Product, context: Context, work: Work) -> Estimate | Declined:
        """Return the full estimate for one product: the given work, with its memory and error bound.

        Its plan is the result of `lay_out`, with which `run` launches. Decline if the kernel cannot take the
        job.
        """
        if reason := obstacle(job, context):
            return Declined(reason)
        layout, sizes = self.lay_out(job), job.sizes
        memory = FIXED_BYTES + 8 * ((1 + layout.words) * layout.room + layout.scratch)
        if context.backend.name == "numpy":  # whose specification forms all of a row's sums or pairs at once
            memory += _NUMPY_BYTES * (sizes.terms + (layout.room if sizes.is_dense else sizes.pairs))
        return Estimate(work, memory, self.error(job), layout)

    def _all_work(self, job: Product) -> Work:
        """Return each row's whole work: the algorithm's, a fixed cost, and reading the operands' terms."""
        if type(job) is Product:
            return {"lone_row": 1, "row_term": job.sizes.terms, **self.work(job)}
        return job.remembered(
            f"{self.name} work", lambda: {"row": 1, "row_term": job.sizes.terms, **self.work(job)}
        )

    def launch(self, job: ProductRows, context: Context) -> Result:
        """Multiply a batch in one launch, and return the products, still on the backend.

        A row that the kernel left undone has a negative size.
        """
        total_work = {
            unit: float(amount.sum()) if type(amount) is np.ndarray else amount * job.count
            for unit, amount in self._all_work(job).items()
        }
        return launch_rows(context, job, self._layout_of_rows(job), context.machine.nanoseconds(total_work))

    def failure(self, job: Product, sizes: Collection[int]) -> GaveUp:
        """Return the `GaveUp` to raise for rows that the kernel left undone.

        `sizes` are the sizes that the kernel reported, whose negative values say why.
        """
        if FAULTY in sizes:
            return GaveUp("its sums failed their check", ROW_KERNEL_PATHS)
        reason = "the sums may overflow" if job.dtype.kind == "i" else "its bound misses the tolerance"
        return GaveUp(reason, self.ruled_out_with_it(job))

    def run(self, job: Product, chosen: Chosen, context: Context) -> Result:
        """Multiply a single product in one launch. Raise `GaveUp` if the kernel leaves it undone."""
        layout = chosen.estimate.plan
        products = launch_rows(
            context,
            job,
            layout if job.sizes.pairs else layout._replace(algorithm=SCHOOLBOOK),
            chosen.nanoseconds - context.machine.prices["lone_row"],
        )
        if products.rows.extents.size < 0:
            raise self.failure(job, [products.rows.extents.size])
        if context.progress:
            context.for_request(job.request).advance(1)
        if layout.words > parts_of(job):  # the sums were given two words, and may need only one
            (indices, values), extents = products.rows.alone()
            products = products._replace(
                rows=Rows(Terms(indices, narrowed(context.backend, values)), extents)
            )
        return context.handed_over(products, job.request)

    def run_rows(self, job: Product, context: Context) -> Iterator[Part]:
        """Yield the finished rows of each launch. Raise `GaveUp` at the end if any were left undone."""
        assert isinstance(job, ProductRows)
        undone_sizes = []
        for batch in self._split_into_launches(job, context):
            rows, errors, _ = self.launch(batch, context)
            names = batch.names
            is_done = rows.extents.size >= 0
            if not is_done.all():
                undone_sizes.append(rows.extents.size[~is_done])
                names, rows = names[is_done], rows.pick(is_done)
                errors = None if errors is None else errors[is_done]
            if not len(names):
                continue
            if 2 * rows.extents.size.sum() < len(rows.terms.values):  # most of the room is unused
                with context.stage("finish"):
                    rows = compacted(context.backend, rows)
            context.advance(batch.request.weight * len(names) / batch.count)
            yield Part(names, context.handed_over(Result(rows, errors), job.request))
        if undone_sizes:
            raise self.failure(job, np.concatenate(undone_sizes))

    def _split_into_launches(self, job: ProductRows, context: Context) -> Iterator[ProductRows]:
        """Yield the batch as jobs of consecutive rows, one for each launch.

        They are as few as fit in memory. With a progress bar, each also takes only about 0.2 seconds.
        """
        layout = self._layout_of_rows(job)
        result_bytes = 8.0 * (1 + layout.words) * layout.room.sum(dtype=float) + BYTES_PER_ROW * job.count
        wanted = _LAUNCHES_IN_MEMORY * (result_bytes + 8.0 * largest(layout.scratch))
        budget = context.budget(wanted + FIXED_BYTES) - FIXED_BYTES
        if budget >= wanted and not context.progress:
            yield job
            return
        # The whole part of a row's entry in `launches` is the number of its launch.
        bytes_so_far = np.cumsum(8.0 * (1 + layout.words) * layout.room + BYTES_PER_ROW)
        launches = bytes_so_far / max(budget / _LAUNCHES_IN_MEMORY + 1, 1)
        if context.progress:
            nanoseconds = context.machine.nanoseconds(self._all_work(job))
            launches += np.cumsum(nanoseconds) / _NANOSECONDS_PER_STEP
        if math.floor(launches[0]) == math.floor(launches[-1]):
            yield job
            return
        first_rows = np.flatnonzero(np.diff(np.floor(launches))) + 1
        for numbers in np.split(np.arange(job.count), first_rows):
            yield job.pick(numbers, 1)
