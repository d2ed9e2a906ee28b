"""The paths of the row kernel, which takes a row from its operands to its result in one launch.

A row is one product, alone or in a batch. These paths need no plan, so they win on small products.
`row_kernel` has what they share, `launch` calls the kernel, and each other module is one algorithm.
"""
