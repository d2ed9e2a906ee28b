"""The subset sums of 32 seventeen-digit weights that come closest to half of their total."""

import numpy as np

import gpuconv

REACH = 10**10

weights = np.random.default_rng(3).integers(10**16, 10**17, 32).tolist()
target = sum(weights) // 2


def subset_sums(items: list[int], window: tuple[int, int] | None = None) -> list[int]:
    if len(items) == 1:
        return [0, items[0]]
    half = len(items) // 2
    sums = gpuconv.sumset(subset_sums(items[:half]), subset_sums(items[half:]), window=window)
    return list(map(int, sums))


# Of the 2^32 sums, the window leaves only those near the target to be formed.
near = subset_sums(weights, window=(target - REACH, target + REACH))
best = min(near, key=lambda total: abs(total - target))
print(f"{len(near)} subset sums lie within {REACH:,} of {target:,}")
print(f"The closest is {best:,}, off by {abs(best - target):,}")
