"""Base classes by which the readers recognise the package's own containers.

containers/ stands above this layer and cannot be imported here, so its classes inherit from these.
"""

from typing import Any

from ..numbers.operand import Operand


class NativeTerms:
    """The base of SparseVector and SparseTensor."""

    __slots__ = ()

    def _as_operand(self, name: str) -> Operand:
        """Return the vector's arrays, uncopied, with their type, device and length.

        A tensor raises TypeError. `name` is what errors will call the operand.
        """
        raise NotImplementedError

    def _members(self, name: str) -> Any:
        """Return the SparseVector whose indices are the members when this is read as a set or as events.

        A tensor of several axes raises ValueError.
        """
        raise NotImplementedError


class NativeRows:
    """The base of SparseBatch."""

    __slots__ = ()

    def _as_operand(self, name: str) -> Operand:
        """Return the batch's rows, uncopied, with their type, device and lengths, labelled `name`."""
        raise NotImplementedError
