"""Splitting weights into two even halves, from the sums that their subsets reach."""

import numpy as np

import gpuconv

REACH = 10**10
rng = np.random.default_rng(3)

# Each weight is taken or left. Small weights reach most totals, which are then held as bits.
parcels = rng.integers(1, 10**4, 100).tolist()
totals = gpuconv.sumset(*({0, weight} for weight in parcels))
print(f"{len(parcels)} parcels reach {len(totals):,} of the totals up to {sum(parcels):,}")

# Large weights reach few. Of the 2^32 sums, the window leaves only those near the target to be formed.
weights = rng.integers(10**16, 10**17, 32).tolist()
target = sum(weights) // 2
near = gpuconv.sumset(*({0, weight} for weight in weights), window=(target - REACH, target + REACH)).tolist()
best = min(near, key=lambda total: abs(total - target))
print(f"{len(near)} subset sums lie within {REACH:,} of {target:,}")
print(f"The closest is {best:,}, off by {abs(best - target):,}")
