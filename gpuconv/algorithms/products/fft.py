"""Rows with or without gaps, by the host's own transform. Integers go as digits that round exactly."""

import math

from ...backends.spec.row_products import FFT
from ...dispatch.context import Context
from ...dispatch.path import AS_ASKED, Declined, ErrorBound, Work
from ...dispatch.prices import CACHED_FFT_ENTRIES, FFT_ENTRIES_FOR_ACCURACY, FFT_SETUP_ENTRIES
from ...dispatch.product import Product
from ...numbers.bounds import float_fft_error
from ...ops.rows import Column, operations
from .launch import Layout
from .row_kernel import KINDS, RowKernel, parts_of

_PLANES = {"i": 14, "f": 2, "c": 4}  # of real length, at most
_LEAST_ERROR = ErrorBound(float_fft_error(2), math.inf)  # of the shortest transform


def _transformed_entries(job: Product) -> Column:
    span, is_integer = job.sizes.span, job.dtype.kind == "i"
    cached = CACHED_FFT_ENTRIES / (4 if is_integer else 1)  # as digits take more planes
    extra = FFT_SETUP_ENTRIES if is_integer or type(span) is not int else FFT_ENTRIES_FOR_ACCURACY
    return (span + extra) * operations(span)[0](1 + span / cached, 2)


class RowFft(RowKernel):
    """For sums of integers that fit one word, or that are reduced by a modulus."""

    name, algorithm = "fft", FFT
    declined = Declined("it needs the cpu backend, and a tolerance that bears a transform")
    methods = frozenset({"auto", "fft"})

    def takes(self, job: Product, context: Context) -> Column:
        return context.backend.name == "cpu" and job.request.may_transform

    def work(self, job: Product) -> Work:
        return {f"{KINDS[job.dtype.kind]}_fft_entry": _transformed_entries(job)}

    def error(self, job: Product) -> ErrorBound:
        return AS_ASKED if job.dtype.kind == "i" else _LEAST_ERROR

    def lay_out(self, job: Product) -> Layout:
        """The scratch holds planes of up to 4/3 their least length, and the operands with their zeros."""
        span = job.sizes.span + 1
        planes = _PLANES[job.dtype.kind] * (3 * span // 2 + 128)
        scratch = planes + (span > job.sizes.terms) * (span + 16) * parts_of(job)
        return super().lay_out(job)._replace(scratch=scratch)

    def ruled_out_with_it(self, job: Product) -> frozenset[str]:
        """Sums of floats are more accurate than a transform, and may yet do."""
        return super().ruled_out_with_it(job) if job.dtype.kind == "i" else frozenset()


class WideRowFft(RowFft):
    """For sums of integers that fill two words. It costs more, and so runs once the other has given up."""

    name = "wide-fft"
    declined = Declined("it needs the cpu backend, and integers without a modulus")

    def takes(self, job: Product, context: Context) -> Column:
        return context.backend.name == "cpu" and job.dtype.kind == "i" and not job.request.modulus

    def work(self, job: Product) -> Work:
        return {"wide_fft_entry": _transformed_entries(job)}

    def lay_out(self, job: Product) -> Layout:
        return super().lay_out(job)._replace(words=2)
