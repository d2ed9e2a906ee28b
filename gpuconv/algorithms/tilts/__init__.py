"""Products of non-negative vectors by tilts, which give long powers and far tails their digits.

A tilt weights entry i of each factor by 2^(slope * i). That commutes with convolution, and moves chosen
entries to the peak, where a transform is accurate. `product` has the paths, `sweep` picks the slopes from a
`profile`, and `tilt` computes one. docs/internals/tails.md derives the bounds.
"""
