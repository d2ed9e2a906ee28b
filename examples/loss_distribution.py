"""The distribution of the total loss on 80 independent policies, accurate far into its tail."""

import matplotlib.pyplot as plt
import numpy as np

import gpuconv

POLICIES = 80
one_policy = {0: 0.9, 12_000: 0.07, 85_000: 0.025, 400_000: 0.005}  # loss: probability

# Under the default, absolute tolerance, probabilities below about 1e-12 could be lost.
total = gpuconv.power(one_policy, POLICIES, rtol=1e-9)
tail = np.cumsum(total.values[::-1])[::-1]  # summed from the small end, which keeps its digits

print(f"{total.nnz:,} possible totals")
for loss in (1_000_000, 5_000_000, 20_000_000):
    print(f"P(total >= {loss:>10,}) = {tail[np.searchsorted(total.indices, loss)]:.6e}")

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.semilogy(total.indices / 1e6, tail, drawstyle="steps-pre", label="gpuconv.power with rtol=1e-9")
axes.axhline(1e-16, color="C3", linestyle="--", label="rounding error of a double-precision FFT")
axes.set(title=f"Total loss on {POLICIES} policies", xlabel="x, in millions", ylabel="P(total ≥ x)")
axes.set_yticks(np.logspace(-175, 0, 8))
axes.legend(loc="lower left")
figure.savefig("loss_distribution.png")
print("Wrote loss_distribution.png")
