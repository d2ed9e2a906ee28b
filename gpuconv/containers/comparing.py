"""The warning about a comparison that looks as if it went entry by entry."""

from collections.abc import Mapping, Sequence
from numbers import Number

from ..backends.notices import warn
from ..inputs.foreign import is_arrow
from ..inputs.pytorch import is_tensor


def warn_of_comparison(container: object, other: object) -> None:
    if _looks_comparable(other):
        forms = (
            ".values, .to_dict() or .to_dense()"
            if hasattr(container, "to_dict")
            else ".values or .to_dense()"
        )
        warn(
            f"a {type(container).__name__} never equals a value of type {type(other).__name__}, so this "
            f"comparison gives one bool, whatever the entries. Compare its {forms}"
        )


def _looks_comparable(other: object) -> bool:
    """Whether it holds numbers, and yet will not compare them with the dense form as NumPy's arrays do."""
    if is_tensor(other) or is_arrow(other):
        return True
    is_like_numpy = hasattr(other, "__array_priority__")
    return isinstance(other, Number | Sequence | Mapping) and not (
        is_like_numpy or isinstance(other, str | bytes)
    )
