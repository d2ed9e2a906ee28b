"""Where a pattern of marks occurs among many events, though each copy has lost some of them."""

import numpy as np

import gpuconv

EVENTS, MARKS, KEPT, COPIES = 20_000, 200, 150, 3

rng = np.random.default_rng(5)
pattern = rng.choice(1 << 30, MARKS, replace=False)
starts = np.sort(rng.integers(0, 1 << 40, COPIES))
copies = [start + rng.choice(pattern, KEPT, replace=False) for start in starts]
events = np.unique(np.concatenate([rng.integers(0, 1 << 40, EVENTS), *copies]))

# The entry at a lag counts the marks that fall on an event when the pattern is moved by that lag.
matches = gpuconv.correlate(
    gpuconv.SparseVector(events, 1), gpuconv.SparseVector(pattern, 1), threshold=MARKS // 2
)
for start, marks in matches.items():
    print(f"{marks} of {MARKS} marks match at {start:,}")
