"""The numpy backend's FFT, whose steps depend on the length, the threads and the memory limit."""

import numpy as np
import pytest

from gpuconv.backends import make_backend


@pytest.mark.parametrize(("limit", "workers"), [(None, 2), (4 << 20, 1), (4 << 20, 16), (1, 2)])
def test_spectra_from_batches_of_any_size_multiply_to_a_convolution(limit, workers):
    backend, rng = make_backend("numpy", workers, memory_limit=limit), np.random.default_rng(0)
    for length in (1, 2, 3, 5, 12, 125, 256, 1000, 1620, 3125, 30_000, 101_250):
        rows = rng.normal(size=(4, length)) + 1j * rng.normal(size=(4, length))
        expected = length * np.fft.ifft(np.fft.fft(rows[:1]) * np.fft.fft(rows[3:]))
        spectra = backend.fft(rows, inverse=False)
        found = backend.fft(spectra[:1] * spectra[3:], inverse=True)
        assert np.abs(found - expected).max() <= 1e-14 * np.abs(expected).max()
