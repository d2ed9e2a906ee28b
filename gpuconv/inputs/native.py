"""What the readers need of the package's own containers, which stand above them."""

from typing import Any

from ..numbers.operand import Operand


class NativeTerms:
    """A SparseVector or a SparseTensor."""

    __slots__ = ()

    def _as_operand(self, name: str) -> Operand:
        """Return its terms as a single vector, or raise `TypeError` if it is none."""
        raise NotImplementedError

    def _members(self, name: str) -> Any:
        """Return the SparseVector whose indices are its members, as a set or a train of events."""
        raise NotImplementedError


class NativeRows:
    """A SparseBatch."""

    __slots__ = ()

    def _as_operand(self, name: str) -> Operand:
        raise NotImplementedError
