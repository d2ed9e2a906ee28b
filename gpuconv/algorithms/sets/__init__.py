"""Paths for `sumset`: as products while the sums are sparse, and as bits once they are dense.

`job.add_sets` states the job, which `bitset`, `set_product` or `set_tree` then does.
"""
