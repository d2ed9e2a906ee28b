"""The names of the paths that a call can take, as `report.path` and the log show them."""

from collections.abc import Collection
from enum import StrEnum


class PathName(StrEnum):
    """A path may hand its work to those below it in this list, and to no others."""

    # From tensors to vectors.
    KRONECKER = "kronecker"
    GRADED_KRONECKER = "graded-kronecker"
    RANDOM_MAP = "random-map"
    MODULAR_MAP = "modular-map"
    # From Fractions to integers.
    FRACTION_CHAIN = "fraction-chain"
    COMMON_DENOMINATOR = "common-denominator"
    FRACTION_PAIRS = "fraction-pairs"
    # From many factors to products of two.
    RECURRENCE = "recurrence"
    PRODUCT_TREE = "product-tree"
    BUNDLES = "bundles"
    # From a batch to groups of rows.
    CLUSTER_ROWS = "cluster-rows"
    STACK = "stack"
    # From one product to smaller ones.
    TILTS = "tilts"
    OVERLAP_SAVE = "overlap-save"
    WIDE_OUTLIERS = "wide-outliers"
    SPIKES = "spikes"
    HEAVY_ENTRIES = "heavy-entries"
    CLUSTER_PARTS = "cluster-parts"
    SHARED_TRANSFORM = "shared-transform"
    RESIDUE_SPLIT = "residue-split"
    RANGE_SPLIT = "range-split"
    # The methods, which run under a plan.
    MEDIAN = "median"
    ITERATIVE = "iterative"
    PEEL = "peel"
    DIRECT = "direct"
    PLANNED_FFT = "planned-fft"
    # Rows that one kernel takes from their operands to their result.
    SCHOOLBOOK = "schoolbook"
    SCATTER_ADD = "scatter-add"
    SORT_MERGE = "sort-merge"
    FFT = "fft"


def outermost_first(names: Collection[PathName]) -> tuple[str, ...]:
    """Return the names as plain strings, so that a pickle of them names no private module."""
    return tuple(name.value for name in PathName if name in names)
