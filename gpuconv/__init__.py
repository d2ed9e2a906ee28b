"""Sparse convolution whose cost follows the number of terms in the answer."""

from .api.batch import convolve_batch
from .api.convolve import convolve, convolve_pieces, correlate
from .api.correlogram import correlogram
from .api.nd import convolve_nd
from .api.power import convolve_all, power
from .api.sumset import sumset
from .containers.batch import SparseBatch
from .containers.tensor import SparseTensor
from .containers.vector import SparseVector
from .errors import BackendError, RecoveryError

__version__ = "0.1.0"
__all__ = [
    "BackendError",
    "RecoveryError",
    "SparseBatch",
    "SparseTensor",
    "SparseVector",
    "convolve",
    "convolve_all",
    "convolve_batch",
    "convolve_nd",
    "convolve_pieces",
    "correlate",
    "correlogram",
    "power",
    "sumset",
]
