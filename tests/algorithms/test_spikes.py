"""Spikes over a floor, against SciPy, and against exact rationals at the threshold."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import fftconvolve

from gpuconv import SparseVector, convolve, convolve_pieces, correlate

from ..differential.validate import validate_product

LENGTH = 1 << 16


@pytest.fixture
def took_the_road(ran, force):
    """Whether the spikes, which are forced, have given a result since it was last asked."""
    force("spikes")
    return lambda: ran("spikes")


def signal(seed, level, kind="uniform", spikes=6, length=LENGTH):
    rng = np.random.default_rng(seed)
    noise, heights = level * rng.random(length), rng.uniform(1, 9, spikes)
    if kind in ("gaussian", "complex"):
        noise, heights = level * rng.standard_normal(length), heights * rng.choice([-1, 1], spikes)
    if kind == "complex":
        noise, heights = noise + 1j * level * rng.standard_normal(length), heights * np.exp(1j * heights)
    if kind == "constant":
        noise[:] = level
    noise[rng.choice(length, spikes, replace=False)] = heights
    return noise.astype(np.float32) if kind == "float32" else noise


def assert_matches(result, a, b, threshold, atol=None, first=0):
    wide = [x.astype(np.result_type(x, np.float64)) for x in (a, b)]
    truth, result = fftconvolve(*wide), result.to_host()
    slack, bound = 1e-14 * np.linalg.norm(wide[0]) * np.linalg.norm(wide[1]), result.report.error_bound
    narrow = 2.0**-23 * abs(truth).max() * (result.values.dtype == np.float32)
    assert bound <= (atol or 1e-6 * threshold) + narrow
    assert np.isin(np.flatnonzero(abs(truth) >= threshold + slack), result.indices - first).all()
    assert (abs(result.values - truth[result.indices - first]) <= bound + slack).all()
    assert (abs(result.values) >= threshold - narrow).all()


@pytest.mark.parametrize("method", ["auto", "direct", "peel", "iterative", "median"])
@pytest.mark.parametrize("kind", ["uniform", "gaussian", "complex", "float32", "constant"])
@pytest.mark.parametrize(("level", "atol"), [(2e-7, None), (1e-5, 1e-3), (1e-4, None)])
def test_each_method_on_each_floor(took_the_road, method, kind, level, atol):
    """At the last level the product of the noise is too large to leave out."""
    a, b = (signal(seed, level, kind, spikes=4) for seed in (1, 2))
    a.flags.writeable = b.flags.writeable = False
    result = convolve(a, b, threshold=0.5, atol=atol, method=method, backend="cpu", seed=1)
    assert took_the_road()
    assert result.nnz == 16 and result.values.dtype == a.dtype
    assert method in ("auto", result.report.method)
    assert_matches(result, a, b, 0.5, atol)


@pytest.mark.parametrize(("kind", "level"), [("gaussian", 1e-7), ("complex", 1e-4)])
def test_each_backend(backend, took_the_road, kind, level):
    a, b = (signal(seed, level, kind, spikes=2, length=5000) for seed in (3, 4))
    assert_matches(convolve(a, b, threshold=0.5, method="direct", backend=backend), a, b, 0.5)
    assert took_the_road()


def test_a_device_operand_stays_there(simulator, took_the_road):
    a, b = (signal(seed, 1e-7) for seed in (5, 6))
    x, y = map(simulator.cupy.asarray, (a, b))
    simulator.events.clear()
    result = convolve(x, y, threshold=0.5, method="direct")
    assert took_the_road()
    assert 0 < sum(event.size for event in simulator.logged("download")) < a.nbytes / 20
    assert isinstance(result.values, simulator.cupy.ndarray)
    assert_matches(result, a, b, 0.5)


@pytest.mark.parametrize("method", ["auto", "peel"])
@pytest.mark.parametrize("level", [2e-7, 1e-4])
def test_entries_just_above_and_below_the_threshold(took_the_road, method, level):
    """The spikes alone fall short of it, and the noise makes up the rest."""
    a, b = signal(7, level, spikes=0), signal(8, level, spikes=0)
    a[[100, 40000]], b[[7, 30000]] = (1, 3), (1, 5)
    index = 30100
    entry = sum(Fraction(x) * Fraction(y) for x, y in zip(a[: index + 1], b[index::-1], strict=True))
    assert entry > 5
    for threshold, is_kept in ((entry, True), (entry + Fraction(2, 10**5), False)):
        result = convolve(a, b, threshold=threshold, method=method, backend="cpu")
        assert took_the_road()
        assert (index in result.indices) == is_kept
        assert_matches(result, a, b, float(threshold))


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99, 1.01, 3])
@pytest.mark.parametrize("kind", ["constant", "gaussian"])
def test_noise_that_adds_up_in_one_place(took_the_road, kind, share):
    """Correlated with itself, it gives this share of the threshold at lag zero."""
    noise = signal(9, 1, kind, spikes=0)
    noise *= (share * 0.5) ** 0.5 / np.linalg.norm(noise)
    assert_matches(correlate(noise, noise, threshold=0.5), noise, noise[::-1], 0.5, first=1 - LENGTH)
    assert took_the_road() or share > 0.9  # then most of the noise must count as spikes
    noise[[5, 900]] = 1.0, 2.0
    assert_matches(correlate(noise, noise, threshold=0.5), noise, noise[::-1], 0.5, first=1 - LENGTH)


@pytest.mark.parametrize("method", ["auto", "iterative"])
def test_spikes_whose_product_cancels(took_the_road, method):
    a, b = signal(10, 1e-6, "gaussian", spikes=0), signal(11, 1e-6, "gaussian", spikes=0)
    a[1000:9000:1000], b[[2000, 3000]] = 4, (3, -3)
    result = convolve(a, b, threshold=0.5, method=method, backend="cpu")
    assert took_the_road()
    assert result.indices.tolist() == [3000, 11000]
    assert_matches(result, a, b, 0.5)


@pytest.mark.parametrize("method", ["direct", "median"])
def test_spikes_of_very_different_sizes(took_the_road, method):
    a, b = signal(12, 1e-9, spikes=0, length=2500), signal(13, 1e-9, spikes=0, length=2500)
    a[[3, 700, 1500]], b[[10, 999, 2000]] = (3e6 / 7, 1e-3, 2.1), (1e6 / 3, 0.7, 1e-5)
    validate_product(convolve(a, b, threshold=0.5, method=method), a, b, threshold=0.5)
    assert took_the_road()


def test_noise_on_one_side_and_an_integer_pattern(took_the_road):
    a, b = signal(14, 1e-3, "gaussian", length=4 * LENGTH), np.zeros(5000, np.int64)
    b[::250] = np.arange(1, 21)
    assert_matches(convolve(a, b, threshold=2, method="direct"), a, b, 2)
    assert took_the_road()


@pytest.mark.parametrize("level", [1e-6, 1e-4])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_sparse_operands_with_a_floor(took_the_road, level, is_mixed):
    a, b = (signal(seed, level, "gaussian", spikes=3) for seed in (15, 16))
    rng = np.random.default_rng(17)
    for x in (a, b):
        x[(rng.random(LENGTH) < 0.7) & (abs(x) < 1)] = 0
    far = -(2**61)
    x, y = (SparseVector(np.flatnonzero(z) + shift, z[z != 0]) for z, shift in ((a, far), (b, 0)))
    assert_matches(convolve(x, b if is_mixed else y, threshold=0.5), a, b, 0.5, first=far)
    assert took_the_road()


def test_a_square_a_window_and_pieces(took_the_road):
    a = signal(18, 1e-6, "gaussian")
    whole = convolve(a, a, threshold=0.5)
    assert took_the_road()
    assert_matches(whole, a, a, 0.5)
    low, high = whole.indices[[3, 15]].tolist()
    (piece,) = convolve_pieces(a, a, threshold=0.5, window=(low, high))
    assert took_the_road()
    assert piece.indices.tolist() == whole.indices[3:15].tolist()
    assert abs(piece.values - whole.values[3:15]).max() <= 1e-6


def test_a_limit_far_below_a_transform():
    a, b = (signal(seed, 1e-7, spikes=30, length=1 << 20) for seed in (19, 20))
    tracemalloc.start()
    result = convolve(a, b, threshold=0.5, memory_limit=12 << 20, backend="cpu")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.report.path[0] == "spikes" and peak < 12 << 20
    assert_matches(result, a, b, 0.5)


def test_where_no_split_helps_the_plain_product_runs():
    a, b = (signal(seed, 0.1, "gaussian") for seed in (21, 22))
    result = convolve(a, b, threshold=8, backend="cpu")
    assert result.report.path[-1] == "fft"
    assert_matches(result, a, b, 8)


def test_the_spikes_are_multiplied_on_a_cluster(took_the_road):
    distributed = pytest.importorskip("distributed")
    a, b = (signal(seed, 1e-7) for seed in (23, 24))
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None, set_as_default=False
    ) as client:
        assert_matches(convolve(a, b, threshold=0.5, client=client), a, b, 0.5)
    assert took_the_road()
