"""Paths for a chain: the product of many factors, each to a power, under one error budget.

`product` and `stretched_tree` read the factors and state the jobs of `job`. `product_tree`, `bundles` and
`recurrence` do those jobs, the first through the steps of `tree`.
"""
