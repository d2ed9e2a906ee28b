"""The two random index maps, for products of tensors whose box has too many cells to number.

A random linear map still takes sums of points to sums of indices. The vectors are multiplied as usual, and a
pass over the pairs of terms then finds for each index a witness: a pair that gives its point. If it finds two
points that share an index, another map is drawn. docs/internals/polynomials.md explains the method.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from random import Random
from typing import NamedTuple

import numpy as np

from ...algorithms.chains.stepwise import multiply_stepwise
from ...algorithms.methods.peel import WEIGHT_BITS
from ...backends import Array, Backend, backend_at, host_options, spec
from ...containers.packed import Packed
from ...containers.vector import SparseVector, vector_from_stored
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, GaveUp, Path
from ...dispatch.record import log
from ...errors import AttemptFailed, RecoveryError
from ...execution.settings import Settings
from ...inputs.canonical import operand_of
from ...inputs.entries import to_device
from ...inputs.point_index import PointIndex
from ...numbers.accuracy import DEFAULT_ACCURACY
from ...numbers.operand import INT64, Operand
from ...ops.coordinates import pack
from ...ops.terms import gather, with_random_weights
from ...ops.witnesses import Keyed, Witnessed, count_pairs, find_witnesses
from ..vectors import convolve_operands
from .copies import merge_copies, with_wrapping
from .frame import Factor, Frame, Multiply, Numbering
from .wrapped import draw_wrapped_map

ATTEMPTS = 6  # maps that are drawn for one product, by both paths together
_ROOM = 1 << 61  # for the indices of a product
# Weights below R make two given points collide with probability 1 / R at most.
_LEAST_RANGE = 1 << 32
_PLAIN_ATTEMPTS = 2  # those among the attempts that `RandomMap` may make


def draw_plain_map(frame: Frame, bound: int, random: Random) -> tuple[list[Array], int]:
    """Draw a weight below `bound` for each axis, and return each factor's indices and the end of the window.

    The wanted terms of the product have indices from 0 up to that end. If it is cut off at a degree, the
    level of that degree is the leading digit of an index.
    """
    weights = [random.randrange(bound) for _ in frame.box.extents]
    # The number of indices in one level.
    pitch = sum(weight * (extent - 1) for weight, extent in zip(weights, frame.box.extents, strict=True)) + 1
    if frame.grading:
        weights = [level * pitch + x for level, x in zip(frame.grading.weights, weights, strict=True)]
    indices = [factor.weighed(weights, -factor.lowest * pitch) for factor in frame.factors]
    return indices, _count_levels(frame) * pitch


def _count_levels(frame: Frame) -> int:
    """Return the number of levels of total degree that are wanted, or 1 if the degree is not limited."""
    return frame.grading.slack + 1 if frame.grading else 1


def _weight_bound(frame: Frame) -> int:
    """Return the bound below which random weights keep every wanted index of the product below 2^61.

    It is 0 if the box leaves no room for any.
    """
    return _ROOM // (_count_levels(frame) * sum(frame.box.extents))


def _settings_for_an_attempt(job: Numbering, path: str) -> Settings:
    """Return the settings for the product under one random map, with its share of the chance of failure."""
    return job.settings_for(path).asking(failure_bits=job.settings.request.failure_bits + math.log2(ATTEMPTS))


def _first_without_collision(
    job: Numbering, attempts: int, attempt: Callable[[Random], Packed]
) -> Packed | None:
    """Call `attempt` until its map keeps all points apart, and return that product.

    Return None once the job has had `attempts` failures. They are counted in its memo, beside the random
    generator, so that the next path goes on from there. The product's report counts them as retries.
    """
    random = job.memo.setdefault("random", Random(job.settings.seed))
    job.memo.setdefault("failures", 0)
    while job.memo["failures"] < attempts:
        failures = job.memo["failures"]
        try:
            product = attempt(random)
        except AttemptFailed as failure:
            job.memo["failures"] += 1
            log.info("retry: index map %d of %d failed: %s", failures + 1, ATTEMPTS, str(failure))
            continue
        report = product.vector.report
        if failures and report:
            report = replace(report, retries=report.retries + failures)
            product = product._replace(vector=vector_from_stored(product.vector._stored(), None, report))
        return product
    return None


class RandomMap(Path[Numbering, Context, Packed]):
    """The path whose index is the sum of a point's steps times random weights.

    It serves boxes that are too large for Kronecker's substitution, if the coordinates leave room for weights
    of 32 bits. Unlike `ModularMap` it gives each point one index, so nothing is merged afterwards. It gives
    up after two maps that collide.
    """

    name, job_types = "random-map", (Numbering,)

    def estimate(self, job: Numbering, context: Context) -> Estimate | Declined:
        """Count the mapping of each term and a witness for each pair, but not the product of the vectors.

        Decline if the coordinates leave no room for weights of 32 bits.
        """
        if _weight_bound(job.frame) < _LEAST_RANGE:
            return Declined("the coordinates leave no room for random weights")
        return Estimate({"mapped_term": job.terms, "witness_pair": job.terms**2})

    def run(self, job: Numbering, chosen: Chosen, context: Context) -> Packed:
        """Multiply under random weights, and draw again on a collision. Raise `GaveUp` after two."""
        settings = _settings_for_an_attempt(job, self.name)

        def attempt(random: Random) -> Packed:
            """Draw a map and multiply under it. Raise `AttemptFailed` if two points collide."""
            indices, end = draw_plain_map(job.frame, _weight_bound(job.frame), random)
            return _multiply_under_map(job.frame, indices, end, job.multiply, settings)

        product = _first_without_collision(job, _PLAIN_ATTEMPTS, attempt)
        if product is None:
            raise GaveUp("each map sent two points to one index")
        return product


class ModularMap(Path[Numbering, Context, Packed]):
    """The path whose index is the sum of a point's steps times random weights, modulo a prime.

    It takes any product of tensors, and is the last resort, since a point may come out at several indices
    that must be added up on the host. It raises `RecoveryError` if every map collides.
    """

    name, job_types = "modular-map", (Numbering,)

    def estimate(self, job: Numbering, context: Context) -> Estimate:
        """Count the work of `RandomMap` and the merging of copies, so as to lose to it. Never decline."""
        return Estimate({"mapped_term": job.terms, "witness_pair": job.terms**2, "copied_pair": job.terms**2})

    def run(self, job: Numbering, chosen: Chosen, context: Context) -> Packed:
        """Multiply under random weights modulo a prime, and add up each point's copies.

        A collision draws another map. Raise `RecoveryError` once the job has had `ATTEMPTS` of them, and
        `RangeError` if the factors are too many to index.
        """
        settings = _settings_for_an_attempt(job, self.name)

        def attempt(random: Random) -> Packed:
            """Draw a map, multiply under it and add up the copies. Raise `AttemptFailed` on a collision."""
            wrapped = draw_wrapped_map(job.frame, _ROOM, random)
            multiply, for_copies = with_wrapping(wrapped, job.multiply, settings)
            product = _multiply_under_map(wrapped.frame, wrapped.indices, wrapped.end, multiply, for_copies)
            return merge_copies(product, wrapped, settings)

        product = _first_without_collision(job, ATTEMPTS, attempt)
        if product is None:
            raise RecoveryError(
                f"each of {ATTEMPTS} random index maps sent two points of this product to one index. "
                "Try another seed, or split an operand and add the products"
            )
        return product


class _Support(NamedTuple):
    """The points that a product of so many factors would have if nothing cancelled."""

    factors: int
    indices: Array  # increasing
    keyed: Callable[[Backend], Keyed]  # computes the key of the point at each index


def _multiply_under_map(
    frame: Frame, indices: list[Array], end: int, multiply: Multiply, settings: Settings
) -> Packed:
    """Multiply the factors as vectors with these indices, and prove that no two points shared an index.

    The proof repeats the chain on the factors' supports, below the index `end`, and so also finds the point
    of each index. The terms are left in the order of their indices, not of their points. Raise
    `AttemptFailed` on a collision.
    """
    leaves = list(map(_sorted_with_keys, frame.factors, indices))
    # A window makes the paths count pairs, which only pays if it leaves some out.
    settings = settings.asking(window=(0, end) if frame.grading else None)
    vector = multiply(list(map(Factor.at, frame.factors, indices)), settings)
    device = vector._device
    backend = backend_at(device)
    powers = [factor.power for factor in frame.factors]

    def leaf(factor: Factor, keyed: Keyed) -> _Support:
        """Return the support of one factor, on the device of the product."""
        here = Keyed(*(to_device(array, factor.points.vector.device, device) for array in keyed))
        return _Support(1, here.indices, lambda _: here)

    def times(x: _Support, y: _Support) -> _Support:
        """Return the support of a product of two supports, or raise `AttemptFailed` if points collide."""
        a, b = x.keyed(backend), y.keyed(backend)
        count = x.factors + y.factors
        # Unless terms cancelled or were dropped, the product itself has all the sums of the last step.
        known = vector.indices if count == sum(powers) else None
        if known is not None and len(known) == count_pairs(backend, a, b, end):
            # No two pairs share an index, so nothing is left to check, and the witnesses can wait.
            return _Support(
                count,
                known,
                lambda later: _sums_with_witnesses(later, known, a, b, end, settings).keyed(later),
            )
        found = _sums_with_witnesses(backend, known, a, b, end, settings)
        return _Support(count, found.indices, found.keyed)

    supports = list(map(leaf, frame.factors, leaves))
    with backend.session():
        support = multiply_stepwise(supports, powers, times, lambda x: len(x.indices))
    return Packed(vector, PointIndex(frame.box), partial(_keys_of, vector, support), host_options.get())


def _sorted_with_keys(factor: Factor, indices: Array) -> Keyed:
    """Return a factor's indices in increasing order, each with the key of its point in the box.

    Raise `AttemptFailed` if two of the factor's own points share an index.
    """
    backend = backend_at(factor.points.vector.device)
    with backend.session():
        order = backend.argsort(indices)
        keys = factor.of_kept(pack(backend, factor.points.coords, factor.box))
        ordered = gather(backend, indices, order)
        keys = gather(backend, keys, order)
        if len(ordered) > 1 and not backend.download((ordered[1:] > ordered[:-1]).all()):
            raise AttemptFailed(f"two points of {factor.points.vector.name} share an index")
    return Keyed(ordered, keys)


def _sums_with_witnesses(
    backend: Backend, known: Array | None, a: Keyed, b: Keyed, end: int, settings: Settings
) -> Witnessed:
    """Return every sum below `end` of an index of a and one of b, each with a pair of terms that gives it.

    The `known` sums are tried first. If there are none or some are missing, they come from a product of
    positive weights, in which nothing can cancel. Raise `AttemptFailed` if two points share a sum.
    """
    if known is not None:
        found = find_witnesses(backend, known, a, b, end)
        if found is not None:
            return found

    def with_positive_weights(support: Keyed, seed: int) -> Operand:
        """Return a vector of random positive integers at the support's indices."""
        terms = with_random_weights(backend, support.indices, seed, WEIGHT_BITS)
        return operand_of("a support", terms, INT64, backend.device)

    x, y = with_positive_weights(a, seed=0), with_positive_weights(b, seed=1)
    plain = settings.asking(accuracy=DEFAULT_ACCURACY, modulus=None, hint=None)._replace(progress=False)
    found = find_witnesses(backend, convolve_operands(x, y, plain).indices, a, b, end)
    if found is None:
        raise AttemptFailed("the sums of the indices are not those of the pairs")
    return found


def _keys_of(vector: SparseVector, support: _Support, backend: Backend) -> Array:
    """Return the key of the point of each term of `vector`, whose indices are among those of `support`."""
    indices, keys = support.keyed(backend)
    if vector.nnz == len(indices):
        return keys
    positions = backend.empty(vector.nnz, np.int64)
    backend.launch(spec.indices.search_indices, positions, vector.indices, indices)
    return gather(backend, keys, positions)
