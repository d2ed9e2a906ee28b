"""Products whose box has too many cells to number. docs/internals/polynomials.md explains the method.

A random linear map still takes sums of points to sums of indices. The engine multiplies the vectors, and a
pass over the pairs of terms finds each index's point, or else two points that share an index.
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
from ...containers.vector import SparseVector, from_stored
from ...dispatch.context import Context
from ...dispatch.path import Chosen, Declined, Estimate, GaveUp, Path
from ...dispatch.record import log
from ...errors import AttemptFailed, RecoveryError
from ...execution.settings import Settings
from ...inputs.canonical import operand_of
from ...inputs.entries import to_device
from ...inputs.point_index import PointIndex
from ...numbers.accuracy import DEFAULT_ACCURACY
from ...numbers.operand import INT64
from ...ops.coordinates import pack
from ...ops.terms import gather, with_random_weights
from ...ops.witnesses import Keyed, Witnessed, count_pairs, find_witnesses
from ..vectors import convolve_operands
from .copies import merge_copies, with_wrapping
from .frame import Factor, Frame, Multiply, Numbering
from .wrapped import draw_wrapped_map

ATTEMPTS = 6
_ROOM = 1 << 61  # for the indices of a product
# Weights below R make two given points collide with probability 1 / R at most.
_LEAST_RANGE = 1 << 32
_PLAIN_ATTEMPTS = 2


def draw_plain_map(frame: Frame, bound: int, random: Random) -> tuple[list[Array], int]:
    """Each factor's indices, from weights below the bound; and the end of the window. The level leads."""
    weights = [random.randrange(bound) for _ in frame.box.extents]
    pitch = sum(weight * (extent - 1) for weight, extent in zip(weights, frame.box.extents, strict=True)) + 1
    if frame.grading:
        weights = [level * pitch + x for level, x in zip(frame.grading.weights, weights, strict=True)]
    return [factor.weighed(weights, -factor.lowest * pitch) for factor in frame.factors], _levels(
        frame
    ) * pitch


def _levels(frame: Frame) -> int:
    return frame.grading.slack + 1 if frame.grading else 1


def _weight_bound(frame: Frame) -> int:
    return _ROOM // (_levels(frame) * sum(frame.box.extents))


def _settings_for_an_attempt(job: Numbering, path: str) -> Settings:
    return job.settings_for(path).asking(failure_bits=job.settings.request.failure_bits + math.log2(ATTEMPTS))


def _first_without_collision(
    job: Numbering, attempts: int, attempt: Callable[[Random], Packed]
) -> Packed | None:
    """Return the product by the first map that keeps all points apart. Its report counts the others."""
    random = job.memo.setdefault("random", Random(job.settings.seed))
    while (failures := job.memo.setdefault("failures", 0)) < attempts:
        try:
            product = attempt(random)
        except AttemptFailed as failure:
            job.memo["failures"] += 1
            log.info("retry: index map %d of %d failed: %s", failures + 1, ATTEMPTS, str(failure))
            continue
        if failures and (report := product.vector.report):
            report = replace(report, retries=report.retries + failures)
            product = product._replace(vector=from_stored(product.vector._stored(), None, report))
        return product
    return None


class RandomMap(Path[Numbering, Context, Packed]):
    name, job_types = "random-map", (Numbering,)

    def estimate(self, job: Numbering, context: Context) -> Estimate | Declined:
        if _weight_bound(job.frame) < _LEAST_RANGE:
            return Declined("the coordinates leave no room for random weights")
        return Estimate({"mapped_term": job.terms, "witness_pair": job.terms**2})

    def run(self, job: Numbering, chosen: Chosen, context: Context) -> Packed:
        frame, settings = job.frame, _settings_for_an_attempt(job, self.name)

        def attempt(random: Random) -> Packed:
            return _attempt(
                frame, *draw_plain_map(frame, _weight_bound(frame), random), job.multiply, settings
            )

        if (product := _first_without_collision(job, _PLAIN_ATTEMPTS, attempt)) is None:
            raise GaveUp("each map sent two points to one index")
        return product


class ModularMap(Path[Numbering, Context, Packed]):
    name, job_types = "modular-map", (Numbering,)

    def estimate(self, job: Numbering, context: Context) -> Estimate:
        return Estimate({"mapped_term": job.terms, "witness_pair": job.terms**2, "copied_pair": job.terms**2})

    def run(self, job: Numbering, chosen: Chosen, context: Context) -> Packed:
        settings = _settings_for_an_attempt(job, self.name)

        def attempt(random: Random) -> Packed:
            wrapped = draw_wrapped_map(job.frame, _ROOM, random)
            product = _attempt(
                wrapped.frame, wrapped.indices, wrapped.end, *with_wrapping(wrapped, job.multiply, settings)
            )
            return merge_copies(product, wrapped, settings)

        if (product := _first_without_collision(job, ATTEMPTS, attempt)) is None:
            raise RecoveryError(
                f"each of {ATTEMPTS} random index maps sent two points of this product to one index. "
                "Try another seed, or split an operand and add the products"
            )
        return product


class _Support(NamedTuple):
    """The points that a product of so many factors would have if nothing cancelled."""

    factors: int
    indices: Array
    keyed: Callable[[Backend], Keyed]


def _attempt(frame: Frame, indices: list[Array], end: int, multiply: Multiply, settings: Settings) -> Packed:
    leaves = list(map(_keyed, frame.factors, indices))
    # A window makes the engine count pairs, which only pays if it leaves some out.
    settings = settings.asking(window=(0, end) if frame.grading else None)
    vector = multiply(list(map(Factor.at, frame.factors, indices)), settings)
    device, powers = vector._device, [factor.power for factor in frame.factors]
    backend = backend_at(device)

    def leaf(factor: Factor, keyed: Keyed) -> _Support:
        here = Keyed(*(to_device(array, factor.points.vector.device, device) for array in keyed))
        return _Support(1, here.indices, lambda _: here)

    def times(x: _Support, y: _Support) -> _Support:
        a, b, count = x.keyed(backend), y.keyed(backend), x.factors + y.factors
        # Unless terms cancelled or were dropped, the product itself has all the sums of the last step.
        known = vector.indices if count == sum(powers) else None
        if known is not None and len(known) == count_pairs(backend, a, b, end):
            # No two pairs share an index, so nothing is left to check, and the witnesses can wait.
            return _Support(
                count, known, lambda later: _witnessed(later, known, a, b, end, settings).keyed(later)
            )
        found = _witnessed(backend, known, a, b, end, settings)
        return _Support(count, found.indices, found.keyed)

    supports = list(map(leaf, frame.factors, leaves))
    with backend.session():
        support = multiply_stepwise(supports, powers, times, lambda x: len(x.indices))
    return Packed(vector, PointIndex(frame.box), partial(_keys_of, vector, support), host_options.get())


def _keyed(factor: Factor, indices: Array) -> Keyed:
    with (backend := backend_at(factor.points.vector.device)).session():
        order, keys = (
            backend.argsort(indices),
            factor.of_kept(pack(backend, factor.points.coords, factor.box)),
        )
        ordered, keys = gather(backend, indices, order), gather(backend, keys, order)
        if len(ordered) > 1 and not backend.download((ordered[1:] > ordered[:-1]).all()):
            raise AttemptFailed(f"two points of {factor.points.vector.name} share an index")
    return Keyed(ordered, keys)


def _witnessed(
    backend: Backend, known: Array | None, a: Keyed, b: Keyed, end: int, settings: Settings
) -> Witnessed:
    """All sums: those that are known, or else those of a product of positive weights, which cannot cancel."""
    if known is not None and (found := find_witnesses(backend, known, a, b, end)):
        return found
    x, y = (
        operand_of(
            "a support", with_random_weights(backend, z.indices, seed, WEIGHT_BITS), INT64, backend.device
        )
        for seed, z in enumerate((a, b))
    )
    plain = settings.asking(accuracy=DEFAULT_ACCURACY, modulus=None, hint=None)._replace(progress=False)
    if (found := find_witnesses(backend, convolve_operands(x, y, plain).indices, a, b, end)) is None:
        raise AttemptFailed("the sums of the indices are not those of the pairs")
    return found


def _keys_of(vector: SparseVector, support: _Support, backend: Backend) -> Array:
    indices, keys = support.keyed(backend)
    if vector.nnz == len(indices):
        return keys
    positions = backend.empty(vector.nnz, np.int64)
    backend.launch(spec.indices.search_indices, positions, vector.indices, indices)
    return gather(backend, keys, positions)
