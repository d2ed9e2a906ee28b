"""The large entries of a convolution of two signals that are sparse but for the noise of their instrument."""

import matplotlib.pyplot as plt
import numpy as np

import gpuconv

# The noise is that of a 16-bit converter with a range of ±8 V: a deviation of one step.
LENGTH, SPIKES, NOISE, THRESHOLD = 1 << 20, 6, 16 / 2**16, 0.5

rng = np.random.default_rng(1)
a, b = rng.normal(0, NOISE, (2, LENGTH))
for signal in (a, b):
    signal[rng.choice(LENGTH, SPIKES, replace=False)] += rng.uniform(1, 5, SPIKES)

result = gpuconv.convolve(a, b, threshold=THRESHOLD)
print(f"{result.nnz} of {result.length:,} entries reach {THRESHOLD}")
print(result.report)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for name, signal in (("a", a), ("b", b)):
    shown = np.union1d(rng.choice(LENGTH, 1000), np.flatnonzero(signal > 10 * NOISE))
    left.semilogy(shown, abs(signal[shown]), ".", markersize=4, label=name)
left.set(title="Inputs: the spikes, and a sample of the noise", xlabel="index", ylabel="magnitude")
left.legend(loc="center right")
right.stem(result.indices, result.values, markerfmt=".", basefmt=" ")
right.axhline(THRESHOLD, color="C3", linestyle="--", label="threshold")
right.set(title=f"The {result.nnz} entries of a * b above the threshold", xlabel="index", ylim=(0, None))
right.legend()
figure.savefig("spikes_in_noise.png")
print("Wrote spikes_in_noise.png")
