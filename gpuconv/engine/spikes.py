"""A product of spikes over a floor: the spikes name the candidates, and the noise is summed only there.

It applies to floats with a threshold, under any method but `fft`, which would transform the span either way.
"""

from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from ..arithmetic.accuracy import Accuracy
from ..arithmetic.base import Operand, Piece
from ..arithmetic.floor import Floor, may_have_floor, split_later
from ..arithmetic.noise import Reading, harmless_level
from ..paths import PathName
from ..primitives.problem import Window
from ..primitives.run import Run, log
from ..primitives.terms import no_terms
from ..primitives.transfer import Transfer
from .planner.levels import Prices, choose_levels, profile_later
from .product import has_room, side_run

Multiplier = Callable[[Run, Operand, Operand, Accuracy], Generator[Piece, None, None]]

# A threshold may leave far fewer candidates than pairs. Finding out may cost this share of the time.
_WORTH_A_TRY = 1 / 20
_BYTES_PER_WORD = 128  # of a spike's or a candidate's value, with its index, while it is sorted


def over_floor(
    run: Run, x: Reading, y: Reading, accuracy: Accuracy, method: str, window: Window | None,
    multiply: Multiplier, planned_nanoseconds: Callable[[], float],
) -> list[Piece] | None:  # fmt: skip
    """The product's pieces; None if no split is sound, fits in memory, and beats the plain product.

    `planned_nanoseconds` gives that one's time, and is asked only where sizes do not tell.
    """
    dtype = np.result_type(x.operand.dtype, y.operand.dtype)
    if method == "fft" or not may_have_floor(x, y, dtype, accuracy):
        return None
    assert accuracy.threshold
    assert accuracy.target
    prices = _prices(run, x, y, method, window)
    if prices.product(len(x.values) * 1.0, len(y.values)) <= prices.call + prices.product(1, 1):
        return None
    with run.stage("plan"):
        transfer = Transfer(run.backend)
        sides = [(x, y), (y, x)][: 1 if y is x else 2]
        queued = [profile_later(transfer, z, harmless_level(z, w, dtype, accuracy.target)) for z, w in sides]
        profiles = [profile() for profile in queued]
        choice = choose_levels(
            profiles[0], profiles[-1], prices, float(accuracy.threshold), float(accuracy.target)
        )
    if choice is None:
        return None
    *levels, naming, total = choice
    counts = float(profiles[0].spikes[0]), float(profiles[-1].spikes[0])  # of the plain product's terms
    plain, hoped = prices.product(*counts), prices.product(*counts, is_hopeful=True)
    if total >= plain and naming > _WORTH_A_TRY * plain:
        return None
    # A flag for each value, and spikes, which the estimate may have missed by half.
    spikes = sum(
        p.spikes[np.searchsorted(p.levels, level)] for p, level in zip(profiles, levels, strict=False)
    )
    words = 1 + (dtype.kind == "c")
    if not has_room(run, sum(prices.sizes) + 2 * spikes * words * _BYTES_PER_WORD):
        return None
    with run.stage("prepare"):
        splitting = [split_later(transfer, z, level) for (z, _), level in zip(sides, levels, strict=False)]
        splits = [split() for split in [measure() for measure in splitting]]
    scale, is_hashed = x.norms.l2 * y.norms.l2, method not in ("auto", "direct")
    floor = Floor(
        splits[0], splits[-1], dtype, accuracy.threshold, accuracy.target, accuracy, scale, is_hashed
    )
    if not floor.is_sound:
        return None
    m, n = floor.a.spikes.size, floor.b.spikes.size
    each = prices.candidate(m, n, floor.sums_all)

    def is_affordable(count: int) -> bool:
        return count * each <= plain and has_room(
            run, sum(prices.sizes) + (m + n + count) * words * _BYTES_PER_WORD
        )

    side = side_run(run)
    found = _candidates(side, floor, multiply, is_affordable) if m and n else []
    if found is None:
        return None
    count = sum(piece.terms.size for piece in found)
    if count * each > hoped and count * each > planned_nanoseconds():
        return None
    log.info("%d by %d spikes over a floor name %d candidates", m, n, count)
    run.record.absorb(side.record)
    run.record.paths.add(PathName.SPIKES)
    with run.stage("noise"):
        nothing = Piece(no_terms(run.backend, words, is_float=True), 0)
        found = [floor.finish(run.backend, piece) for piece in found or [nothing]]
    run.advance(1)
    return found


def _prices(run: Run, x: Reading, y: Reading, method: str, window: Window | None) -> Prices:
    span = 1 + sum(last - first for first, last in (x.ends(), y.ends()))
    return Prices(
        run.backend.name,
        method,
        float(span),
        float(min(span, window[1] - window[0]) if window else span),
        (len(x.values), len(y.values)),
        (x.operand.indices is None, y.operand.indices is None),
        x.values.shape[1] * y.values.shape[1],
    )


def _candidates(
    run: Run, floor: Floor, multiply: Multiplier, is_affordable: Callable[[int], bool]
) -> list[Piece] | None:
    """The large entries of the spikes' product, unless they are too many."""
    found, count = [], 0
    try:
        with closing(multiply(run, *floor.naming(run.backend))) as stream:
            for piece in stream:
                if not is_affordable(count := count + piece.terms.size):
                    return None
                found.append(piece)
    except MemoryError:
        return None
    return found
