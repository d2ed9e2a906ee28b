"""The table of all paths. `dispatch/select.py` chooses among those that serve a job, by their estimates."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from .algorithms.batches.row_by_row import RowByRow
from .algorithms.batches.stack import StackedRows
from .algorithms.chains.bundles import Bundles
from .algorithms.chains.product import WholeChain
from .algorithms.chains.product_tree import ProductTree
from .algorithms.chains.recurrence import Recurrence
from .algorithms.chains.stretched_tree import StretchedTree
from .algorithms.events.lags import VisitPairs, WalkEdges
from .algorithms.planned.method_paths import Direct, Iterative, Median, Peel, PlannedFft
from .algorithms.planned.product import Planned
from .algorithms.planned.splitting import RangeSplit, ResidueSplit, SharedTransform
from .algorithms.products.fft import RowFft, WideRowFft
from .algorithms.products.scatter_add import ScatterAdd
from .algorithms.products.schoolbook import Schoolbook
from .algorithms.products.sort_merge import SortMerge
from .algorithms.products.split_schoolbook import SplitSchoolbook
from .algorithms.reductions.heavy_entries import HeavyEntries
from .algorithms.reductions.overlap_save import OverlapSave
from .algorithms.reductions.spikes import Spikes
from .algorithms.reductions.wide_outliers import WideOutliers
from .algorithms.sets.bitset import Bitset
from .algorithms.sets.set_product import SetProduct
from .algorithms.sets.set_tree import SetTree
from .algorithms.tilts.product import TiltedChain, Tilts
from .dispatch.machine import PathTable
from .execution.cluster_parts import ClusterParts
from .execution.cluster_rows import ClusterRows
from .lowering.fraction_chains import NumeratorChain, ReducedSteps
from .lowering.fraction_pieces import FractionRanges, NumeratorPieces
from .lowering.fractions import CommonDenominator, FractionPairs
from .lowering.tensors.arrays import ListedPoints
from .lowering.tensors.hashed import ModularMap, RandomMap
from .lowering.tensors.product import GradedKronecker, Kronecker
from .lowering.tensors.tiles import DenseTiles

# From the outermost to the innermost, which is the order of `report.path`.
PATHS = PathTable(
    [
        # From tensors to vectors.
        DenseTiles(),
        ListedPoints(),
        Kronecker(),
        GradedKronecker(),
        RandomMap(),
        ModularMap(),
        # From Fractions to integers.
        NumeratorChain(),
        ReducedSteps(),
        NumeratorPieces(),
        FractionRanges(),
        CommonDenominator(),
        FractionPairs(),
        # Lags between events, and sums of sets.
        VisitPairs(),
        WalkEdges(),
        Bitset(),
        SetTree(),
        SetProduct(),
        # From many factors to products of two.
        StretchedTree(),
        WholeChain(),
        Recurrence(),
        TiltedChain(),
        Bundles(),
        ProductTree(),
        # From a batch to groups of rows.
        ClusterRows(),
        StackedRows(),
        RowByRow(),
        # From one product to smaller ones.
        Tilts(),
        WideOutliers(),
        Spikes(),
        HeavyEntries(),
        OverlapSave(),
        # One product under a plan: where it runs, how it is cut, and its method.
        ClusterParts(),
        Planned(),
        SharedTransform(),
        RangeSplit(),
        ResidueSplit(),
        Median(),
        Iterative(),
        Peel(),
        PlannedFft(),
        Direct(),
        # Rows that one kernel takes from their operands to their result.
        WideRowFft(),
        RowFft(),
        SortMerge(),
        ScatterAdd(),
        SplitSchoolbook(),
        Schoolbook(),
    ]
)

# The table that the public functions hand to the dispatcher.
current_table: ContextVar[PathTable] = ContextVar("current_table", default=PATHS)


@contextmanager
def using(table: PathTable) -> Iterator[None]:
    """Within this context, the public functions choose among the paths of this table. It is for tests."""
    token = current_table.set(table)
    try:
        yield
    finally:
        current_table.reset(token)


def forcing(*names: str, parts: int = 3) -> AbstractContextManager[None]:
    """Within this context, the named paths take every job that they do not decline, whatever they cost.

    A split among them makes at least so many `parts`. It is for tests and benchmarks, and is not public.
    """
    return using(current_table.get().forcing(names, parts))
