"""Paths that reduce one `Product` to smaller or cheaper ones.

They are `overlap_save`, `wide_outliers`, `spikes` (whose levels `levels` chooses) and `heavy_entries` (whose
table `buckets` sizes).
"""
