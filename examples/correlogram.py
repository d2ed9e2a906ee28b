"""The delay between two trains of events, from their cross-correlogram in a window of lags."""

import matplotlib.pyplot as plt
import numpy as np

import gpuconv

EVENTS, DURATION, DELAY, REACH = 200_000, 10**9, 37, 150  # times are in microseconds

rng = np.random.default_rng(2)
source = rng.integers(0, DURATION, EVENTS)
causes = rng.choice(source, EVENTS // 100)  # one event in a hundred has an echo
echoes = causes + np.rint(rng.normal(DELAY, 4, len(causes))).astype(np.int64)
target = np.concatenate([echoes, rng.integers(0, DURATION, EVENTS)])

a, b = (gpuconv.SparseVector(times, np.ones_like(times)) for times in (target, source))
# counts[lag] is how often a target event comes `lag` after a source event. Only the window is computed.
counts = gpuconv.correlate(a, b, window=(-REACH, REACH + 1))
peak = counts.indices[np.argmax(counts.values)]
print(f"{counts.values.sum():,} of {len(source) * len(target):,} pairs lie in the window")
print(f"The commonest lag is {peak} microseconds")

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.bar(counts.indices, counts.values, width=1)
axes.set(title="Cross-correlogram", xlabel="lag of target after source (µs)", ylabel="pairs of events")
figure.savefig("correlogram.png")
print("Wrote correlogram.png")
