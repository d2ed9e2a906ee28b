"""Distributions, events and sets. A workload is left out unless its peer, of the extra `peers`, is here."""

from functools import reduce
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.signal import fftconvolve
from scipy.special import logsumexp, softmax

import gpuconv

from .jobs import Job, Workload

_TRUNCATED_MASS = 1e-15  # dp-accounting's default


def _privacy_loss_peer(quick: bool) -> tuple[Any, int, Any]:
    """The distribution of a subsampled Gaussian mechanism, the number of compositions, and the peer."""
    losses = import_module("dp_accounting.pld.privacy_loss_distribution")
    common = import_module("dp_accounting.pld.common")
    step = 1e-3 if quick else 1e-4
    pmf = losses.from_gaussian_mechanism(0.8, sampling_prob=0.005, value_discretization_interval=step)
    masses, count = pmf._pmf_remove._probs, 10_000
    return masses, count, lambda: common.self_convolve(masses, count, _TRUNCATED_MASS)


def _agrees_in_bulk(ours: gpuconv.SparseVector, theirs: tuple[int, Any], rtol: float = 0) -> bool:
    first, entries = theirs
    return np.allclose(ours.to_dense((first, first + len(entries))), entries, rtol, 1e-9 * entries.max())


def privacy_loss(rng: Generator, quick: bool) -> Job:
    masses, count, peer = _privacy_loss_peer(quick)
    return Job(lambda **options: gpuconv.power(masses, count, **options), peer, _agrees_in_bulk)


def _power_near(masses: Any, count: int, centre: int, indices: Any) -> Any:
    """Entries of a power by NumPy's FFT, tilted to have its mean at `centre`. NaN where that is unsure."""
    places, logs, length = np.arange(len(masses)), np.log(masses), 1 << (32 * len(masses)).bit_length()
    slope = brentq(lambda t: count * softmax(logs + t * places) @ places - centre, -1, 1, xtol=1e-9)
    tilted = np.fft.irfft(np.fft.rfft(softmax(logs + slope * places), length) ** count)[indices % length]
    weights = np.exp(count * logsumexp(logs + slope * places) - slope * indices)
    return np.where(tilted > 1e-4 * tilted.max(), tilted * weights, np.nan)


def privacy_tails(rng: Generator, quick: bool) -> Job:
    masses, count, peer = _privacy_loss_peer(quick)
    rtol, threshold = 1e-3, 1e-30

    def agrees(ours: gpuconv.SparseVector, theirs: tuple[int, Any]) -> bool:
        """Every entry, and a margin of those that were left out."""
        low, high = int(ours.indices[0]) - 100, int(ours.indices[-1]) + 101
        indices, found = np.arange(low, high), ours.to_dense((low, high))
        truth = np.nanmedian(
            [_power_near(masses, count, k, indices) for k in np.linspace(low, high, 7)], axis=0
        )
        is_right = np.where(found > 0, abs(found - truth) <= rtol * truth, truth < threshold * (1 + 1e-6))
        return bool(is_right.all() and not found[0] and not found[-1]) and _agrees_in_bulk(ours, theirs, rtol)

    return Job(
        lambda **options: gpuconv.power(masses, count, rtol=rtol, threshold=threshold, **options),
        peer,
        agrees,
    )


def bell_tails(rng: Generator, quick: bool) -> Job:
    bell, rtol = np.exp(-(np.linspace(-17, 17, 20_001 if quick else 200_001) ** 2)), 1e-9

    def agrees(ours: Any, theirs: Any) -> bool:
        """The tails against sums of positive products, which keep their digits."""
        indices = np.unique(
            [*np.geomspace(1, len(bell), 50).astype(int) - 1, *rng.integers(0, len(bell), 300)]
        )
        truth = np.array([np.sum(bell[: k + 1] * bell[k::-1]) for k in indices])
        tails_agree = np.allclose([ours[indices], ours[-1 - indices]], truth, rtol, 0)
        return tails_agree and np.allclose(ours, theirs, rtol, 1e-12 * theirs.max())

    return Job(
        lambda **options: gpuconv.convolve(bell, bell, rtol=rtol, **options).to_dense(),
        lambda: fftconvolve(bell, bell),
        agrees,
    )


def correlograms(rng: Generator, quick: bool) -> Job:
    """phylib takes all spikes in one order. It bins |lag|, so only its bins of positive lags are ours too."""
    ccg, (units, spikes) = import_module("phylib.stats.ccg"), (5, 2000) if quick else (40, 20_000)
    samples = np.sort(rng.integers(0, 30_000 * 3600 * spikes // 20_000, (units, spikes)))
    trains, edges = list(samples), 30 * np.arange(-50, 52)
    order = np.argsort(samples, axis=None)
    times, clusters = samples.ravel()[order].astype(float), order // spikes

    def agrees(ours: Any, theirs: Any) -> bool:
        beyond = [np.searchsorted(trains[1], trains[0] - edge, "right").sum() for edge in edges]
        is_same = np.array_equal(ours[..., 51:], theirs[..., 51:].transpose(1, 0, 2))
        return is_same and np.array_equal(ours[0, 1], -np.diff(beyond))

    return Job(
        lambda **options: gpuconv.correlogram(trains, bins=edges, **options),
        lambda: ccg.correlograms(times, clusters, np.arange(units), bin_size=30, window_size=3030),
        agrees,
    )


def log_bins(rng: Generator, quick: bool) -> Job:
    a, b = np.sort(rng.integers(0, 10**10, (2, 5000 if quick else 500_000)))
    edges, pcorrelate = (
        np.geomspace(10, 10**9, 81).round().astype(np.int64),
        import_module("pycorrelate").pcorrelate,
    )
    pcorrelate(b[:9], a[:9], edges)  # compiles it
    return Job(
        lambda **options: gpuconv.correlogram(a, b, bins=edges, **options),
        lambda: pcorrelate(b, a, edges),
        lambda ours, theirs: np.array_equal(ours, np.rint(theirs * np.diff(edges))),
    )


def subset_sums(rng: Generator, quick: bool) -> Job:
    weights = rng.integers(1, 10**5, 20 if quick else 300).tolist()
    sets = [{0, weight} for weight in weights]

    def peer() -> Any:
        bits = reduce(lambda bits, weight: bits | bits << weight, weights, 1)
        packed = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
        return np.flatnonzero(np.unpackbits(packed, bitorder="little").view(bool))

    return Job(lambda **options: gpuconv.sumset(*sets, **options), peer, np.array_equal)


_WITH_THEIR_MODULES = {
    "privacy-loss": ("dp_accounting", Workload("dp-accounting", 1.5, privacy_loss)),
    "privacy-tails": ("dp_accounting", Workload("dp-accounting", 0.1, privacy_tails)),
    "bell-tails": ("scipy", Workload("SciPy", 0.1, bell_tails)),
    "correlograms": ("phylib", Workload("phylib", 3, correlograms)),
    "log-bins": ("pycorrelate", Workload("pycorrelate", 1.5, log_bins)),
    "subset-sums": ("numpy", Workload("a Python int", 2, subset_sums)),
}
JOBS = {name: workload for name, (module, workload) in _WITH_THEIR_MODULES.items() if find_spec(module)}
