"""The warning that a container's `==` gives when a user seems to expect a comparison entry by entry."""

from collections.abc import Mapping, Sequence
from numbers import Number

from ..backends.notices import warn
from ..inputs.foreign import is_arrow
from ..inputs.pytorch import is_tensor


def warn_of_comparison(container: object, other: object) -> None:
    """Warn that `container == other` is simply False, if `other` is of another type that holds numbers.

    A NumPy array or scalar draws no warning, as NumPy then compares it with the dense form.
    """
    if not _looks_comparable(other):
        return
    forms = (
        ".values, .to_dict() or .to_dense()" if hasattr(container, "to_dict") else ".values or .to_dense()"
    )
    warn(
        f"a {type(container).__name__} never equals a value of type {type(other).__name__}, so this "
        f"comparison gives one bool, whatever the entries. Compare its {forms}"
    )


def _looks_comparable(other: object) -> bool:
    """Return whether `other` holds numbers, yet will not compare them with the dense form as NumPy does."""
    if is_tensor(other) or is_arrow(other):
        return True
    if hasattr(other, "__array_priority__") or isinstance(other, str | bytes):
        return False
    return isinstance(other, Number | Sequence | Mapping)
