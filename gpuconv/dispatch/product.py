"""The job of most paths: the product of two vectors, or of two batches row by row.

`multiply` is where the public functions, the steps of a chain and the tiles of an array enter the
dispatcher.
"""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ..errors import in_bytes
from ..numbers.accuracy import DEFAULT_RELATIVE_ATOL
from ..numbers.base import Piece
from ..numbers.operand import Operand, result_type
from ..ops.rows import Column, Extents, Rows, Table, joined, min_max_where, to_csr
from ..ops.terms import INDEX_LIMIT, bytes_of, no_terms
from .context import Context
from .memory import Memory
from .path import ErrorBound, Job, Part, RowsJob
from .request import ERROR_COLUMNS, RELATIVE, Request, Result
from .select import dispatch
from .select_by_row import dispatch_by_row

_SAMPLED_ROWS, _BYTES_PER_TERM = 3, 16
_LONGEST = 1 << 48  # of spans, beyond which their sizes in words could overflow
_DEFAULT_TOLERANCE = ErrorBound(0.99 * float(DEFAULT_RELATIVE_ATOL), math.inf)


class Sizes(NamedTuple):
    """The sizes of a product that follow from its operands' extents alone, with no value read.

    Each field is an int for a single product, and else an array with an entry for each row.
    """

    pairs: Column
    terms: Column  # in both operands
    shorter: Column  # terms in the shorter operand
    low: Column  # the whole product lies in [low, high)
    high: Column
    kept_low: Column  # and the part of it that is wanted in [kept_low, kept_high)
    kept_high: Column
    span: Column  # of the whole, cut off where no memory could hold it
    is_dense: Column  # both operands are, or one is empty
    is_in_range: Column  # every index of the whole is a valid one; if not, the ranges above are empty

    @property
    def has_gaps(self) -> Column:
        """Whether an operand lacks a value for some index within its range, and neither is empty."""
        return self.is_dense ^ True  # as `~` is no negation for a Python bool


def sizes_of(a: Extents, b: Extents, window: tuple[Column, Column] | None) -> Sizes:
    """Return the sizes of the product of rows with these extents, of which only the window is wanted."""
    least, most, choose = min_max_where(a.size)
    pairs = a.size * b.size
    low, high = a.first + b.first, a.last + b.last + 1
    is_in_range = (low > -INDEX_LIMIT) & (high <= INDEX_LIMIT)
    low, high = low * is_in_range, choose(pairs > 0, high, low) * is_in_range
    kept_low, kept_high = low, high
    if window:
        kept_low = least(most(window[0], low), high)
        kept_high = most(least(window[1], high), kept_low)
    span = least(high - low, _LONGEST)
    is_dense = a.is_dense & b.is_dense | (pairs == 0)
    shorter = least(a.size, b.size)
    return Sizes(pairs, a.size + b.size, shorter, low, high, kept_low, kept_high, span, is_dense, is_in_range)


@dataclass(frozen=True, kw_only=True)
class Product(Job):
    """The product of two single vectors that are on the context's backend.

    A path returns a `Result` on `context.result_backend(request)`.
    """

    a: Operand
    b: Operand
    dtype: np.dtype[np.generic] = field(init=False)  # of the result
    sizes: Sizes = field(init=False)

    def __post_init__(self) -> None:
        a, b = self.a, self.b
        sizes = sizes_of(a.rows.extents, b.rows.extents, self.request.window)
        vars(self).update(dtype=result_type(a, b), sizes=sizes)  # as the job is frozen

    @property
    def tolerance(self) -> ErrorBound:
        """Return the largest relative errors that the request allows a path.

        `atol` and a threshold set no such limit here: they can be compared only once the norms are read.
        """
        request, accuracy = self.request, self.request.accuracy
        if request.tolerances is not None:
            relative = request.tolerances[:, RELATIVE]
            return ErrorBound(math.inf, relative.item() if len(relative) == 1 else relative)
        if not (accuracy.atol or accuracy.threshold or accuracy.rtol):
            return _DEFAULT_TOLERANCE
        of_norms = math.inf if accuracy.atol or accuracy.threshold else _DEFAULT_TOLERANCE.of_norms
        return ErrorBound(of_norms, float(accuracy.rtol) / 4 if accuracy.rtol else math.inf)

    @property
    def real_products(self) -> int:
        """Return how many products of reals one product of its values takes."""
        return (1 + (self.a.dtype.kind == "c")) * (1 + (self.b.dtype.kind == "c"))

    @property
    def count(self) -> int:
        """The number of rows."""
        return self.a.rows.number


@dataclass(frozen=True, kw_only=True)
class ProductRows(Product, RowsJob):
    """The products of two batches with equally many rows. Each `Part` that a path yields holds a `Result`."""

    def pick(self, numbers: Table, parts: int) -> Self:
        """Return the job of the rows with these numbers, which may have 1 / `parts` of the chance of
        error.
        """
        request = self.request.pick(numbers, parts, len(numbers) / self.count)
        a, b = self.a.pick(numbers), self.b.pick(numbers)
        return replace(self, a=a, b=b, request=request, names=self.names[numbers], memo={})


def multiply(context: Context, a: Operand, b: Operand, request: Request, first_name: int = 0) -> Result:
    """Return the product of two operands on the context's backend, by the paths that the dispatcher picks.

    If either is a batch, so is the result, and a single vector serves every row. Errors number the rows
    from `first_name`.
    """
    if a.rows.is_single and b.rows.is_single:
        products: Result = dispatch(Product(a=a, b=b, request=request), context)
        return products
    count = b.rows.number if a.rows.is_single else a.rows.number
    a, b = (_repeated_as_batch(batch, count) for batch in (a, b))
    job = ProductRows(a=a, b=b, request=request, names=first_name + np.arange(count))
    _require_room_for_the_result(context, job)
    with closing(dispatch_by_row(job, context)) as parts:
        found, size = [], 0
        for part in parts:
            found.append(part)
            size += bytes_of(part.products.rows.terms)
            request.require_room(size)
    return _in_row_order(context, job, found)


def _in_row_order(context: Context, job: ProductRows, parts: list[Part]) -> Result:
    """Join the results that the paths gave for their rows into one, in the order of the job's rows."""
    backend, kind = context.result_backend(job.request), job.dtype.kind
    if not parts:
        nothing = no_terms(backend, words=2 if kind == "c" else 1, is_float=kind != "i")
        return Result(
            Rows(nothing, job.a.rows.extents), None if kind == "i" else np.zeros((0, ERROR_COLUMNS))
        )
    if len(parts) == 1 and np.array_equal(parts[0].names, job.names):
        return Result(parts[0].products.rows.repeated(1), parts[0].products.errors)
    with context.stage("finish"):
        order = np.argsort(np.concatenate([part.names for part in parts]), kind="stable")
        rows = joined(backend, [part.products.rows for part in parts]).pick(order)
    errors = [part.products.errors for part in parts if part.products.errors is not None]
    return Result(rows, np.concatenate(errors)[order] if errors else None)


def _require_room_for_the_result(context: Context, job: ProductRows) -> None:
    """Raise `MemoryError` if the result of a batch cannot fit in memory.

    If the most terms that it can have do not fit, a few rows are multiplied to see how many it really has.
    """
    sizes, result_backend = job.sizes, context.result_backend(job.request)
    most_terms = np.minimum(sizes.pairs, sizes.kept_high - sizes.kept_low).astype(float)
    memory = (
        context.memory if result_backend.device == context.backend.device else Memory(result_backend, None)
    )
    if job.count <= _SAMPLED_ROWS or memory.has_free(_BYTES_PER_TERM * most_terms.sum()):
        return
    # Each sampled row stands for an equal share of that bound.
    places = (np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS * most_terms.sum()
    side, bytes_per_term = context.aside(), []
    for row in np.searchsorted(np.cumsum(most_terms), places):
        one = job.pick(np.array([row]), 1)
        (part,) = dispatch_by_row(one, side)
        terms, extents = part.products.rows
        words = terms.words if np.all(extents.is_dense) else terms.words + 1  # with the index
        bytes_per_term.append(8.0 * words * np.sum(extents.size) / most_terms[row])
    size = float(np.mean(bytes_per_term) * most_terms.sum())
    if not memory.has_free(size):
        raise MemoryError(
            f"the {job.count:,} rows of the result need about {in_bytes(size)}, but {in_bytes(memory.free)} "
            "are free. Use a window, or pass fewer rows at a time"
        )


def _repeated_as_batch(batch: Operand, count: int) -> Operand:
    """Return a single vector as a batch of `count` equal rows that share its arrays, and a batch as it is."""
    if not batch.rows.is_single:
        return batch
    remainders = batch.remainders and dict.fromkeys(range(count), batch.remainders[0])
    return batch._replace(rows=batch.rows.repeated(count), remainders=remainders)


def multiply_in_pieces(context: Context, job: Product) -> Generator[Piece, None, None]:
    """Return the product as a stream of checked pieces that share no index, on the result's backend.

    Work that cannot fit, and bad values, are refused by this call. A path that makes pieces does so on
    demand.
    """
    in_pieces = replace(job, request=job.request._replace(in_pieces=True))
    products: Result = dispatch(in_pieces, context)
    if products.rest is not None:
        return products.rest
    with context.stage("finish"):
        terms = to_csr(context.result_backend(job.request), products.rows)[0]
    return stream_of([Piece(terms, products.error_bound)])


def stream_of(pieces: list[Piece]) -> Generator[Piece, None, None]:
    """Yield the pieces of a list, and remove each from it, so that its memory is freed after use."""
    while pieces:
        yield pieces.pop(0)
