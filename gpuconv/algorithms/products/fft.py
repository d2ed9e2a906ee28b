"""The paths `fft` and `wide-fft`: the row kernel multiplies each row by the host's own FFT.

Integers are cut into digits so small that rounding the transform's output is exact.
"""

import math

from ...backends.spec.row_products import FFT
from ...dispatch.context import Context
from ...dispatch.path import AS_ASKED, Declined, ErrorBound, Work
from ...dispatch.prices import CACHED_FFT_ENTRIES, FFT_ENTRIES_FOR_ACCURACY, FFT_SETUP_ENTRIES
from ...dispatch.product import Product
from ...numbers.bounds import float_fft_error
from ...ops.rows import Column, min_max_where
from .launch import Layout
from .row_kernel import KINDS, RowKernel, parts_of

# The most planes (arrays of reals, as long as the transform) that a row needs, by the kind of its values.
_PLANES = {"i": 14, "f": 2, "c": 4}
_LEAST_ERROR = ErrorBound(float_fft_error(2), math.inf)  # of the shortest transform


def _transformed_entries(job: Product) -> Column:
    """Return the number of transform entries that each row is charged for.

    That is the result's span plus a fixed overhead, times up to 2 as the transform outgrows the cache.
    """
    span = job.sizes.span
    is_integer = job.dtype.kind == "i"
    is_batch = type(span) is not int
    cached = CACHED_FFT_ENTRIES / (4 if is_integer else 1)  # as digits take more planes
    overhead = FFT_SETUP_ENTRIES if is_integer or is_batch else FFT_ENTRIES_FOR_ACCURACY
    minimum, _, _ = min_max_where(span)
    return (span + overhead) * minimum(1 + span / cached, 2)


class RowFft(RowKernel):
    """Multiplies rows, with or without gaps, by a transform on the `cpu` backend.

    It serves floats whose tolerance allows a transform's error, and integers whose sums fit one word or are
    reduced by a modulus. Its cost follows the span and not the number of pairs, so it wins on long rows.
    """

    name, algorithm = "fft", FFT
    declined = Declined("it needs the cpu backend, and a tolerance that bears a transform")
    methods = frozenset({"auto", "fft"})

    def takes(self, job: Product, context: Context) -> Column:
        """Return which rows may be transformed: on `cpu`, those whose request allows a transform's error."""
        return context.backend.name == "cpu" and job.request.may_transform

    def work(self, job: Product) -> Work:
        """Count each row's transform entries, at the price for integers, reals or complex numbers."""
        return {f"{KINDS[job.dtype.kind]}_fft_entry": _transformed_entries(job)}

    def error(self, job: Product) -> ErrorBound:
        """Return the error of the shortest transform as a share of the 2-norms' product, or 0 for integers.

        That is the least that a row of floats can have, and the kernel tests each row's true bound. No bound
        relative to an entry's own size is claimed.
        """
        return AS_ASKED if job.dtype.kind == "i" else _LEAST_ERROR

    def lay_out(self, job: Product) -> Layout:
        """Return the usual ranges, with scratch for the FFT's arrays and dense copies of operands with gaps.

        Each array may be up to 4/3 of its least length.
        """
        span = job.sizes.span + 1
        planes = _PLANES[job.dtype.kind] * (3 * span // 2 + 128)
        has_gaps = span > job.sizes.terms  # a bool, or an array of them that serves as a mask
        scratch = planes + has_gaps * (span + 16) * parts_of(job)
        return super().lay_out(job)._replace(scratch=scratch)

    def ruled_out_with_it(self, job: Product) -> frozenset[str]:
        """Return the names of the paths that would fail on a row that this one left undone.

        For floats there are none, as sums are more accurate. For integers they are those of the base class.
        """
        return super().ruled_out_with_it(job) if job.dtype.kind == "i" else frozenset()


class WideRowFft(RowFft):
    """Multiplies rows of one-word integers by a transform on `cpu`, into sums of two words.

    It costs more than `RowFft`, so it runs once that has given up on sums that may overflow. It still spares
    a small product the cost of a plan.
    """

    name = "wide-fft"
    declined = Declined("it needs the cpu backend, and integers without a modulus")

    def takes(self, job: Product, context: Context) -> Column:
        """Return True, for all rows, if they are integers without a modulus and the backend is `cpu`."""
        return context.backend.name == "cpu" and job.dtype.kind == "i" and not job.request.modulus

    def work(self, job: Product) -> Work:
        """Count each row's transform entries, at the price for sums of two words."""
        return {"wide_fft_entry": _transformed_entries(job)}

    def lay_out(self, job: Product) -> Layout:
        """Return the layout of `RowFft`, with two words for each sum."""
        return super().lay_out(job)._replace(words=2)
