"""Paths for the sums of sets: as products while the sums are sparse, and as bits once they are dense."""
