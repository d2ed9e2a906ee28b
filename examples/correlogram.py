"""The delay between two trains of events, from their cross-correlogram."""

import matplotlib.pyplot as plt
import numpy as np

import gpuconv

EVENTS, DURATION, DELAY, REACH = 200_000, 10**9, 37, 150  # times are in microseconds

rng = np.random.default_rng(2)
source = rng.integers(0, DURATION, EVENTS)
causes = rng.choice(source, EVENTS // 100)  # one event in a hundred has an echo
echoes = causes + np.rint(rng.normal(DELAY, 4, len(causes))).astype(np.int64)
target = np.concatenate([echoes, rng.integers(0, DURATION, EVENTS)])

# counts[k] is how often a target event comes from edges[k] to before edges[k + 1] after a source event.
edges = np.arange(-REACH, REACH + 1, 2)
counts = gpuconv.correlogram(target, source, bins=edges)
peak = edges[np.argmax(counts)]
print(f"{counts.sum():,} of {len(source) * len(target):,} pairs lie in the bins")
print(f"The commonest lags are {peak} and {peak + 1} microseconds")

# A list of trains gives all pairs at once, and the bins need not be even.
decades = gpuconv.correlogram([source, target], bins=10 ** np.arange(10))
print("Target after source, by decade of the lag:", *decades[1, 0])

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.stairs(counts, edges, fill=True)
axes.set(title="Cross-correlogram", xlabel="lag of target after source (µs)", ylabel="pairs of events")
figure.savefig("correlogram.png")
print("Wrote correlogram.png")
