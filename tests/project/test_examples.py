"""Each example runs as a script, and its answer is checked by other means."""

import re
import runpy
import sys
from fractions import Fraction
from pathlib import Path

import flint
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import fftconvolve

import gpuconv
from gpuconv.backends import best_backend

from ..oracle import product

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an example in an empty folder, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    plt.close("all")


def assert_plotted(name):
    red, _, blue, _ = plt.imread(f"{name}.png").T
    assert np.count_nonzero(blue - red > 0.3) > 500  # the data are blue, the frame and the text are not


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= globals().keys()


def test_demo(run, capsys):
    run("demo")
    output = capsys.readouterr().out
    assert len(re.findall(r"terms in \d+\.\d+ s, by method \w+ on backend \w+\n.*: agrees\n", output)) == 2


@pytest.mark.parametrize("part", ["exact_product", "noisy_recovery"])
def test_the_demo_notices_a_wrong_result(part, monkeypatch):
    sound = gpuconv.convolve
    monkeypatch.setattr(gpuconv, "convolve", lambda a, b, **options: sound(a, a, **options))
    with pytest.raises(SystemExit, match="results differ"):
        runpy.run_path(str(EXAMPLES / "demo.py"))[part](16, 5)


def test_spikes_in_noise(run):
    found = run("spikes_in_noise")
    result, dense = found["result"], fftconvolve(found["a"], found["b"])
    assert result.nnz == found["SPIKES"] ** 2 and result.report.method == "direct"
    assert np.array_equal(result.indices, np.flatnonzero(dense >= found["THRESHOLD"]))
    assert abs(result.values - dense[result.indices]).max() <= 1e-6 * found["THRESHOLD"]
    assert_plotted("spikes_in_noise")


def test_polynomial_product(run):
    found = run("polynomial_product")
    x, y, z = flint.fmpz_mpoly_ctx.get(("x", "y", "z")).gens()
    base = (1 + 1009 * x - 2003 * y + 30011 * z) * (1 - 4001 * x + 5003 * y + 60013 * z)
    expected = {tuple(map(int, key)): int(value) for key, value in (base ** found["DEGREE"]).terms()}
    assert found["result"] == expected
    assert max(expected.values()) > 10**100


def test_loss_distribution(run):
    found = run("loss_distribution")
    unit, scale, policies = 1000, 1 << 64, found["POLICIES"]
    weights = [0] * (max(found["one_policy"]) // unit + 1)
    for loss, probability in found["one_policy"].items():
        assert loss % unit == 0
        assert (probability * scale).is_integer()
        weights[loss // unit] = int(probability * scale)
    exact = {unit * i: int(x) for i, x in enumerate((flint.fmpz_poly(weights) ** policies).coeffs()) if x}
    whole = scale**policies
    assert found["total"].indices.tolist() == list(exact)
    np.testing.assert_allclose(found["total"].values, [x / whole for x in exact.values()], rtol=1e-9)
    far = Fraction(sum(x for loss, x in exact.items() if loss >= 20_000_000), whole)
    assert far < 1e-80
    assert abs(found["tail"][list(exact).index(20_000_000)] / far - 1) < 2e-9
    assert_plotted("loss_distribution")


def test_long_composition(run):
    """Against NumPy's FFT, with the far right tail weighted up to the peak."""
    found = run("long_composition")
    total, draws, weights = found["total"], found["DRAWS"], np.exp(0.005 * np.arange(-20, 500))
    tilted = found["one_draw"].to_dense((-20, 500)) * weights
    far = total.indices[-3000:]
    entries = np.fft.irfft(np.fft.rfft(tilted / tilted.sum(), 1 << 17) ** draws)[
        (far + 20 * draws) % (1 << 17)
    ]
    truth = entries * np.exp(draws * np.log(tilted.sum()) - 0.005 * far)
    np.testing.assert_allclose(total.values[-3000:], truth, rtol=1e-3)
    assert total.values[-1] < 1.01e-30 and total.report.method == "fft"


def test_correlogram(run):
    found = run("correlogram")
    source, target, reach = found["source"], np.sort(found["target"]), found["REACH"]
    firsts, ends = np.searchsorted(target, source - reach), np.searchsorted(target, source + reach)
    lags = np.concatenate([target[firsts[i] : ends[i]] - source[i] for i in np.flatnonzero(ends > firsts)])
    assert np.array_equal(found["counts"], np.bincount((lags + reach) // 2))
    below = [np.searchsorted(target, source + 10**n).sum() for n in range(10)]
    assert np.array_equal(found["decades"][1, 0], np.diff(below))
    assert abs(found["peak"] - found["DELAY"]) <= 3
    assert_plotted("correlogram")


def test_subset_sums(run):
    found, bits = run("subset_sums"), 1
    for weight in found["parcels"]:
        bits |= bits << weight
    assert found["totals"].tolist() == [i for i, digit in enumerate(bin(bits)[:1:-1]) if digit == "1"]
    target, reach = found["target"], found["REACH"]
    choices = np.arange(1 << 16)[:, None] >> np.arange(16) & 1
    left, right = choices @ found["weights"][::2], np.sort(choices @ found["weights"][1::2])
    firsts, ends = (np.searchsorted(right, edge - left) for edge in (target - reach, target + reach))
    expected = {int(x + y) for x, i, j in zip(left, firsts, ends, strict=True) for y in right[i:j]}
    assert found["near"] == sorted(expected)
    assert abs(found["best"] - target) == min(abs(total - target) for total in expected)


def test_pattern_search(run):
    found = run("pattern_search")
    assert found["matches"].to_dict() == dict.fromkeys(found["starts"].tolist(), found["KEPT"])


def test_batches(run):
    found = run("batches")
    traces = found["traces"]
    filtered = fftconvolve(traces, found["filters"], "same", axes=1)
    smoothed = (traces[:, :-2] + 2 * traces[:, 1:-1] + traces[:, 2:]) / 4
    np.testing.assert_allclose(found["filtered"], filtered, atol=1e-10)
    np.testing.assert_allclose(found["smoothed"], smoothed, atol=1e-10)
    loss = np.eye(1, sum(found["amounts"]) + 1)[0]
    for amount, chance in zip(found["amounts"], found["chances"], strict=True):
        loss = (1 - chance) * loss + chance * np.roll(loss, amount)
    np.testing.assert_allclose(found["loss"].to_dense((0, len(loss))), loss, atol=1e-12)
    assert found["worst"] == np.searchsorted(np.cumsum(loss), 0.999)


def test_device_arrays(run, cupy, capsys):
    found = run("device_arrays")
    assert isinstance(found["result"].values, cupy.ndarray)
    assert found["result"].report.backend == "cuda"
    assert found["on_host"].to_dict() == product(found["a"].to_dict(), found["b"].to_dict())
    assert "Falling back" not in capsys.readouterr().out


def test_device_arrays_without_a_gpu(run, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    # On a machine with a GPU, an earlier test may have made "auto" settle on it.
    best_backend.cache_clear()
    try:
        found = run("device_arrays")
    finally:
        best_backend.cache_clear()
    assert isinstance(found["result"].values, np.ndarray)
    assert found["result"].to_dict() == product(found["a"].to_dict(), found["b"].to_dict())
    assert "Falling back to the CPU: backend 'cuda' needs CuPy" in capsys.readouterr().out


def test_computer_algebra(run):
    found = run("computer_algebra")
    assert found["with_sympy"] == found["f"] * found["g"]
    s = found["p"] - 1
    assert found["with_flint"] == 1 + 100 * s + 4950 * s**2
