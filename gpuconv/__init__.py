"""Sparse convolution whose cost follows the number of terms in the answer.

A term is a non-zero entry together with its index. The names in `__all__` and the string `__version__` are
public, and everything else in the package is private.

Every function, and every method of `SparseVector`, rounds to nearest and keeps subnormals, whatever the
calling thread has set, and leaves that setting as it was. Where the C library's `fesetenv` cannot be reached,
as on Windows, a call in another floating-point environment warns.

The logger `"gpuconv"` records each choice of a path, why the others lost, and every retry. It does so at
level `INFO`, so it is silent by default. Logging changes no choice.
"""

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
